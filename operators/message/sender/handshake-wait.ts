import type { Address } from '../../core/datagram.js';
import type { PathModel } from '../control/path-model.js';
import { longestWait, type Contact } from './contact.js';
import { unreachable } from './failures.js';
import type { Outbox } from './outbox.js';
import type { PeerContext } from './peer-context.js';

/** How long a best-effort message waits for a handshake. */
const BEST_EFFORT_WAIT = 20_000;
const FIRST_WAIT = 1000;

interface Waiter {
  address: Address;
  outbox: Outbox;
  contact: Contact;
  path: PathModel;
}

/**
 * Holds a peer's messages while encryption shakes hands with it. The handshake stands in for our probes. Data sent
 * meanwhile would only wait for it, and spoil the round trip's measure.
 */
export class HandshakeWait {
  #since = Infinity;

  constructor(
    private readonly peer: Waiter,
    private readonly context: PeerContext,
  ) {}

  /** Returns when to ask again, or nothing if packets can leave. */
  until(now: number): number | undefined {
    const { address, outbox, contact } = this.peer;
    const { prepare } = this.context;
    if (!prepare) return undefined;
    if (!outbox.idle && !prepare(address, outbox.nextShelf(true, true)?.priority ?? 'normal')) return this.#wait(now);
    if (this.#since < Infinity) contact.stopWaiting();
    this.#since = Infinity;
    return undefined;
  }

  #wait(now: number): number {
    const { address, outbox, contact, path } = this.peer;
    const patience = Math.min(BEST_EFFORT_WAIT, this.context.deadline);
    this.#since = Math.min(this.#since, now);
    if (contact.probes === 0 || now >= contact.retryAt) {
      const isNews = contact.probed(now, FIRST_WAIT, longestWait(path, 0));
      if (isNews) this.context.emit({ type: 'unreachable', address });
    }
    const staleAt = this.#since + patience;
    if (now < staleAt) return Math.min(contact.retryAt, staleAt);
    for (const message of outbox.messages) {
      if (!message.assured) outbox.withdraw(message, unreachable(address, patience));
    }
    return outbox.idle ? now : contact.retryAt;
  }
}

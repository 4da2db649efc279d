import { CHANNEL_WAIT, initiationSpacing, turnaroundOf } from '../../security/handshake-pace.js';
import { longestWait } from './contact.js';
import type { Dialogue } from './dialogue.js';
import { unreachable } from './failures.js';
import type { PeerContext } from './peer-context.js';

/** How long a best-effort message waits for a handshake, at least, and in round trips. */
const BEST_EFFORT_WAIT = 20_000;
const ROUND_TRIPS = 3;
/** A path of which nothing is known may have the longest delay that can be set, a minute each way. */
const UNKNOWN_PATH_WAIT = 180_000;
const FIRST_WAIT = 1000;
/** A handshake that nobody asks after is soon not repeated. */
const ASK_EVERY = 10_000;

/** For each sender, when the handshakes that its peers have asked for will all have had their turn on the link. */
const backlogs = new WeakMap<PeerContext, number>();

/**
 * Holds a peer's messages while encryption shakes hands with it. The handshake stands in for our probes. Data sent
 * meanwhile would only wait for it, and spoil the round trip's measure.
 */
export class HandshakeWait {
  #waiting = false;
  #since = 0;
  /** No best-effort message is stale before then. */
  #staleAt = -Infinity;

  constructor(private readonly peer: Dialogue) {}

  /** Returns when to ask again, or nothing if packets can leave. */
  until(now: number): number | undefined {
    const { address, outbox, contact } = this.peer;
    const { prepare } = this.peer.context;
    if (!prepare) return undefined;
    if (!outbox.idle && !prepare(address, outbox.nextShelf(true, true)?.priority ?? 'normal')) return this.#wait(now);
    if (this.#waiting) contact.stopWaiting();
    this.#waiting = false;
    return undefined;
  }

  #wait(now: number): number {
    const { outbox, contact, control } = this.peer;
    if (!this.#waiting) this.#begin(now);
    if (contact.probes === 0 || now >= contact.retryAt) {
      // A peer that has not been asked yet has not been silent.
      if (now < backlogs.get(this.peer.context)!) contact.probes = 0;
      const first = Math.max(FIRST_WAIT, this.#roundTrip ?? 0, this.#onChannel);
      const isNews = contact.probed(now, first, Math.max(longestWait(control.path, 0), this.#onChannel));
      if (isNews) this.peer.report('unreachable');
    }
    if (now >= this.#staleAt) this.#dropStale(now);
    return outbox.idle ? now : Math.min(contact.retryAt, this.#staleAt, now + ASK_EVERY);
  }

  #begin(now: number): void {
    const backlog = Math.max(now, backlogs.get(this.peer.context) ?? now) + this.#spacing;
    backlogs.set(this.peer.context, backlog);
    [this.#waiting, this.#since, this.#staleAt] = [true, now, now];
  }

  #dropStale(now: number): void {
    const { address, outbox, context } = this.peer;
    const roundTrip = this.#roundTrip;
    const wait = roundTrip === undefined ? UNKNOWN_PATH_WAIT : Math.max(BEST_EFFORT_WAIT, ROUND_TRIPS * roundTrip);
    const { deadline } = context;
    const askedAt = Math.max(this.#since, backlogs.get(context)! - this.#spacing);
    const staleAt = (queuedAt: number): number =>
      Math.min(Math.max(queuedAt, askedAt) + wait, Math.max(queuedAt, this.#since) + deadline);
    this.#staleAt = staleAt(now);
    for (const message of outbox.messages) {
      if (message.assured) continue;
      if (now < staleAt(message.queuedAt)) return void (this.#staleAt = staleAt(message.queuedAt));
      outbox.withdraw(message, unreachable(address, Math.min(wait, deadline)));
    }
  }

  get #spacing(): number {
    return initiationSpacing(this.peer.context.framing.overhead(''), this.peer.context.hints.rate);
  }

  /** What a shared channel may add to a handshake. */
  get #onChannel(): number {
    const { radio } = this.peer.context;
    return radio ? turnaroundOf(radio.timing.keyUp) + CHANNEL_WAIT.behindBurst : 0;
  }

  /** Of a handshake, as far as it has been measured or told. */
  get #roundTrip(): number | undefined {
    const { hints, retransmissionDelay } = this.peer.context;
    const { roundTrip } = this.peer.control.path;
    const airTime = (hints.rate === undefined ? 0 : this.#spacing) + this.#onChannel;
    if (roundTrip.measured) return roundTrip.smoothed + airTime;
    return hints.delay === undefined ? retransmissionDelay : 2 * (hints.delay + (hints.jitter ?? 0)) + airTime;
  }
}

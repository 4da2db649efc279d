import type { GroupContext } from '../context.js';
import type { Peer } from '../membership/peer.js';
import type { Outgoing } from './outgoing.js';

/** The least silence for which a member that owes a receipt is doubted. */
const SUSPICIOUS_SILENCE = 30_000;

export interface WatchHooks {
  probe: (peer: Peer) => void;
  /** Has the failure detector test a member. */
  doubt: (peer: Peer) => void;
}

/** Tells a member that is slow to confirm a message from one that never will. The deadline is for silence. */
export class Watch {
  readonly #probedAt = new WeakMap<Peer, number>();

  constructor(
    private readonly context: GroupContext,
    private readonly hooks: WatchHooks,
  ) {}

  /** Whether to give the member up. If it is merely quiet, it is asked. */
  isStalled(message: Outgoing, peer: Peer, now: number): boolean {
    const { deadline, tempo } = this.context;
    const suspicious = Math.max(SUSPICIOUS_SILENCE, 2 * tempo.patience);
    const triedAt = Math.min(message.goneAt, message.thwartedAt);
    const waited = now - Math.max(triedAt, message.repairedAt, peer.progressAt, peer.receiptAt);
    const silence = Math.min(waited, now - peer.heardAt);
    // One that answers has some rounds of repair more, unless it is this machine that keeps the message from it.
    if (silence >= deadline || waited >= deadline + (message.refusal ? 0 : 2 * suspicious)) return true;
    // Its watcher may hear it well, and only the path between the two of us be broken.
    if (silence >= suspicious) this.hooks.doubt(peer);
    else if (Math.min(silence, now - (this.#probedAt.get(peer) ?? -Infinity)) >= deadline / 4) {
      this.#probedAt.set(peer, now);
      this.hooks.probe(peer);
    }
    return false;
  }
}

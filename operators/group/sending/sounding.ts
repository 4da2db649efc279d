import type { GroupContext } from '../context.js';
import type { Peer } from '../membership/peer.js';
import { STAMP_SLACK } from '../wire/stamp.js';

const LONGEST_WAIT = 8000;

/**
 * Tells answers that are lost from those that stand in a queue, where asking for them again would only lengthen it. One
 * probe goes through the same queue behind them, so when it is back they have come or never will.
 */
export class Sounding {
  /** When to look again, while a probe is out. */
  retryAt = -Infinity;

  #since: number | undefined;
  #tries = 0;
  #asked: Peer | undefined;

  constructor(private readonly context: GroupContext) {}

  get underWay(): boolean {
    return this.#since !== undefined;
  }

  /** Begins a sounding or goes on with it. Returns true once, when it is over. */
  pursue(now: number): boolean {
    const { tempo, roster, transmitter } = this.context;
    this.#since ??= now;
    if (tempo.soundedAt >= this.#since - STAMP_SLACK || roster.size === 0) return this.end();
    if (now < this.retryAt) return false;
    // Whoever was heard last is likeliest to be alive.
    const [latest, next] = roster.ring.toSorted((a, b) => b.heardAt - a.heardAt);
    transmitter.probe((this.#asked = this.#tries > 0 && latest === this.#asked ? (next ?? latest!) : latest!));
    const wait = tempo.answerTime(1, tempo.latestRoundTrip);
    this.retryAt =
      now + tempo.jitter(Math.min(wait * 2 ** this.#tries++, Math.max(LONGEST_WAIT, wait, 2 * tempo.longestBurst)));
    return false;
  }

  end(): true {
    [this.#since, this.#tries, this.retryAt] = [undefined, 0, -Infinity];
    return true;
  }
}

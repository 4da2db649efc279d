import type { Alarm } from '../../core/clock.js';
import type { GroupContext } from '../context.js';
import type { Peer } from '../membership/peer.js';

const LEAST_INTERVAL = 2000;
/** The share of the link that the signs of all members may take. */
const SHARE = 0.02;

/**
 * Speaks to an origin now and then while its pieces come, and once more when they stop. On a slow link its probes wait
 * behind the pieces, and if a NAT has forgotten our port, nothing reaches us until we speak.
 */
export class SignOfLife {
  readonly #timer: Alarm;
  #flowing = false;

  constructor(
    private readonly context: GroupContext,
    private readonly origin: Peer,
  ) {
    this.#timer = context.timers.create((now) => this.#speak(now));
  }

  /** @param last Whether it completed its message, whose receipt is then sign enough. */
  piece(last: boolean): void {
    const { timers } = this.context;
    this.#flowing = !last;
    if (last) this.#timer.set(Infinity);
    else this.#timer.by(timers.now() + this.#interval);
  }

  get #interval(): number {
    const { tempo, roster } = this.context;
    return tempo.scatter(Math.max(LEAST_INTERVAL, tempo.airTime(roster.size) / SHARE));
  }

  #speak(now: number): void {
    const { transmitter, roster } = this.context;
    if (this.origin.state !== 'present') return;
    transmitter.tell(this.origin, { type: 'agree', digest: roster.digest });
    if (this.#flowing) this.#timer.set(now + this.#interval);
    this.#flowing = false;
  }
}

/** The share of the link that further copies may take, and for how many milliseconds they may fill it. */
const SHARE = 0.25;
const BURST = 4000;
/** For a link of unknown rate: a combat radio carries it. */
const CAUTIOUS_RATE = 9600;
/** IP bytes of a piece besides its message, and of their acknowledgement, roughly. */
const COPY_COST = 100;

/**
 * The allowance for sending an urgent message straight to each member, so that no relay that is switched off holds it
 * up. It is a token bucket, since a stream of such messages would fill a link that a tree leaves room on.
 */
export class SpareCopies {
  /** When all that has been spent will have been earned again. */
  #repaidAt = -Infinity;

  constructor(private readonly rate = CAUTIOUS_RATE) {}

  /** Takes so many copies of a message, or none. */
  take(now: number, copies: number, size: number): boolean {
    const airTime = (copies * (size + COPY_COST) * 8000) / this.rate;
    const repaidAt = Math.max(now, this.#repaidAt) + airTime / SHARE;
    if (repaidAt - now > BURST / SHARE) return false;
    this.#repaidAt = repaidAt;
    return true;
  }
}

/** A token bucket that counts in the milliseconds that it takes to earn back what has been spent. */
export class TokenBucket {
  #fullAt = -Infinity;

  /** Spends `cost`, unless more than `slack` is still to be earned back. */
  take(now: number, cost: number, slack: number): boolean {
    const granted = Math.max(0, this.#fullAt - now) <= slack;
    if (granted) this.#fullAt = Math.max(this.#fullAt, now) + cost;
    return granted;
  }
}

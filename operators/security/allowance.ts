const BURST = 8;

/**
 * Rations the packets that go unasked and may go unanswered. Each answer earns one back, so they flow freely while the
 * link carries them. Without it, a few nodes that start together on one radio channel drown it in handshakes.
 */
export class Allowance {
  /** When the whole burst will be allowed again. */
  #fullAt = -Infinity;

  /** @param spacing Milliseconds in which one more is allowed. */
  constructor(private readonly spacing: number) {}

  /** When `take` will next succeed. */
  get readyAt(): number {
    return this.#fullAt - (BURST - 1) * this.spacing;
  }

  take(now: number): boolean {
    if (now < this.readyAt) return false;
    this.#fullAt = Math.max(this.#fullAt, now) + this.spacing;
    return true;
  }

  answered(): void {
    this.#fullAt -= this.spacing;
  }
}

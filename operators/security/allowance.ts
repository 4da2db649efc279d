const BURST = 8;

/**
 * Rations the packets that go unasked and may go unanswered. Each answer earns one back, so they flow freely while the
 * link carries them. Without it, a few nodes that start together on one radio channel drown it in handshakes.
 */
export class Allowance {
  #tokens = BURST;
  #countedAt = -Infinity;

  /** @param spacing Milliseconds in which one more is allowed. */
  constructor(private readonly spacing: number) {}

  take(now: number): boolean {
    this.#tokens = Math.min(BURST, this.#tokens + (now - this.#countedAt) / this.spacing);
    this.#countedAt = now;
    if (this.#tokens < 1) return false;
    this.#tokens--;
    return true;
  }

  answered(): void {
    this.#tokens++;
  }
}

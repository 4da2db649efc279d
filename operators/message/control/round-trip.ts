/** The least margin on a timeout: what timers and a busy event loop may add. */
const MIN_MARGIN = 25;

/** The smoothed round trip and its variation, in milliseconds, as in RFC 9002 section 5. */
export class RoundTrip {
  measured = false;
  minimum: number;
  variation: number;

  constructor(public smoothed: number) {
    this.minimum = smoothed;
    this.variation = smoothed / 4;
  }

  add(sample: number): void {
    if (!this.measured) {
      this.measured = true;
      this.minimum = this.smoothed = sample;
      this.variation = sample / 4;
      return;
    }
    this.minimum = Math.min(this.minimum, sample);
    this.variation += (Math.abs(this.smoothed - sample) - this.variation) / 4;
    this.smoothed += (sample - this.smoothed) / 8;
  }

  /** How long an answer may take. */
  get timeout(): number {
    return this.smoothed + Math.max(4 * this.variation, this.smoothed / 8, MIN_MARGIN);
  }
}

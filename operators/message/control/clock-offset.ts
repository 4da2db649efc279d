/** One packet's way out, by the two clocks, and where that lies against the least delays known. */
interface Timing {
  sentAt: number;
  /** With the clocks' offset in it. */
  delay: number;
  roundTrip: number;
  /** How far the delay lies above what an empty link gives, and how far below. */
  rise: number;
  drop: number;
}

/**
 * Tells a change of the clocks' offset from a change of the path. When one clock leaps or stands still, the way out
 * seems to grow by just what the way back shrinks. No queue can do that, since the way back has a least delay too.
 */
export class ClockOffset {
  /** How long the latest answer waited on the way back. */
  backQueue = 0;
  /** The least delay of the way back, with the offset in it. */
  #back = Infinity;
  /** When an answer first came sooner than the way back allows. */
  #earlySince = Infinity;

  /** By how much the offset has changed, or nothing if the timing cannot be believed yet. */
  changeIn({ sentAt, delay, roundTrip, rise, drop }: Timing, tolerance: number): number | undefined {
    const back = roundTrip - delay;
    if (this.#back === Infinity) this.#back = back;
    const gain = this.#back - back;
    const change = gain > 0 ? Math.min(gain, rise) : -Math.min(-gain, drop);
    const leap = Math.abs(change) > tolerance && change * gain > 0 ? change : 0;
    // Our clock may have stood still while this packet was out. One sent since then will show it.
    if (gain - leap > tolerance && sentAt < this.#earlySince) {
      this.#earlySince = Math.min(this.#earlySince, sentAt + roundTrip);
      return undefined;
    }
    this.#earlySince = Infinity;
    this.#back = Math.min(this.#back - leap, back);
    this.backQueue = back - this.#back;
    return leap;
  }
}

/** At 50% random loss, so many in a row go missing once in 65,000 tries. */
const LOSSES = 16;
/** One outage loses many packets but is found out all at once. */
const OCCASIONS = 6;

/** Notices a path that passes small packets and silently drops large ones. */
export class BlackHoleDetector {
  /** The largest packet that has ever arrived. */
  largestArrived = 0;
  /** Losses of packets larger than any that has arrived since. */
  #losses: { size: number; at: number }[] = [];

  arrived(size: number): void {
    if (size > this.largestArrived) this.largestArrived = size;
    if (this.#losses.length > 0) this.#losses = this.#losses.filter((loss) => loss.size > size);
  }

  lost(size: number, now: number): void {
    const atOnce = this.#losses.length >= LOSSES && this.#losses.at(-1)!.at === now;
    if (!atOnce) this.#losses.push({ size, at: now });
  }

  /** The smallest size that does not get through, if that is now clear. The count then starts again. */
  verdict(): number | undefined {
    if (this.#losses.length < LOSSES) return undefined;
    const smallest = Math.min(...this.#losses.map((loss) => loss.size));
    // A size that has passed before takes more proof: the route may have changed, but a deep fade is likelier.
    const proof = smallest <= this.largestArrived ? 4 : 1;
    const occasions = new Set(this.#losses.map((loss) => loss.at)).size;
    if (this.#losses.length < proof * LOSSES || occasions < proof * OCCASIONS) return undefined;
    this.#losses = [];
    return smallest;
  }
}

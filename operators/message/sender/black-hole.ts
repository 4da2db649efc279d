/** At 50% random loss, so many in a row go missing once in 65,000 tries. */
const LOSSES = 16;
/** An outage or a full queue loses many packets, but not one attempt after another. */
const ATTEMPTS = 5;

/** Notices a path that passes small packets and silently drops large ones. */
export class BlackHoleDetector {
  #largestArrived = 0;
  /** Of the losses since a packet as large has arrived: the smallest size, their number, and in how many attempts. */
  #smallest = Infinity;
  #losses = 0;
  #attempts = 0;
  #attemptFoundAt = -Infinity;

  arrived(size: number): void {
    if (size > this.#largestArrived) this.#largestArrived = size;
    if (size >= this.#smallest) this.#clear();
  }

  lost(size: number, sentAt: number, now: number): void {
    this.#smallest = Math.min(this.#smallest, size);
    this.#losses++;
    if (sentAt < this.#attemptFoundAt) return;
    this.#attempts++;
    this.#attemptFoundAt = now;
  }

  /** The smallest size that does not get through, if that is now clear. The count then starts again. */
  verdict(): number | undefined {
    const smallest = this.#smallest;
    // A size that has passed before takes more proof: the route may have changed, but a deep fade is likelier.
    const proof = smallest <= this.#largestArrived ? 4 : 1;
    if (this.#losses < proof * LOSSES || this.#attempts < proof * ATTEMPTS) return undefined;
    this.#clear();
    return smallest;
  }

  #clear(): void {
    this.#smallest = Infinity;
    this.#losses = this.#attempts = 0;
    this.#attemptFoundAt = -Infinity;
  }
}

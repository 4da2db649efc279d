/** Tells a repeated sequence number from a new one, in a bit for each of the latest `size`. */
export class SeenWindow {
  /** One more than the highest number seen. */
  next = 0;
  readonly #bits: Uint8Array;

  constructor(private readonly size = 65_536) {
    this.#bits = new Uint8Array(size / 8);
  }

  /** False for a repeat. A number from before the window cannot be checked, and passes. */
  add(number: number): boolean {
    if (number < this.next - this.size) return true;
    if (number - this.next >= this.size) this.#bits.fill(0);
    else for (let skipped = this.next; skipped <= number; skipped++) this.#mark(skipped, false);
    this.next = Math.max(this.next, number + 1);
    return !this.#mark(number, true);
  }

  /** Returns the earlier mark. */
  #mark(number: number, seen: boolean): boolean {
    const place = number % this.size;
    const [byte, bit] = [this.#bits[place >> 3]!, 1 << (place & 7)];
    this.#bits[place >> 3] = seen ? byte | bit : byte & ~bit;
    return (byte & bit) !== 0;
  }
}

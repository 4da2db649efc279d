import { RangeSet } from '../../core/range-set.js';

/** What the runtime spends on one small buffer, or on one assembly, besides the bytes. */
export const BUFFER_COST = 256;
const RANGE_COST = 16;
const GROWTH = 4;
/**
 * A buffer above this size grows in longer steps, because a late copy would stall the socket until packets are lost. The
 * OS gives it memory only for the pages that are written.
 */
const LARGE = 8 * 2 ** 20;
const LARGE_GROWTH = 32;
const PAGE = 4096;

/**
 * Puts one message together from bytes at offsets, in any order. Its buffer grows with what has arrived, never with
 * the size that is claimed, in steps that end at exactly the message's size, so that the result needs no last copy.
 */
export class Assembly {
  /** Set by `setSize` alone. */
  size: number | undefined;
  #buffer = Buffer.alloc(0);
  #arrived = 0;
  readonly #covered = new RangeSet();
  /** Bytes that lie too far ahead to justify a buffer that reaches them. */
  #ahead: { offset: number; data: Uint8Array }[] = [];

  get heldBytes(): number {
    const { rangeCount } = this.#covered;
    // Scattered bytes fill pages that their count does not show.
    const slack = this.#buffer.length > LARGE ? Math.min(PAGE * rangeCount, this.size! - this.#arrived) : 0;
    return this.#arrived + slack + BUFFER_COST * (1 + this.#ahead.length) + RANGE_COST * rangeCount;
  }

  /** How many bytes have come from the start on, with no gap. */
  get unbroken(): number {
    return this.#covered.has(0) ? this.#covered.endOf(0) : 0;
  }

  /** The message, once it is whole. */
  get result(): Buffer | undefined {
    if (this.#arrived !== this.size) return undefined;
    if (this.#buffer.length < this.size) this.#grow(this.size);
    return this.#buffer;
  }

  /** Returns false if the size contradicts what has come before. */
  setSize(size: number): boolean {
    const ranges = this.#covered.rangeCount;
    if (ranges > 0 && this.#covered.endOf(ranges - 1) > size) return false;
    return (this.size ??= size) === size;
  }

  /** Copies the data. Returns false if it lies beyond the size. */
  add(offset: number, data: Uint8Array): boolean {
    const end = offset + data.length;
    if (end > (this.size ?? Infinity)) return false;
    const fresh = this.#covered.add(offset, end);
    if (fresh === 0) return true;
    this.#arrived += fresh;
    if (end > this.#buffer.length && end <= 2 * this.#arrived) this.#grow(end);
    if (end <= this.#buffer.length) this.#buffer.set(data, offset);
    // Bytes that were known already would be held a second time and not counted.
    else if (fresh < data.length) return false;
    else this.#ahead.push({ offset, data: new Uint8Array(data) });
    return true;
  }

  /** Bytes that were added earlier. */
  read(offset: number, length: number): Uint8Array {
    if (offset + length <= this.#buffer.length) return this.#buffer.subarray(offset, offset + length);
    return this.#ahead.findLast((piece) => piece.offset === offset)!.data;
  }

  #grow(needed: number): void {
    if (this.size === undefined) return;
    let capacity = this.size;
    while (capacity / growthTo(capacity) >= needed) capacity = Math.ceil(capacity / growthTo(capacity));
    const buffer = Buffer.allocUnsafeSlow(capacity);
    buffer.set(this.#buffer);
    this.#buffer = buffer;
    this.#ahead = this.#ahead.filter(({ offset, data }) => {
      if (offset + data.length > capacity) return true;
      buffer.set(data, offset);
      return false;
    });
  }
}

function growthTo(capacity: number): number {
  return capacity > LARGE ? LARGE_GROWTH : GROWTH;
}

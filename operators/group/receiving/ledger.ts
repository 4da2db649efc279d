import { RangeSet } from '../../message/range-set.js';

const MAX_RANGES = 4096;

/** The numbers of the messages that have been delivered. Past a limit of gaps, the oldest are written off. */
export class Ledger {
  readonly #delivered = new RangeSet();
  #horizon = 0;

  add(sequence: number): void {
    this.#delivered.add(sequence);
    if (this.#delivered.rangeCount <= MAX_RANGES) return;
    this.#horizon = this.#delivered.endOf(0);
    this.#delivered.dropLowest();
  }

  /** True only if it certainly was delivered. */
  has(sequence: number): boolean {
    return this.#delivered.has(sequence);
  }

  /** True only if it certainly was not. */
  isNew(sequence: number): boolean {
    return sequence >= this.#horizon && !this.has(sequence);
  }
}

import type { Triple } from '../wire/packet.js';

const MAX_ROWS = 4096;

/**
 * What the other members have asked of one origin in one round. A row is a message, a block and a number of symbols;
 * the number 0 stands for all of that block and of every later one.
 */
export class HeardRequests {
  readonly #counts = new Map<string, number>();
  readonly #wholeFrom = new Map<number, number>();

  constructor(readonly round: number) {}

  add(rows: readonly Triple[]): void {
    for (const row of rows) {
      const [sequence, block, count] = row;
      if (this.covers(row) || this.#counts.size + this.#wholeFrom.size >= MAX_ROWS) continue;
      if (count === 0) this.#wholeFrom.set(sequence, block);
      else this.#counts.set(`${sequence} ${block}`, count);
    }
  }

  /** Whether the repair that has been asked for will serve this need too. */
  covers([sequence, block, count]: Triple): boolean {
    if (block >= (this.#wholeFrom.get(sequence) ?? Infinity)) return true;
    return count > 0 && count <= (this.#counts.get(`${sequence} ${block}`) ?? 0);
  }
}

/** A symbol's position is its block × 256 + its index, and the code allows 256 symbols a block. */
export const BLOCK_SPAN = 256;
const MAX_SOURCES = 64;

/** How a packed message divides into blocks of source symbols. Both ends derive it from two sizes. */
export class Blocks {
  readonly count: number;
  readonly #symbols: number;

  constructor(
    readonly size: number,
    readonly symbolSize: number,
  ) {
    this.#symbols = Math.ceil(size / symbolSize);
    this.count = Math.ceil(this.#symbols / MAX_SOURCES);
  }

  /** The layout with the fewest symbols of at most `room` bytes, sized evenly so that repair is as small as can be. */
  static fitting(size: number, room: number): Blocks {
    return new Blocks(size, Math.ceil(size / Math.ceil(size / room)));
  }

  /** Blocks differ by at most one symbol, so that none is left small and badly protected. */
  sourcesIn(block: number): number {
    return this.#firstSymbol(block + 1) - this.#firstSymbol(block);
  }

  offsetOf(block: number, index: number): number {
    return (this.#firstSymbol(block) + index) * this.symbolSize;
  }

  #firstSymbol(block: number): number {
    return Math.floor((block * this.#symbols) / this.count);
  }
}

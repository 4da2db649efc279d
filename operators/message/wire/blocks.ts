import { repairSymbol } from '../../erasure/reed-solomon.js';

/** A symbol's position is its block × 256 + its index, and the code allows 256 symbols a block. */
export const BLOCK_SPAN = 256;
const MAX_SOURCES = 64;

/** How a packed message divides into blocks of source symbols. Both ends derive it from two sizes. */
export class Blocks {
  readonly count: number;
  readonly sources: number;

  constructor(
    readonly size: number,
    readonly symbolSize: number,
  ) {
    this.sources = Math.ceil(size / symbolSize);
    this.count = Math.ceil(this.sources / MAX_SOURCES);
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

  /** The sources, and the repair symbols that go with them unasked. */
  symbolsIn(block: number, redundancy: number): number {
    const sources = this.sourcesIn(block);
    // Without the allowance, 20 × 0.35 would round up to 8.
    return sources + Math.ceil(sources * redundancy - 1e-9);
  }

  /** Cuts a source from the packed message, or works out a repair symbol. */
  symbolOf(packed: Buffer, block: number, index: number): Buffer {
    const length = this.sourcesIn(block);
    if (index >= length) {
      const sources = Array.from({ length }, (_, source) => this.symbolOf(packed, block, source));
      return repairSymbol(sources, index);
    }
    const offset = this.offsetOf(block, index);
    return this.padded(packed.subarray(offset, offset + this.symbolSize));
  }

  /** The last source is filled up with zeros. */
  padded<Bytes extends Uint8Array>(source: Bytes): Bytes | Buffer {
    return source.length === this.symbolSize ? source : Buffer.concat([source], this.symbolSize);
  }

  #firstSymbol(block: number): number {
    return Math.floor((block * this.sources) / this.count);
  }
}

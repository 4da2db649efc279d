import { recoverSources } from '../../erasure/reed-solomon.js';
import { RangeSet } from '../../core/range-set.js';
import { BLOCK_SPAN, Blocks } from '../wire/blocks.js';
import { Assembly, BUFFER_COST } from './assembly.js';

/** Puts one message together from symbols. A block is whole as soon as any of its symbols add up to its sources. */
export class CodedAssembly {
  readonly #blocks: Blocks;
  readonly #assembly = new Assembly();
  readonly #whole = new RangeSet();
  /** By block and index. Sources are in the assembly, so only repair symbols have data here. */
  readonly #open = new Map<number, Map<number, Uint8Array | undefined>>();
  #openBytes = 0;

  constructor(size: number, symbolSize: number) {
    this.#blocks = new Blocks(size, symbolSize);
    this.#assembly.setSize(size);
  }

  get heldBytes(): number {
    return this.#assembly.heldBytes + this.#openBytes;
  }

  get result(): Buffer | undefined {
    return this.#assembly.result;
  }

  /** Each block that is not whole, with how many more symbols it needs. */
  *lacking(): Generator<[block: number, symbols: number]> {
    for (let block = 0; block < this.#blocks.count; block++) {
      if (!this.#whole.has(block)) yield [block, this.#blocks.sourcesIn(block) - (this.#open.get(block)?.size ?? 0)];
    }
  }

  /** Copies the symbol. Returns false if it contradicts those before it. */
  add(size: number, position: number, data: Uint8Array): boolean {
    const blocks = this.#blocks;
    const block = Math.floor(position / BLOCK_SPAN);
    const index = position % BLOCK_SPAN;
    if (size !== blocks.size || data.length !== blocks.symbolSize || block >= blocks.count) return false;
    if (this.#whole.has(block)) return true;

    let symbols = this.#open.get(block);
    if (!symbols) this.#open.set(block, (symbols = new Map<number, Uint8Array | undefined>()));
    if (symbols.has(index)) return true;
    const sources = blocks.sourcesIn(block);
    if (index < sources) this.#place(block, index, data);
    const kept = index < sources ? undefined : new Uint8Array(data);
    symbols.set(index, kept);
    this.#openBytes += costOf(kept);
    if (symbols.size === sources) this.#finish(block, symbols);
    return true;
  }

  #finish(block: number, symbols: Map<number, Uint8Array | undefined>): void {
    this.#open.delete(block);
    this.#whole.add(block);
    for (const kept of symbols.values()) this.#openBytes -= costOf(kept);
    if ([...symbols.values()].every((kept) => !kept)) return;

    const known = new Map([...symbols].map(([index, kept]) => [index, kept ?? this.#source(block, index)]));
    recoverSources(symbols.size, known).forEach((source, index) => {
      if (!symbols.has(index)) this.#place(block, index, source);
    });
  }

  #place(block: number, index: number, symbol: Uint8Array): void {
    const offset = this.#blocks.offsetOf(block, index);
    this.#assembly.add(offset, symbol.subarray(0, this.#blocks.size - offset));
  }

  #source(block: number, index: number): Uint8Array {
    const { size, symbolSize } = this.#blocks;
    const offset = this.#blocks.offsetOf(block, index);
    return this.#blocks.padded(this.#assembly.read(offset, Math.min(symbolSize, size - offset)));
  }
}

function costOf(kept: Uint8Array | undefined): number {
  return kept ? kept.length + BUFFER_COST : BUFFER_COST / 4;
}

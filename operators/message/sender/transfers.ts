import { windowOn } from '../../core/window-on.js';
import { BLOCK_SPAN, Blocks } from '../wire/blocks.js';
import { chunkHeaderSize } from '../wire/codec.js';
import type { Chunk } from '../wire/packet.js';

/** Less data than this is not worth a fragment's header. */
const MIN_FRAGMENT = 32;
/** Blocks that take turns, so that a fade or a full queue costs each of them little instead of one of them all. */
const INTERLEAVED_BLOCKS = 32;

/** How one packed message is cut into chunks, and when enough of them have arrived. */
export interface Transfer {
  /** Whether a chunk has yet to be sent for the first time. */
  readonly hasMore: boolean;
  /** Whether so much has been sent that the peer could have the message. */
  readonly enoughSent: boolean;
  /** Shares of the message, from 0 to 1. */
  readonly sentShare: number;
  readonly arrivedShare: number;
  /** The next chunk if it fits in `room`. It always fits in an empty packet. */
  cut(room: number, packetIsEmpty: boolean): Chunk | undefined;
  /** Called once a chunk. */
  arrived(chunk: Chunk): void;
  /** Returns whether the lost chunk must be sent again. */
  lost(chunk: Chunk): boolean;
}

/** Fills each packet to the brim with bytes at an offset. */
export class PlainTransfer implements Transfer {
  #sent = 0;
  #arrived = 0;
  readonly #memory: ArrayBufferLike;
  readonly #start: number;

  constructor(
    private readonly id: number,
    private readonly bytes: Buffer,
    private readonly packetRoom: number,
  ) {
    this.#memory = bytes.buffer;
    this.#start = bytes.byteOffset;
  }

  get hasMore(): boolean {
    return this.#sent < this.bytes.length;
  }

  get enoughSent(): boolean {
    return !this.hasMore;
  }

  get sentShare(): number {
    return this.#sent / this.bytes.length;
  }

  get arrivedShare(): number {
    return this.#arrived / this.bytes.length;
  }

  cut(room: number, packetIsEmpty: boolean): Chunk | undefined {
    const { id, bytes } = this;
    const position = this.#sent;
    if (position === 0) {
      const whole = chunkHeaderSize('whole', id, 0, 0) + bytes.length;
      if (whole <= room) return this.#take('whole', bytes.length);
      // Split, it would have two packets to lose where one will do.
      if (whole <= this.packetRoom && !packetIsEmpty) return undefined;
    }
    const rest = bytes.length - position;
    const length = Math.min(rest, room - chunkHeaderSize('fragment', id, position, bytes.length));
    return packetIsEmpty || length >= Math.min(rest, MIN_FRAGMENT) ? this.#take('fragment', length) : undefined;
  }

  arrived(chunk: Chunk): void {
    this.#arrived += chunk.data.length;
  }

  lost(): boolean {
    return true;
  }

  #take(type: Chunk['type'], length: number): Chunk {
    const position = this.#sent;
    this.#sent += length;
    const { id, bytes } = this;
    return { type, id, position, size: bytes.length, data: windowOn(this.#memory, this.#start + position, length) };
  }
}

/** Sends each block's sources and then its repair symbols, and repeats a symbol only when the rest cannot do without. */
export class CodedTransfer implements Transfer {
  readonly #blocks: Blocks;
  /** By block: symbols that arrived, and symbols that were lost and not sent again. */
  readonly #arrived: Uint16Array;
  readonly #writtenOff: Uint16Array;
  readonly #order = this.#interleave();
  #sourcesSent = 0;
  #symbolsSent = 0;
  readonly #symbolsInAll: number = 0;
  #sourcesNeeded: number;

  /** `packetRoom` is what is left of any packet after its header. */
  constructor(
    private readonly id: number,
    private readonly bytes: Buffer,
    packetRoom: number,
    private readonly redundancy: number,
  ) {
    const farthest = Math.ceil(bytes.length / (packetRoom / 2) / 64) * BLOCK_SPAN;
    const oneBlock = Blocks.fitting(bytes.length, packetRoom - chunkHeaderSize('symbol', id, 127, bytes.length));
    const isSmall = oneBlock.count === 1 && oneBlock.symbolsIn(0, redundancy) <= 128;
    this.#blocks = isSmall
      ? oneBlock
      : Blocks.fitting(bytes.length, packetRoom - chunkHeaderSize('symbol', id, farthest, bytes.length));
    this.#arrived = new Uint16Array(this.#blocks.count);
    this.#writtenOff = new Uint16Array(this.#blocks.count);
    this.#sourcesNeeded = this.#blocks.sources;
    for (let block = 0; block < this.#blocks.count; block++) this.#symbolsInAll += this.#symbolsIn(block);
  }

  get hasMore(): boolean {
    return this.#symbolsSent < this.#symbolsInAll;
  }

  get enoughSent(): boolean {
    return this.#sourcesSent === this.#blocks.sources;
  }

  get sentShare(): number {
    return this.#symbolsSent / this.#symbolsInAll;
  }

  get arrivedShare(): number {
    return 1 - this.#sourcesNeeded / this.#blocks.sources;
  }

  /** A symbol has a packet to itself: two in one packet would be lost together. */
  cut(_room: number, packetIsEmpty: boolean): Chunk | undefined {
    if (!packetIsEmpty) return undefined;
    const [block, index] = this.#order.next().value!;
    const data = this.#blocks.symbolOf(this.bytes, block, index);
    if (index < this.#blocks.sourcesIn(block)) this.#sourcesSent++;
    this.#symbolsSent++;
    return { type: 'symbol', id: this.id, position: block * BLOCK_SPAN + index, size: this.bytes.length, data };
  }

  arrived({ position }: Chunk): void {
    const block = Math.floor(position / BLOCK_SPAN);
    if (this.#arrived[block]!++ < this.#blocks.sourcesIn(block)) this.#sourcesNeeded--;
  }

  lost({ position }: Chunk): boolean {
    const block = Math.floor(position / BLOCK_SPAN);
    const sources = this.#blocks.sourcesIn(block);
    if (this.#arrived[block]! >= sources) return false;
    if (this.#writtenOff[block] === this.#symbolsIn(block) - sources) return true;
    this.#writtenOff[block]!++;
    return false;
  }

  *#interleave(): Generator<[block: number, index: number], undefined> {
    const { count } = this.#blocks;
    // Runs of even length, so that the last is not left short and badly protected.
    const runs = Math.ceil(count / INTERLEAVED_BLOCKS);
    for (let run = 0; run < runs; run++) {
      const [first, end] = [Math.floor((run * count) / runs), Math.floor(((run + 1) * count) / runs)];
      for (let index = 0; index < BLOCK_SPAN; index++) {
        for (let block = first; block < end; block++) if (index < this.#symbolsIn(block)) yield [block, index];
      }
    }
  }

  #symbolsIn(block: number): number {
    return this.#blocks.symbolsIn(block, this.redundancy);
  }
}

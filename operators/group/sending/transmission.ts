import { repairSymbol } from '../../erasure/reed-solomon.js';
import { BLOCK_SPAN, Blocks } from '../../message/wire/blocks.js';
import { varintSize } from '../../message/wire/varint.js';
import type { Peer } from '../membership/peer.js';
import { HEADER_SIZE, type CodedSymbol, type Triple } from '../wire/packet.js';
import type { Outgoing } from './outgoing.js';

/** One message on the multicast address: a first pass over its blocks, and then whatever repair is asked for. */
export class Transmission {
  /** Whether the message waits for the first pass. It does not where multicast seems to reach no member. */
  holding = false;
  /** The latest poll that named it, when the next is due, and how many in a row brought nothing. */
  round = -1;
  pollAt = Infinity;
  idlePolls = 0;
  /** Whether most receipts should come before the next poll. */
  receiptsDue = false;
  /** Symbols that the OS has yet to take or refuse, and those that it has refused. */
  inPort = 0;
  refused = 0;

  #blocks: Blocks | undefined;
  /** By block, how many of its symbols have gone. */
  #sent = new Uint32Array(0);
  #block = 0;
  /** By block, the most that any member has asked for in this round, and how much of that is still to go. */
  readonly #asked = new Map<number, number>();
  readonly #owed = new Map<number, number>();

  constructor(
    readonly message: Outgoing,
    readonly listeners: Set<Peer>,
  ) {}

  get started(): boolean {
    return this.#blocks !== undefined;
  }

  get passed(): boolean {
    return this.#block === this.#blocks?.count;
  }

  get owesRepair(): boolean {
    return this.#owed.size > 0;
  }

  /** The listeners that have not confirmed it. */
  get missing(): Peer[] {
    return [...this.message.pending].filter((peer) => this.listeners.has(peer));
  }

  /** Whether the OS has refused more symbols than were spare, so that nobody can have the message. */
  get spoilt(): boolean {
    const { size, symbolSize } = this.#blocks!;
    return this.#sent.reduce((sum, count) => sum + count, -this.refused) < Math.ceil(size / symbolSize);
  }

  get isOnePacket(): boolean {
    return this.#blocks?.symbolSize === this.#blocks?.size;
  }

  /** Fixes the size of its symbols, for packets of at most `room` bytes. */
  start(room: number): void {
    const { sealed, sequence } = this.message;
    const header = HEADER_SIZE + varintSize(sequence) + varintSize(sealed.length);
    const fitting = (position: number): Blocks => Blocks.fitting(sealed.length, room - header - varintSize(position));
    this.#blocks = fitting(fitting(Number.MAX_SAFE_INTEGER).count * BLOCK_SPAN - 1);
    this.#sent = new Uint32Array(this.#blocks.count);
  }

  /** The next symbol of the first pass. */
  nextFresh(): CodedSymbol {
    const [blocks, block] = [this.#blocks!, this.#block];
    const symbol = this.#next(block);
    const sources = blocks.sourcesIn(block);
    // The small subtraction keeps 20 × 0.35 at 7.
    const total = sources + Math.ceil(sources * this.message.options.redundancy - 1e-9);
    if (this.#sent[block] === total) this.#block++;
    this.message.report((block + this.#sent[block]! / total) / blocks.count);
    return symbol;
  }

  nextRepair(now: number): CodedSymbol {
    const [block, count] = this.#owed.entries().next().value!;
    // A member that asks for ever and never gets there must still meet its deadline.
    if (this.#sent[block]! < BLOCK_SPAN) this.message.repairedAt = now;
    if (count > 1) this.#owed.set(block, count - 1);
    else this.#owed.delete(block);
    return this.#next(block);
  }

  beginRound(round: number): void {
    this.round = round;
    this.#asked.clear();
  }

  /** Any new symbol of a block serves every member that lacks one, so only the largest request counts. */
  request([, block, count]: Triple): void {
    const blocks = this.#blocks!;
    if (count > 0) this.#ask(block, count);
    else for (let each = block; each < blocks.count; each++) this.#ask(each, Infinity);
  }

  #ask(block: number, count: number): void {
    if (block >= this.#blocks!.count) return;
    const asked = this.#asked.get(block) ?? 0;
    const more = Math.min(count, this.#blocks!.sourcesIn(block)) - asked;
    if (more <= 0) return;
    this.#asked.set(block, asked + more);
    this.#owed.set(block, (this.#owed.get(block) ?? 0) + more);
  }

  #next(block: number): CodedSymbol {
    const blocks = this.#blocks!;
    const { sealed, assured, sequence } = this.message;
    const source = (index: number): Buffer => {
      const offset = blocks.offsetOf(block, index);
      const bytes = sealed.subarray(offset, offset + blocks.symbolSize);
      return bytes.length === blocks.symbolSize ? bytes : Buffer.concat([bytes], blocks.symbolSize);
    };
    const index = this.#sent[block]!++ % BLOCK_SPAN;
    const length = blocks.sourcesIn(block);
    const data =
      index < length
        ? source(index)
        : repairSymbol(
            Array.from({ length }, (_, each) => source(each)),
            index,
          );
    return { type: 'symbol', assured, sequence, size: sealed.length, position: block * BLOCK_SPAN + index, data };
  }
}

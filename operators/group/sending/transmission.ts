import { ChannelQueue } from '../../message/sender/channel-queue.js';
import { BLOCK_SPAN, Blocks } from '../../message/wire/blocks.js';
import { varintSize } from '../../core/varint.js';
import type { Peer } from '../membership/peer.js';
import { HEADER_SIZE, type CodedSymbol, type Triple } from '../wire/packet.js';
import type { Outgoing } from './outgoing.js';

/** One message on the multicast address: a first pass over its blocks, and then whatever repair is asked for. */
export class Transmission {
  previous: Transmission | undefined;
  next: Transmission | undefined;
  queued = false;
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

  get channelKey(): number {
    return this.message.channelKey;
  }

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
    return this.#sent.reduce((sum, count) => sum + count, -this.refused) < this.#blocks!.sources;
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

  /** Goes back to before its start. */
  rewind(): void {
    this.#blocks = undefined;
    this.#block = this.refused = this.idlePolls = 0;
    this.#owed.clear();
    this.beginRound(-1);
  }

  /** The next symbol of the first pass. */
  nextFresh(): CodedSymbol {
    const [blocks, block] = [this.#blocks!, this.#block];
    const symbol = this.#symbol(block);
    const total = blocks.symbolsIn(block, this.message.options.redundancy);
    if (this.#sent[block] === total) this.#block++;
    this.message.progressed((block + this.#sent[block]! / total) / blocks.count);
    return symbol;
  }

  nextRepair(now: number): CodedSymbol {
    const [block, count] = this.#owed.entries().next().value!;
    // A member that asks for ever and never gets there must still meet its deadline.
    if (this.#sent[block]! < BLOCK_SPAN) this.message.repairedAt = now;
    if (count > 1) this.#owed.set(block, count - 1);
    else this.#owed.delete(block);
    return this.#symbol(block);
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

  #symbol(block: number): CodedSymbol {
    const { sealed, assured, sequence } = this.message;
    const index = this.#sent[block]!++ % BLOCK_SPAN;
    const data = this.#blocks!.symbolOf(sealed, block, index);
    return { type: 'symbol', assured, sequence, size: sealed.length, position: block * BLOCK_SPAN + index, data };
  }
}

/**
 * What waits for the multicast address at one priority. Unlike on a peer's shelf, repair only takes turns with new
 * data, so a member that loses nearly everything can cost the others at most half of the channel.
 */
export class MulticastShelf extends ChannelQueue<Transmission> {
  readonly repairs = new Set<Transmission>();
  #repairsTurn = false;

  get hasWork(): boolean {
    return this.front !== undefined || this.repairs.size > 0;
  }

  override remove(transmission: Transmission): void {
    super.remove(transmission);
    this.repairs.delete(transmission);
  }

  /** It must have work. The transmission stays until it is removed. */
  takeTurn(): Transmission {
    this.#repairsTurn = this.repairs.size > 0 && (!this.#repairsTurn || !this.front);
    const transmission = this.#repairsTurn ? this.repairs.values().next().value! : this.front!.messages.first!;
    if (!this.#repairsTurn) this.endTurn(transmission);
    else if (this.repairs.delete(transmission)) this.repairs.add(transmission);
    return transmission;
  }
}

import { Fifo } from '../../core/fifo.js';
import type { Priority } from '../message.js';
import { INITIAL_WINDOW, MAX_OPEN_MESSAGES } from '../wire/packet.js';
import { LinkedQueue, type Linked } from './linked-queue.js';
import type { Outbound, Piece, ShelfKind } from './outbound.js';

interface Channel extends Linked<Channel> {
  readonly messages: LinkedQueue<Outbound>;
}

/** Fewer than a receiver keeps incomplete, for all priorities together. */
const MAX_OPEN_BEST_EFFORT = 64;

/** What waits to go to one peer with one priority and of one kind. Repairs go first, and channels take turns. */
export class Shelf {
  /** Messages that have begun, and that the peer has not released. */
  open = 0;
  /** What the open ones will grow by when they are expanded, and how much of that the reader has room for. */
  growth = 0;
  window = INITIAL_WINDOW;
  readonly assured: boolean;
  readonly #repairs = new Fifo<Piece>();
  readonly #turns = new LinkedQueue<Channel>();
  readonly #channels = new Map<number, Channel>();

  constructor(
    readonly priority: Priority,
    readonly kind: ShelfKind,
  ) {
    this.assured = kind !== 'best-effort';
  }

  get hasWork(): boolean {
    return (this.#repairs.length > 0 && this.nextRepair() !== undefined) || this.nextMessage() !== undefined;
  }

  add(message: Outbound, before?: Outbound): void {
    let channel = this.#channels.get(message.channelKey);
    if (!channel) {
      channel = { previous: undefined, next: undefined, messages: new LinkedQueue() };
      this.#channels.set(message.channelKey, channel);
      this.#turns.add(channel);
    }
    channel.messages.add(message, before);
    message.queued = true;
  }

  remove(message: Outbound): void {
    if (!message.queued) return;
    message.queued = false;
    const channel = this.#channels.get(message.channelKey)!;
    channel.messages.remove(message);
    if (channel.messages.first) return;
    this.#channels.delete(message.channelKey);
    this.#turns.remove(channel);
  }

  nextMessage(): Outbound | undefined {
    const mayBegin = this.open < (this.assured ? MAX_OPEN_MESSAGES / 2 : MAX_OPEN_BEST_EFFORT);
    for (let channel = this.#turns.first; channel; channel = channel.next) {
      const message = channel.messages.first!;
      if (message.attempt || (mayBegin && (message.growth === 0 || this.growth <= this.window))) return message;
    }
    return undefined;
  }

  /** Moves the message's channel behind the others. */
  endTurn({ channelKey }: Outbound): void {
    const channel = this.#channels.size > 1 && this.#channels.get(channelKey);
    if (!channel) return;
    this.#turns.remove(channel);
    this.#turns.add(channel);
  }

  addRepair(piece: Piece): void {
    this.#repairs.push(piece);
  }

  /** Skips those that have arrived after all, and those of messages that are over. */
  nextRepair(): Piece | undefined {
    for (let piece = this.#repairs.peek(); piece; piece = this.#repairs.peek()) {
      const { arrived, transfer } = piece.attempt;
      if (!piece.arrived && !arrived && (transfer || piece.chunk.type === 'cancel')) return piece;
      this.#repairs.shift();
    }
    return undefined;
  }

  takeRepair(): void {
    this.#repairs.shift();
  }
}

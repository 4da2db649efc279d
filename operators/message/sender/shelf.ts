import { Fifo } from '../../core/fifo.js';
import type { Priority } from '../message.js';
import { LinkedQueue, type Linked } from './linked-queue.js';
import type { Outbound, Piece } from './outbound.js';

interface Channel extends Linked<Channel> {
  readonly messages: LinkedQueue<Outbound>;
}

/** What waits to go to one peer with one priority and one kind of delivery. Repairs go first, and channels take turns. */
export class Shelf {
  /** Messages that have begun, and that the peer has not released. */
  open = 0;
  readonly #repairs = new Fifo<Piece>();
  readonly #turns = new LinkedQueue<Channel>();
  readonly #channels = new Map<number, Channel>();

  constructor(
    readonly priority: Priority,
    readonly assured: boolean,
    private readonly maxOpen: number,
  ) {}

  get hasWork(): boolean {
    return this.nextRepair() !== undefined || this.nextMessage() !== undefined;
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
    for (let channel = this.#turns.first; channel; channel = channel.next) {
      const message = channel.messages.first!;
      if (message.attempt || this.open < this.maxOpen) return message;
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

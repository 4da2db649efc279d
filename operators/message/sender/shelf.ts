import { Fifo } from '../../core/fifo.js';
import type { Priority } from '../message.js';
import { INITIAL_WINDOW, MAX_OPEN_MESSAGES } from '../wire/packet.js';
import { ChannelQueue } from './channel-queue.js';
import type { Outbound, Piece, ShelfKind } from './outbound.js';

/** Fewer than a receiver keeps incomplete, for all priorities together. */
const MAX_OPEN_BEST_EFFORT = 64;

/** What waits to go to one peer with one priority and of one kind. Repairs go first, and channels take turns. */
export class Shelf extends ChannelQueue<Outbound> {
  /** Messages that have begun, and that the peer has not released. */
  open = 0;
  /** What the open ones will grow by when they are expanded, and how much of that the reader has room for. */
  growth = 0;
  window = INITIAL_WINDOW;
  readonly assured: boolean;
  readonly #repairs = new Fifo<Piece>();
  /** A piece that went twice can be lost twice, and is still repaired once. */
  #queued: Set<Piece> | undefined;

  constructor(
    readonly priority: Priority,
    readonly kind: ShelfKind,
  ) {
    super();
    this.assured = kind !== 'best-effort';
  }

  get hasWork(): boolean {
    return (this.#repairs.length > 0 && this.nextRepair() !== undefined) || this.nextMessage() !== undefined;
  }

  nextMessage(): Outbound | undefined {
    const mayBegin = this.open < (this.assured ? MAX_OPEN_MESSAGES / 2 : MAX_OPEN_BEST_EFFORT);
    for (let channel = this.front; channel; channel = channel.next) {
      const message = channel.messages.first!;
      if (message.attempt || (mayBegin && (message.growth === 0 || this.growth <= this.window))) return message;
    }
    return undefined;
  }

  addRepair(piece: Piece): void {
    if (this.#queued?.has(piece)) return;
    (this.#queued ??= new Set()).add(piece);
    this.#repairs.push(piece);
  }

  /** Skips those that have arrived after all, and those of messages that are over. */
  nextRepair(): Piece | undefined {
    for (let piece = this.#repairs.peek(); piece; piece = this.#repairs.peek()) {
      const { arrived, transfer } = piece.attempt;
      if (!piece.arrived && !arrived && (transfer || piece.chunk.type === 'cancel')) return piece;
      this.takeRepair();
    }
    return undefined;
  }

  takeRepair(): void {
    this.#queued!.delete(this.#repairs.shift()!);
  }
}

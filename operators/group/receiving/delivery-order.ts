import { BoundedMap } from '../../core/bounded.js';
import { MESSAGE_COST } from '../../message/sender/taken.js';
import { laneOf, type Opened } from '../wire/seal.js';

/** Lanes whose last message is remembered. For another, the origin is asked. */
const MAX_LANES = 4096;
const UNORDERED = -1;

export interface Held extends Opened {
  sequence: number;
  heldAt: number;
}

/**
 * One origin's complete assured messages, until they may be delivered. Each names the one before it in its lane that
 * was unfinished when it went, so a message that expired, or was never meant for us, leaves no gap to wait for.
 */
export class DeliveryOrder {
  heldBytes = 0;

  readonly #held = new Map<number, Held>();
  /** Each in order of number. */
  readonly #lanes = new Map<number, Held[]>();
  readonly #last = new BoundedMap<number, number>(MAX_LANES);
  /** By lane, the latest held message that is known to be ready. It frees all before it. */
  readonly #freed = new Map<number, number>();

  has(sequence: number): boolean {
    return this.#held.has(sequence);
  }

  /** Whether a later message of its lane has been delivered, so that this one never can be. */
  isOvertaken(message: Held): boolean {
    return message.ordered && message.sequence <= (this.#last.get(laneOf(message)) ?? 0);
  }

  isReady(message: Held): boolean {
    return !message.ordered || message.previous <= (this.#last.get(laneOf(message)) ?? 0);
  }

  /** The messages that wait for one that is not here. */
  get blocked(): Held[] {
    return [...this.#held.values()].filter((message) => !this.isReady(message) && !this.has(message.previous));
  }

  add(message: Held): void {
    const key = keyOf(message);
    const lane = this.#lanes.get(key) ?? [];
    lane.splice(lane.findLastIndex(({ sequence }) => sequence < message.sequence) + 1, 0, message);
    this.#lanes.set(key, lane);
    this.#held.set(message.sequence, message);
    this.heldBytes += message.data.length + MESSAGE_COST;
    this.#freeIfReady(message);
  }

  /** The origin's word on which message this one must wait for. It can only be an earlier one than before. */
  follow(sequence: number, previous: number): void {
    const message = this.#held.get(sequence);
    if (!message) return;
    message.previous = Math.min(message.previous, previous);
    this.#freeIfReady(message);
  }

  /** Takes the next message that may be delivered. */
  take(): Held | undefined {
    for (const [key, lane] of this.#lanes) {
      const message = lane[0]!;
      if (message.sequence > (this.#freed.get(key) ?? 0) && !this.isReady(message)) continue;
      lane.shift();
      if (lane.length === 0) {
        this.#lanes.delete(key);
        this.#freed.delete(key);
      }
      this.#held.delete(message.sequence);
      this.heldBytes -= message.data.length + MESSAGE_COST;
      this.#last.refresh(key, message.sequence);
      return message;
    }
    return undefined;
  }

  clear(): void {
    this.#held.clear();
    this.#lanes.clear();
    this.#freed.clear();
    this.heldBytes = 0;
  }

  #freeIfReady(message: Held): void {
    const key = keyOf(message);
    if (this.isReady(message)) this.#freed.set(key, Math.max(message.sequence, this.#freed.get(key) ?? 0));
  }
}

function keyOf(message: Held): number {
  return message.ordered ? laneOf(message) : UNORDERED;
}

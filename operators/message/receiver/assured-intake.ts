import { PRIORITIES, type Priority } from '../message.js';
import { RangeSet } from '../../core/range-set.js';
import { MAX_OPEN_MESSAGES, type Chunk, type RefusalReason } from '../wire/packet.js';
import { BUFFER_COST } from './assembly.js';
import { assemble, type Admission, type Deliver, type Unpacked, type Verdict } from './intake.js';
import { Partials } from './partials.js';

/** A sender that keeps to the protocol stays below this in each table. */
const MAX_OPEN = MAX_OPEN_MESSAGES * PRIORITIES.length + 1;

/** Whole and waiting for its predecessor. A cancelled message has no content, but keeps its place in the order. */
interface Waiting {
  message: Unpacked | undefined;
  priority: Priority;
}

/** One session's assured messages: each is delivered once, whole, and after the one that it names. */
export class AssuredIntake {
  readonly #partials = new Partials<number>();
  /** Whole or cancelled. The sender ends every number in one of the two ways, so this stays a few ranges. */
  readonly #finished = new RangeSet();
  readonly #waiting = new Map<number, Waiting>();
  readonly #successors = new Map<number, number>();
  /** Kept until the sender cancels them. */
  readonly #refused = new Map<number, RefusalReason>();
  #waitingBytes = 0;

  constructor(
    private readonly admission: Admission,
    private readonly deliver: Deliver,
  ) {}

  get heldBytes(): number {
    return this.#partials.heldBytes + this.#waitingBytes;
  }

  /** `mayHold` says whether there is memory for a message that cannot be delivered at once. */
  take(chunk: Chunk, priority: Priority, mayHold: boolean): Verdict {
    const { id } = chunk;
    if (this.#finished.has(id)) return 'duplicate';
    const known = this.#partials.get(id) !== undefined || this.#refused.has(id);
    const open = this.#partials.count + this.#refused.size + this.#waiting.size;
    const fillsGap = this.#successors.has(id) || this.#finished.has(id - 1) || this.#finished.has(id + 1);
    if (!known && (open >= MAX_OPEN || (this.#finished.rangeCount > MAX_OPEN && !fillsGap))) return 'ignored';

    if (chunk.type === 'cancel') {
      this.#partials.drop(id);
      this.#refused.delete(id);
      this.#finish(id, chunk.position, { message: undefined, priority });
      return 'taken';
    }
    const outcome = this.#refused.get(id) ?? assemble(this.#partials, chunk, this.admission);
    // A receiver that knows of no such service says that it is unreadable, so the wire has no other word.
    if (typeof outcome === 'string') return this.#refuse(id, outcome === 'unwanted' ? 'unreadable' : outcome);
    if (!mayHold && (!outcome || this.#mustWait(id, outcome.predecessor))) return this.#refuse(id, 'no-memory');
    if (outcome) this.#finish(id, outcome.predecessor, { message: outcome, priority });
    return 'taken';
  }

  #refuse(id: number, reason: RefusalReason): RefusalReason {
    this.#partials.drop(id);
    this.#refused.set(id, reason);
    return reason;
  }

  #mustWait(id: number, distance: number): boolean {
    return distance > 0 && (!this.#finished.has(id - distance) || this.#waiting.has(id - distance));
  }

  #finish(id: number, distance: number, entry: Waiting): void {
    const mustWait = this.#mustWait(id, distance);
    this.#finished.add(id);
    if (mustWait) {
      this.#waiting.set(id, entry);
      this.#successors.set(id - distance, id);
      this.#waitingBytes += costOf(entry);
      return;
    }
    for (;;) {
      if (entry.message) this.deliver(entry.message, entry.priority);
      const next = this.#successors.get(id);
      if (next === undefined) return;
      this.#successors.delete(id);
      id = next;
      entry = this.#waiting.get(id)!;
      this.#waiting.delete(id);
      this.#waitingBytes -= costOf(entry);
    }
  }
}

function costOf({ message }: Waiting): number {
  return (message?.data.length ?? 0) + BUFFER_COST;
}

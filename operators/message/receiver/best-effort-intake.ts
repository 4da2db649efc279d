import type { Priority } from '../message.js';
import { RangeSet } from '../../core/range-set.js';
import type { Chunk, RefusalReason } from '../wire/packet.js';
import { assemble, type Admission, type Deliver, type Verdict } from './intake.js';
import { Partials } from './partials.js';

const MAX_PARTIALS = 256;
const MAX_GAPS = 1024;

export type DiscardReason = RefusalReason | 'incomplete';

/** One session's best-effort messages: each is delivered at most once, as soon as it is whole. */
export class BestEffortIntake {
  readonly #partials = new Partials<number>();
  /** Delivered or given up. Lost messages leave gaps for ever, so the oldest are written off. */
  readonly #finished = new RangeSet(MAX_GAPS);

  constructor(
    private readonly admission: Admission,
    private readonly deliver: Deliver,
    private readonly onDiscard: (reason: DiscardReason) => void,
  ) {}

  get heldBytes(): number {
    return this.#partials.heldBytes;
  }

  take(chunk: Chunk, priority: Priority, mayHold: boolean): Verdict {
    if (chunk.type === 'cancel') return 'ignored';
    // A long message goes on though its number is written off. Symbols of a whole one are no duplicates, only spare.
    if (!this.#finished.isNew(chunk.id) && !this.#partials.get(chunk.id))
      return chunk.type === 'whole' ? 'duplicate' : 'taken';
    const outcome = assemble(this.#partials, chunk, this.admission);
    if (typeof outcome === 'object') {
      this.#finished.add(chunk.id);
      this.deliver(outcome, priority);
    } else if (outcome || !mayHold) this.#discard(chunk.id, outcome ?? 'no-memory');
    else if (this.#partials.count > MAX_PARTIALS) this.discardStalest();
    return 'taken';
  }

  /** Returns false if nothing is incomplete. */
  discardStalest(): boolean {
    const id = this.#partials.stalest;
    if (id !== undefined) this.#discard(id, 'incomplete');
    return id !== undefined;
  }

  #discard(id: number, reason: DiscardReason | 'unwanted'): void {
    this.#partials.drop(id);
    this.#finished.add(id);
    // The user has lost nothing by what was on its way to a group that it has left.
    if (reason !== 'unwanted') this.onDiscard(reason);
  }
}

import { Fifo } from '../../core/fifo.js';

/** Packets between requests, at least. Best-effort data needs answers only for its rate, so it asks less often. */
const MIN_SPACING = { assured: 6, bestEffort: 16 };
const MAX_SPACING = 64;
const PER_ROUND_TRIP = 4;
/** On the slowest links, assured data asks after this many milliseconds of the link's time, however few packets that was. */
const MAX_INTERVAL = 4000;

/** When the sender asks for an acknowledgement, and when one is overdue. The receiver needs no timer and no estimate. */
export class AckRequests {
  #packets = 0;
  #askedAt = -Infinity;
  /** The first answers come thick, since they show the link's rate. */
  #maxSpacing = 1;
  readonly #unanswered = new Fifo<{ number: number; dueAt: number }>();

  /** When the oldest request that has no answer should have had one. */
  get dueAt(): number {
    return this.#unanswered.peek()?.dueAt ?? Infinity;
  }

  /** Counts a packet, and says whether it is its turn to ask. `packetTime` is 0 while the rate is unknown. */
  isTurn(assured: boolean, now: number, roundTrip: number, packetTime: number): boolean {
    const packets = ++this.#packets;
    const elapsed = now - this.#askedAt;
    const spacing = assured ? MIN_SPACING.assured : MIN_SPACING.bestEffort;
    const isOverdue = assured && packets >= 2 && Math.max(elapsed, packets * packetTime) >= MAX_INTERVAL;
    if (packets >= this.#maxSpacing || isOverdue) return true;
    return packets >= spacing && elapsed >= Math.max(1, roundTrip / PER_ROUND_TRIP);
  }

  asked(number: number, now: number, dueAt: number): void {
    if (this.#packets >= this.#maxSpacing / 2)
      this.#maxSpacing = Math.min(Math.ceil(1.4 * this.#maxSpacing), MAX_SPACING);
    this.#packets = 0;
    this.#askedAt = now;
    this.#unanswered.push({ number, dueAt });
  }

  answered(largest: number): void {
    while ((this.#unanswered.peek()?.number ?? Infinity) <= largest) this.#unanswered.shift();
  }

  clear(): void {
    this.#unanswered.clear();
  }
}

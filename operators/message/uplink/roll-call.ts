import type { LinkHints } from '../control/path-model.js';

/** Answers that show a rate. */
const TRAIN = 8;
/** Bytes of an answer, before the carrier's headers. */
const ANSWER_SIZE = 16;

/** A first call that was answered. */
export interface Call {
  sentAt: number;
  size: number;
  roundTrip: number;
  /** How long it has waited, if it shares a link with the calls before it. */
  wait: number;
}

/** What the answers to first calls show. Calls that share a link come back spaced by it, and others as they left. */
export class RollCall {
  /** The quickest small and large calls. */
  readonly #quickest: (Call | undefined)[] = [];
  #train: { sentAt: number; at: number; roundTrip: number; answers: number; bytes: number } | undefined;

  constructor(
    private readonly mtu: number,
    private readonly hints: LinkHints,
    private readonly headers: number,
  ) {}

  /** How many times less the call has waited than it would have on a shared link. */
  lead(call: Call): number {
    const kind = Number(call.size > this.mtu / 2);
    const quickest = this.#quickest[kind];
    if (!quickest || call.roundTrip < quickest.roundTrip) this.#quickest[kind] = call;
    const { rate, delay } = this.hints;
    const bytes = call.size + ANSWER_SIZE + this.headers;
    const expected = rate === undefined || delay === undefined ? Infinity : 2 * delay + (bytes * 8000) / rate;
    const asExpected = call.wait / (Math.abs(call.roundTrip - expected) + 1);
    if (!quickest) return asExpected;
    return Math.max(asExpected, (call.wait - quickest.wait) / (Math.max(0, call.roundTrip - quickest.roundTrip) + 1));
  }

  /** Takes a call that had no lead. Gives the shared link, once that shows: its bytes a millisecond and round trip. */
  trail({ sentAt, size, roundTrip }: Call, now: number): { rate: number; roundTrip: number } | undefined {
    const train = this.#train;
    if (!train || sentAt > train.at) {
      this.#train = { sentAt, at: now, roundTrip, answers: 0, bytes: 0 };
      return undefined;
    }
    train.bytes += size;
    // Calls that left as far apart as they return show only how fast they were made.
    if (++train.answers < TRAIN || sentAt - train.sentAt > (now - train.at) / 2) return undefined;
    return { rate: train.bytes / Math.max(now - train.at, 1), roundTrip: train.roundTrip };
  }
}

import { PROBE_SIZE } from './address-book.js';

/** What is sent this soon after a packet came is likely an acknowledgement, which draws no answer. */
const REPLY_TIME = 500;
const MIN_PATIENCE = 1_000;
/** Bulk data is answered rarely on a slow link, and never if it is best-effort. */
const DATA_PATIENCE = 30_000;
const MAX_PATIENCE = 60_000;

/** Judges when a peer has been silent for so long that it may have restarted and lost our session. */
export class Silence {
  #heardAt = -Infinity;
  #unansweredSince = Infinity;
  #roundTrip = 0;
  #falseAlarms = 0;

  heard(now: number): void {
    this.#heardAt = now;
    this.#unansweredSince = Infinity;
    this.#falseAlarms = 0;
  }

  /** A peer that answers handshakes and nothing else is only listening, so it is asked less and less often. */
  shookHands(roundTrip: number | undefined): void {
    if (this.#unansweredSince !== Infinity) this.#falseAlarms++;
    this.#unansweredSince = Infinity;
    this.#roundTrip = roundTrip ?? this.#roundTrip;
  }

  /** Notes a packet going out, and says whether to offer a handshake beside it. */
  sent(size: number, now: number): boolean {
    if (this.#unansweredSince === Infinity) {
      if (now - this.#heardAt > REPLY_TIME) this.#unansweredSince = now;
      return false;
    }
    const patience = size > PROBE_SIZE ? DATA_PATIENCE : Math.max(MIN_PATIENCE, 4 * this.#roundTrip);
    return now - this.#unansweredSince >= Math.min(MAX_PATIENCE, patience * 2 ** this.#falseAlarms);
  }
}

import { PROBE_SIZE } from './address-book.js';

/** What is sent this soon after a packet came is likely an acknowledgement, which draws no answer. */
const REPLY_TIME = 500;
const MIN_PATIENCE = 1_000;
/** Bulk data is answered rarely on a slow link, and never if it is best-effort. */
const DATA_PATIENCE = 30_000;
const MAX_PATIENCE = 60_000;
/** A longer wait for a handshake's answer than this is no default, but says that the link is slow. */
const SLOW_LINK = 5_000;
/** On a shared channel a packet waits, its own burst takes as long, and its answer waits too. */
const WAITS = 3;

/** Judges when a peer has been silent for so long that it may have restarted and lost our session. */
export class Silence {
  #heardAt = -Infinity;
  #unansweredSince = Infinity;
  #roundTrip = 0;
  #falseAlarms = 0;
  /** When a handshake ended that took either a long round trip or an outage. The first answer after it tells which. */
  #inDoubtSince: number | undefined;

  /** Milliseconds, or 0 until it is known. */
  get roundTrip(): number {
    return this.#roundTrip;
  }

  heard(now: number): void {
    if (this.#inDoubtSince !== undefined)
      this.#roundTrip = slowOnly(Math.min(this.#roundTrip, now - this.#inDoubtSince));
    this.#inDoubtSince = undefined;
    this.#heardAt = now;
    this.#unansweredSince = Infinity;
    this.#falseAlarms = 0;
  }

  /** A peer that answers handshakes and nothing else is only listening, so it is asked less and less often. */
  shookHands(ours?: { took: number; endedAt: number; wasRepeated: boolean }): void {
    if (this.#unansweredSince !== Infinity) this.#falseAlarms++;
    this.#unansweredSince = Infinity;
    if (!ours) return;
    const { took, endedAt, wasRepeated } = ours;
    if (!wasRepeated) [this.#roundTrip, this.#inDoubtSince] = [took, undefined];
    else if (this.#roundTrip > 0) this.#roundTrip = Math.min(this.#roundTrip, took);
    else [this.#roundTrip, this.#inDoubtSince] = [slowOnly(took), endedAt];
  }

  /** Notes a packet going out, and says whether to offer a handshake beside it. */
  sent(size: number, now: number, retryAfter: number, channelWait = 0): boolean {
    if (this.#unansweredSince === Infinity) {
      if (now - this.#heardAt > REPLY_TIME) this.#unansweredSince = now;
      return false;
    }
    const patience = size > PROBE_SIZE ? DATA_PATIENCE : Math.max(MIN_PATIENCE, 4 * this.#roundTrip);
    // On a very slow link, no answer could have come within those limits.
    const least = Math.max(1.5 * this.#roundTrip, retryAfter > SLOW_LINK ? retryAfter : 0) + WAITS * channelWait;
    return now - this.#unansweredSince >= Math.max(least, Math.min(MAX_PATIENCE, patience * 2 ** this.#falseAlarms));
  }
}

/** A rough measure is of use only where the link is too slow for the defaults. */
function slowOnly(roundTrip: number): number {
  return roundTrip > SLOW_LINK ? roundTrip : 0;
}

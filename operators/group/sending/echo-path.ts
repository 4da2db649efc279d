import { timeBetween } from '../wire/stamp.js';

/** How long the least round trip stands for the path without a queue. */
const BASE_LIFETIME = 60_000;
/** A round trip below this share of the least is believed only when a later mark shows it again. */
const TOO_GOOD = 0.7;
/** Marks, and milliseconds at least, without an answer after which a member is taken to be switched off. */
const SILENT_MARKS = 3;
const SILENT_TIME = 900;

export interface Mark {
  number: number;
  sentAt: number;
  /** Totals when it went. */
  bytes: number;
  packets: number;
  /** How fast we really sent since the mark before it. */
  pace: number;
  answersNeeded: number;
}

interface Echo {
  mark: Mark;
  at: number;
  /** The member's count of our symbols. */
  symbols: number;
  /** The member's clock when the mark came. */
  stamp: number | undefined;
}

/** What one answering member has shown of its path. */
export class Path {
  /** Marks since its last answer. */
  missed = 0;
  last: Echo | undefined;
  /** How long the last mark queued on its way out. Without stamps all queueing is taken to be there. */
  outwardQueue = 0;

  #askedAt = Infinity;
  /** The least round trips of this stretch of time and of the one before. */
  #bases: [number, number] = [Infinity, Infinity];
  #baseUntil = -Infinity;
  #doubtedAt: number | undefined;

  /** The round trip without a queue. */
  get base(): number {
    return Math.min(...this.#bases);
  }

  ask(now: number): void {
    if (this.missed++ === 0) this.#askedAt = now;
  }

  isSilent(now: number): boolean {
    const roundTrip = this.last ? this.last.at - this.last.mark.sentAt : 0;
    return this.missed >= SILENT_MARKS && now - this.#askedAt > Math.max(SILENT_TIME, 3 * roundTrip);
  }

  answer(echo: Echo): void {
    const { at, mark } = echo;
    const roundTrip = at - mark.sentAt;
    const { last } = this;
    this.last = echo;
    this.missed = 0;
    this.#noteRoundTrip(roundTrip, echo);
    const stamped = echo.stamp !== undefined && last?.stamp !== undefined;
    const growth = stamped ? timeBetween(last.stamp!, echo.stamp!) - (mark.sentAt - last.mark.sentAt) : Infinity;
    // The round trip bounds it, so neither drift nor a leap of the member's clock can build up.
    this.outwardQueue = Math.max(0, Math.min(this.outwardQueue + growth, roundTrip - this.base));
  }

  #noteRoundTrip(roundTrip: number, { at, mark }: Echo): void {
    if (at >= this.#baseUntil) [this.#bases, this.#baseUntil] = [[Infinity, this.#bases[0]], at + BASE_LIFETIME];
    // A clock that stood still makes a round trip short, and every true one would then look like a queue.
    if (this.base < Infinity && roundTrip < TOO_GOOD * this.base && mark.sentAt < (this.#doubtedAt ??= at)) return;
    this.#doubtedAt = undefined;
    this.#bases[0] = Math.min(this.#bases[0], roundTrip);
  }
}

import type { RandomSource } from '../../core/random.js';
import type { PathModel } from '../control/path-model.js';

/** Probes without an answer after which no new assured data is sent, and after which the peer is unreachable. */
const SILENT_AFTER = 2;
const UNREACHABLE_AFTER = 4;
/** A peer is not called unreachable sooner, however short the round trip. */
const MIN_SILENCE = 3000;
const BACK_OFF = 1.5;
const INTERVAL = { known: 2000, unknown: 5000 };
const SHARE_OF_LINK = 1 / 20;
/** Chance lengthens a wait by up to this share, as an answer may need all of it. The longest wait can only be cut. */
const JITTER = 1 / 3;
const LEAST_CUT = 1 / 8;

/** The longest wait between probes of this size. It is longer where the round trip is, or where they would fill the link. */
export function longestWait(
  { capacity, roundTrip, emptyRoundTrip, queue, backQueue }: PathModel,
  size: number,
): number {
  if (!roundTrip.measured) return Math.max(INTERVAL.unknown, emptyRoundTrip);
  const thrifty = capacity > 0 ? Math.min(size / capacity / SHARE_OF_LINK, INTERVAL.unknown) : 0;
  return Math.max(INTERVAL.known, emptyRoundTrip + queue + backQueue, thrifty);
}

/** Whether a peer answers, and when to ask again. Back-off stops at a few seconds, so an outage's end is soon found. */
export class Contact {
  state: 'unknown' | 'reachable' | 'unreachable' = 'unknown';
  /** Probes since the last answer. */
  probes = 0;
  /** When the next probe follows the last. */
  retryAt = Infinity;
  /** When the first request went that has had no answer. */
  waitingSince = Infinity;
  #luck: number | undefined;

  constructor(private readonly random: RandomSource) {}

  /** Where in its spread the next probe falls, from 0 to 1. It stands until a probe has gone. */
  get luck(): number {
    return (this.#luck ??= this.random());
  }

  get silent(): boolean {
    return this.probes >= SILENT_AFTER;
  }

  asked(now: number): void {
    this.waitingSince = Math.min(this.waitingSince, now);
  }

  /**
   * Returns whether the peer has just become unreachable.
   * @param spread Milliseconds of chance that part two stations. More would only bring probes closer together.
   */
  probed(now: number, firstWait: number, longest: number, spread = Infinity): boolean {
    this.asked(now);
    const wait = Math.min(firstWait * BACK_OFF ** this.probes, longest);
    const most = Math.min(wait * (1 + JITTER), longest);
    const least = Math.min(wait, longest - Math.min(Math.max(spread, LEAST_CUT * longest), JITTER * longest));
    this.retryAt = now + (this.probes === 0 ? wait : least + this.random() * (most - least));
    this.#luck = undefined;
    const gone = ++this.probes >= UNREACHABLE_AFTER && now - this.waitingSince >= MIN_SILENCE;
    return gone && this.lose();
  }

  /** Returns whether that is news. */
  lose(): boolean {
    const news = this.state !== 'unreachable';
    this.state = 'unreachable';
    return news;
  }

  /** Returns whether the peer has just become reachable. */
  answered(): boolean {
    const news = this.state !== 'reachable';
    this.state = 'reachable';
    this.stopWaiting();
    return news;
  }

  stopWaiting(): void {
    this.probes = 0;
    this.retryAt = this.waitingSince = Infinity;
  }
}

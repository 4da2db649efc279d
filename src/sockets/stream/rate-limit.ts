import type { SchedulerLike } from 'rxjs';

/** Milliseconds of the rate that may go at once. Timers are no finer than this. */
const BURST = 4;

/** The size of a TCP packet: its headers, and the most data that it carries. */
export interface SegmentShape {
  headers: number;
  payload: number;
}

/** A ceiling in bit/s of IP packets, which the connections that share it take turns under. */
export class RateLimit {
  readonly #bytesPerMillisecond: number;
  #freeAt = -Infinity;

  constructor(
    rate: number,
    private readonly scheduler: SchedulerLike,
  ) {
    this.#bytesPerMillisecond = rate / 8000;
  }

  /** Whether a booking made now would not have to wait. */
  get free(): boolean {
    return this.#freeAt <= this.scheduler.now();
  }

  /** The most data to book at once: whole segments, so that pacing adds no packets. */
  quantum({ headers, payload }: SegmentShape): number {
    return Math.max(1, Math.floor((this.#bytesPerMillisecond * BURST) / (headers + payload))) * payload;
  }

  /** Books the air time of `size` bytes of data, and returns the time at which they may go. */
  book(size: number, { headers, payload }: SegmentShape): number {
    // Starting a little in the past makes up for a timer that fired late.
    const start = Math.max(this.#freeAt, this.scheduler.now() - BURST);
    this.#freeAt = start + (size + Math.ceil(size / payload) * headers) / this.#bytesPerMillisecond;
    return start;
  }
}

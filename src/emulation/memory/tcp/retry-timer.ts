import type { SchedulerLike } from 'rxjs';
import { Alarm } from '../../../../operators/core/clock.js';

// Linux's defaults, in milliseconds.
const FIRST_TIMEOUT = 1_000;
const SMALLEST_MARGIN = 200;
const LONGEST_TIMEOUT = 120_000;
const PROBES = 8;

/** Says when to try again while an answer is awaited, backing off as RFC 6298 does, and when to give up. */
export class RetryTimer {
  /** Smoothed, in milliseconds. It is 0 before the first sample. */
  roundTripTime = 0;

  readonly #alarm: Alarm;
  #variation = 0;
  #timeout = FIRST_TIMEOUT;
  #interval = 0;
  #backsOff = true;
  #giveUpAt = Infinity;

  constructor(
    private readonly scheduler: SchedulerLike,
    retry: () => void,
    giveUp: () => void,
  ) {
    this.#alarm = new Alarm(scheduler, () => {
      if (scheduler.now() >= this.#giveUpAt) return giveUp();
      if (this.#backsOff) this.#interval = Math.min(2 * this.#interval, LONGEST_TIMEOUT);
      this.#arm(this.#interval);
      retry();
    });
  }

  sample(roundTrip: number): void {
    const first = this.roundTripTime === 0;
    this.#variation = first ? roundTrip / 2 : (3 * this.#variation + Math.abs(this.roundTripTime - roundTrip)) / 4;
    this.roundTripTime = first ? roundTrip : (7 * this.roundTripTime + roundTrip) / 8;
    this.#timeout = this.roundTripTime + Math.max(SMALLEST_MARGIN, 4 * this.#variation);
  }

  /** Begins a wait that fails after `patience`. Retries back off from one timeout, or come evenly after `silence`. */
  start(patience: number, silence?: number): void {
    this.#giveUpAt = this.scheduler.now() + patience;
    this.#backsOff = silence === undefined;
    this.#interval = silence === undefined ? this.#timeout : Math.max(FIRST_TIMEOUT, (patience - silence) / PROBES);
    this.#arm(silence ?? this.#timeout);
  }

  stop(): void {
    this.#alarm.cancel();
  }

  #arm(wait: number): void {
    this.#alarm.set(Math.min(this.#giveUpAt, this.scheduler.now() + wait));
  }
}

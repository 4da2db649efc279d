import { TICKS_PER_MS } from '../wire/records.js';

/** Few enough that the two clocks cannot drift far apart meanwhile. */
const READINGS = 8;
const MAX_AGE = 30_000;

/**
 * The controller's clock as it reaches the worker: late by the way back, on the quickest of the recent tallies. The
 * controller subtracts a stamp from its own clock and has a round trip, whatever the two clocks show.
 */
export class ControllerClock {
  #readings: { at: number; offset: number }[] = [];
  #offset = 0;

  read(ticks: number, now: number): void {
    const recent = this.#readings.slice(1 - READINGS).filter(({ at }) => now - at <= MAX_AGE);
    this.#readings = [...recent, { at: now, offset: ticks / TICKS_PER_MS - now }];
    this.#offset = Math.max(...this.#readings.map(({ offset }) => offset));
  }

  stamp(now: number): number {
    return Math.round((now + this.#offset) * TICKS_PER_MS) >>> 0;
  }
}

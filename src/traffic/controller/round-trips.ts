import { ROUND_TRIP_CODES, roundTripCode } from '../wire/round-trip-code.js';

/** The percentiles of any number of round trips, to 1%, in 10 KiB. */
export class RoundTrips {
  readonly #counts = new Uint32Array(ROUND_TRIP_CODES);
  #total = 0;

  add(milliseconds: number): void {
    this.#counts[roundTripCode(milliseconds)]!++;
    this.#total++;
  }

  /** The code of the least round trip that this share of all are within, or 0 if there are none. */
  percentile(share: number): number {
    let wanted = Math.max(1, Math.ceil(share * this.#total));
    return Math.max(
      0,
      this.#counts.findIndex((count) => (wanted -= count) <= 0),
    );
  }
}

/** One more than the code of the longest round trip, about 36 hours. */
export const ROUND_TRIP_CODES = 2560;

/** A round trip on a logarithmic scale with steps of 1%, so that any takes two bytes. Code 0 stands for none. */
export function roundTripCode(milliseconds: number): number {
  return Math.min(Math.round(100 * Math.log(Math.max(milliseconds * 1000, 10))), ROUND_TRIP_CODES - 1);
}

export function roundTripOf(code: number): number {
  return Math.exp(Math.min(code, ROUND_TRIP_CODES - 1) / 100) / 1000;
}

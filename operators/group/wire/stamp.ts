const UNIT = 4;
const COUNT = 2 ** 16;
/** A stamp is coarser than the clock, so a time that is worked out from one may be this much too early. */
export const STAMP_SLACK = 10;

/** A member's clock in two bytes. */
export function stampOf(now: number): number {
  return Math.floor(now / UNIT) & (COUNT - 1);
}

/** Milliseconds from one stamp to a later one of the same clock, up to 262 s. */
export function timeBetween(earlier: number, later: number): number {
  return ((later - earlier + COUNT) % COUNT) * UNIT;
}

import { SLOT, type Timing } from '../../radio/timing.js';

/** The first repeat of a call is spread over so many calls' lengths, and each later one over a multiple of that. */
const FIRST_SPREAD = 2;
const GROWTH = 3;
/** The spread stops growing at so many turnarounds, and then follows a long silence up to so many longest transmissions. */
const USUAL_LIMIT = 10;
const SHARE_OF_SILENCE = 1 / 8;
const LAST_LIMIT = 4;

/**
 * Over how many milliseconds the next try is spread, after `calls` that have had no answer. A call may have met another,
 * or a burst that it cannot hear and has damaged. With none, it is the end of our own turn that went missing.
 */
export function retrySpread({ call, turnaround, longest }: Timing, calls: number, silence: number): number {
  if (calls === 0) return SLOT;
  const limit = Math.min(Math.max(USUAL_LIMIT * turnaround, SHARE_OF_SILENCE * silence), LAST_LIMIT * longest);
  return Math.min(FIRST_SPREAD * call * GROWTH ** (calls - 1), limit);
}

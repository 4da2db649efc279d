import type { Exchange, Exchanges } from './exchanges.js';
import { median } from './statistics.js';

/** Milliseconds. */
export interface Turnaround {
  keyUp: number;
  /** Without key-ups, waits for the channel and time on the air. */
  roundTrip: number;
  jitter: number;
}

/** Milliseconds on the air. */
export interface AirTimes {
  /** Of a probe and its query. */
  mark: number;
  answer: number;
}

/** A station keys up at once about every other time, so that among these one most likely did, each way. */
const PLAIN_EXCHANGES = 5;
const FEWEST_JOINED = 4;
const MOST_TRIES = 40;
/** A shorter time tells nothing through the noise of two machines. */
const LEAST_TESTED = 15;
/** With delay spread evenly over ± jitter, half of the gaps between two packets change by less than this many. */
const MEDIAN_CHANGE = 2 - Math.SQRT2;

/** A second mark, which joins the transmission of the first if the key-up is longer than `tested`. */
interface Trial {
  tested: number;
  /** How much later than right behind the first it arrived. */
  late: number;
}

/**
 * Tells the key-up from the delay, which a round trip shows only as a sum. A packet that is handed over before the one
 * ahead has left the air arrives right behind it, and a later one pays a key-up of its own. The search is for the wait
 * at which that changes. `undefined` if the link does not behave so.
 */
export async function findKeyUp(exchanges: Exchanges, air: AirTimes): Promise<Turnaround | undefined> {
  const plain = (): number => exchanges.all.filter(({ first, last, quiet }) => quiet && first === last).length;
  for (let tries = 0; tries < MOST_TRIES / 2 && plain() < PLAIN_EXCHANGES; tries++) await exchanges.run();
  if (plain() === 0) return undefined;

  const paired = new Set<Exchange>();
  for (let tries = 0; ; tries++) {
    const { all } = exchanges;
    const firsts = all.filter(({ quiet }) => quiet).map(({ first }) => first);
    // The clocks' offset is in both, with opposite signs.
    const out = Math.min(...firsts.map(({ sent, arrived }) => arrived - sent));
    const back = Math.min(...firsts.map(({ arrived, answered }) => answered - arrived));
    const oneWay = (out + back - air.mark - air.answer) / 2;
    if (!Number.isFinite(oneWay)) return undefined;

    const telling = all.filter((each) => paired.has(each)).flatMap((each) => trialOf(each, out, air) ?? []);
    // A transmission of its own makes a mark late by a whole key-up, however short the time that was tested.
    const low = Math.max(0, ...telling.filter(({ tested, late }) => late < tested / 2).map(({ tested }) => tested));
    const joined = telling.filter(({ tested, late }) => late < Math.max(tested, low) / 2);
    const refuted = Math.min(...telling.filter((trial) => !joined.includes(trial)).map(({ tested }) => tested));
    const high = Math.min(refuted, oneWay);
    const step = Math.max(15, 0.04 * high);
    // A key-up lets every packet join that comes in time. Jitter lets some.
    if (high < Math.max(LEAST_TESTED, low / 2)) return undefined;

    const found = high - low <= 2 * step;
    if ((found && joined.length >= FEWEST_JOINED) || tries === MOST_TRIES) {
      if (joined.length < FEWEST_JOINED / 2) return undefined;
      const usual = median(joined.map(({ late }) => late));
      const jitter = median(joined.map(({ late }) => Math.abs(late - usual))) / MEDIAN_CHANGE;
      const keyUp = found && refuted > oneWay ? Math.max(low, high) : (low + high) / 2;
      return { keyUp, roundTrip: 2 * Math.max(0, oneWay - keyUp), jitter };
    }
    // Most channels have no delay to speak of, so the search starts at the top.
    const next = found ? 0.7 * high : refuted > oneWay ? high - step : (low + high) / 2;
    const exchange = await exchanges.run(air.mark + Math.max(next, LEAST_TESTED + 5));
    if (exchange) paired.add(exchange);
  }
}

/** `quickest` is the way out of a packet that did not wait for the channel. A long wait spoils a trial. */
function trialOf({ first, last }: Exchange, quickest: number, air: AirTimes): Trial | undefined {
  const waited = first.arrived - first.sent - quickest;
  const tested = last.sent - first.sent - air.mark - waited;
  const late = last.arrived - first.arrived - air.mark;
  return tested >= Math.max(LEAST_TESTED, waited) ? { tested, late } : undefined;
}

import type { Arrivals, Train } from './prober.js';
import { clamp } from './statistics.js';

export interface RateSearch {
  send(train: Train): Promise<Arrivals>;
  smallest: number;
  mtu: number;
  jitter: number;
  /** The rate that no train exceeds. */
  ceiling: number;
}

const FIRST_RATE = 4000;
const RAMP = 4;

/** Enough over the estimate to keep the link busy, and little enough that its queue mostly holds the excess. */
const OVERDRIVE = 1.3;
/** The extra loss that is put down to chance, at most. A queue that takes none of the excess drops twice as much. */
const MOST_CHANCE = 0.12;
const MOST_TRAINS = 8;
const ENOUGH_TIME = 8000;

/** Short trains, each four times as fast as the last, until one comes out clearly slower than it went in. */
export async function roughRate(search: RateSearch, loss: number): Promise<number> {
  for (let rate = Math.min(FIRST_RATE, search.ceiling); ; rate = Math.min(rate * RAMP, search.ceiling)) {
    const arrivals = await search.send(trainAt(search, rate, Math.max(250, 8 * search.jitter), 8));
    const through = rateOf(arrivals, loss) ?? rate / RAMP;
    if (through < 0.6 * rate || rate === search.ceiling) return Math.min(through, rate);
  }
}

/** The share lost of small packets that leave the link room to spare, so that no queue overflows. */
export async function measureLoss(search: RateSearch, rough: number): Promise<{ loss: number; packets: number }> {
  const bits = search.smallest * 8;
  const perSecond = Math.min((0.7 * rough) / bits, 1000);
  const count = Math.ceil(clamp(perSecond * 20, 20, 3000));
  const arrivals = await search.send({ size: search.smallest, count, rate: perSecond * bits });
  return { loss: Math.max(0, 1 - arrivals.count / arrivals.sent), packets: arrivals.sent };
}

/** The rate of long trains that fill the link. `exact` is false if none could. */
export async function fineRate(
  search: RateSearch,
  rough: number,
  loss: number,
): Promise<{ rate: number; exact: boolean; steady: boolean }> {
  const rates: number[] = [];
  let [estimate, reached, spent] = [rough, 0, 0];
  for (let trains = 0; trains < MOST_TRAINS && !agree(rates) && spent < ENOUGH_TIME; trains++) {
    const rate = Math.min(OVERDRIVE * estimate, search.ceiling);
    const duration = clamp((400 * sizeAt(search, rate) * 8000) / rate, Math.max(1000, 40 * search.jitter), 15_000);
    const arrivals = await search.send(trainAt(search, rate, duration, 16));
    const through = rateOf(arrivals, loss);
    if (through === undefined) continue;
    reached = Math.max(reached, Math.min(through, arrivals.offered));
    if (through < 0.92 * arrivals.offered) {
      rates.push(through);
      [estimate, spent] = [secondBest(rates), spent + duration];
    } else if (rate === search.ceiling) break;
    else estimate = 1.5 * through;
  }
  if (rates.length === 0) return { rate: reached || rough, exact: false, steady: true };
  return { rate: secondBest(rates), exact: true, steady: Math.min(...rates) > 0.85 * Math.max(...rates) };
}

/**
 * The rate at which the link carried a train. A packet lost in the air has used the link and one dropped by a full
 * queue has not, so the gaps count as carried only while the link's own `loss` explains them.
 */
function rateOf({ size, count, indexSpan, timeSpan }: Arrivals, loss: number): number | undefined {
  if (count < 2) return undefined;
  const missing = 1 - (count - 1) / indexSpan;
  const chance = Math.min(3 * Math.sqrt((loss * (1 - loss)) / indexSpan) + 3 / indexSpan, MOST_CHANCE);
  const carried = missing <= loss + chance ? indexSpan : (count - 1) / (1 - loss);
  return (carried * size * 8000) / Math.max(timeSpan, 0.01);
}

/** A busy machine often makes a train look slower than the link, and now and then makes one look faster. */
function secondBest(rates: number[]): number {
  return rates.toSorted((a, b) => b - a)[rates.length > 2 ? 1 : 0]!;
}

/** Whether the two best trains are within 2% of each other. */
function agree(rates: number[]): boolean {
  return rates.filter((rate) => rate > 0.98 * Math.max(...rates)).length > 1;
}

/** 512 bytes, but smaller to have four packets a second, and larger to have no more than a thousand. */
function sizeAt({ smallest, mtu }: RateSearch, rate: number): number {
  return Math.round(clamp(clamp(512, rate / 8000, rate / 32), smallest, mtu));
}

function trainAt(search: RateSearch, rate: number, duration: number, fewest: number): Train {
  const size = sizeAt(search, rate);
  return { size, rate, count: Math.max(fewest, Math.ceil((rate * duration) / (size * 8000))) };
}

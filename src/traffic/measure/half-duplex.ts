import { clump, CLUMP_BYTES, carriedRate } from './channel-rate.js';
import type { Exchanges } from './exchanges.js';
import { LONGEST_QUEUE, type Prober, type Train } from './prober.js';
import { clamp } from './statistics.js';

/** A little under the shortest key-up that is looked for. */
const LEAST_KEY_UP = 40;
/** How closely a link without key-up or jitter keeps the gap between two packets. */
const GAP_KEPT = 8;
const GAP_TRIES = 6;

/** A faster link is not tested: no radio with such a key-up is as fast, and filling it would cost too much. */
const FASTEST_CHANNEL = 5e6;
/** The air time from which a clump gives a rough rate. */
const ROUGH_TIME = 200;
/** Every fast channel carries packets of this size. */
const FILLER = 256;

/** A little under the shortest limit on a transmission that is allowed for. */
export const SHORTEST_BURST = 2900;
/** Fits in that after a key-up of 1.5 s. */
const SHORT_HOLD = 1100;
/** An answer that is this much later than another was held back. */
const HELD = 400;
const HOLDS = 3;
const HOLD_TRIES = 16;

/**
 * Whether the link may have a key-up. If so, a packet that follows another closely goes in the same transmission, and
 * the gap between them closes. Most links keep it, and this costs them three round trips.
 */
export async function mayKeyUp(prober: Prober, ceiling: number): Promise<boolean> {
  if (prober.conversation.roundTrip < 2 * LEAST_KEY_UP) return false;
  const size = prober.smallest;
  let gap: number | undefined;
  for (let [tries, kept] = [0, 0]; tries < GAP_TRIES; tries++) {
    const { count, offered, timeSpan } = await prober.send({
      size,
      count: 2,
      rate: gap ? (size * 8000) / gap : ceiling,
    });
    if (count < 2) continue;
    if (gap === undefined) gap = timeSpan + LEAST_KEY_UP;
    else if (Math.abs(timeSpan - (size * 8000) / offered) > GAP_KEPT) return true;
    else if (++kept === 2) return false;
  }
  return true;
}

/** The rate, roughly, from ever longer clumps. `undefined` for a link that is too fast or too lossy to test. */
export async function roughChannelRate(prober: Prober, ceiling: number): Promise<number | undefined> {
  for (let [tries, bytes] = [0, 3 * prober.smallest]; tries < 8; tries++) {
    const size = bytes > 16 * FILLER ? fillerSize(prober) : prober.smallest;
    const arrivals = await prober.send(clump(size, bytes, ceiling));
    const rate = carriedRate(arrivals);
    if (rate === undefined) continue;
    if (arrivals.timeSpan >= ROUGH_TIME || bytes >= CLUMP_BYTES) return rate > FASTEST_CHANNEL ? undefined : rate;
    bytes = Math.min(bytes * Math.min(8, (1.5 * ROUGH_TIME) / arrivals.timeSpan), CLUMP_BYTES);
  }
  return undefined;
}

/**
 * Whether the controller cannot answer while we send. It is asked at the head and at the tail of a train. On a
 * full-duplex link the answers come as far apart as the questions arrived, however thin or long the way back.
 */
export async function holdsAnswers(
  prober: Prober,
  exchanges: Exchanges,
  rate: number,
  ceiling: number,
): Promise<boolean> {
  const oneWay = prober.quickest / 2;
  // The first question may be on its way for all of `oneWay`. But if that is key-up, only a shorter train fits a burst.
  const sure = Math.max(SHORT_HOLD, oneWay + 900);
  let duration = clamp(SHORTEST_BURST - oneWay, SHORT_HOLD, sure);
  let [held, doubts, prompt] = [0, 0, 0];
  for (let tries = 0; tries < HOLD_TRIES && held < HOLDS; tries++) {
    const train = filler(prober, rate, ceiling, duration, oneWay);
    await prober.settle();
    const exchange = await exchanges.run(train);
    if (!exchange || exchange.repeated) {
      // On a lossy link, two prompt answers come much sooner than a whole exchange.
      const usual = Math.min(prober.quickest, prober.conversation.roundTrip);
      if (held > 0 || train.count === 0 || exchanges.firstWait >= usual + HELD) continue;
      if (duration < sure) duration = sure;
      else if (++prompt === 2) return false;
      continue;
    }
    const { first, last } = exchange;
    const apart = last.arrived - first.arrived;
    const gained = apart - (last.answered - first.answered);
    // Where the two marks alone outlast a burst, the last query may wait for the first answer and a key-up of its own.
    const split = train.count === 0 && oneWay + apart > SHORTEST_BURST && -gained > oneWay / 2;
    if (split || gained > clamp(apart / 3, HELD / 2, HELD)) held++;
    else if (duration < sure) duration = sure;
    else if (++doubts === 2 || (held === 0 && gained < HELD / 2)) return false;
  }
  return held > 2 * doubts;
}

/** A train that, with a mark, keeps the channel busy for `duration`. */
function filler(prober: Prober, rate: number, ceiling: number, duration: number, oneWay: number): Train {
  const bytes = (rate * duration) / 8000 - 2 * prober.smallest;
  const size = bytes > 32 * FILLER ? fillerSize(prober) : prober.smallest;
  if (bytes <= CLUMP_BYTES) return { size, count: Math.max(0, Math.floor(bytes / size)), rate: ceiling };
  // No queue holds it all, so it must still be coming when the key-up is over, which is within `oneWay`.
  const feeding = Math.max(duration / 1.2, oneWay + duration - (LONGEST_QUEUE * 8000) / rate);
  const pace = Math.min(1.2 * rate, ceiling);
  return { size, count: Math.ceil((pace * feeding) / 8000 / size), rate: pace };
}

function fillerSize({ smallest, largest }: Prober): number {
  return Math.max(smallest, Math.min(FILLER, largest));
}

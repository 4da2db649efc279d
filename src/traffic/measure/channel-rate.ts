import type { Arrivals, Prober, Train } from './prober.js';
import { clamp, median } from './statistics.js';

/** The most that is handed to a radio at once. What its queue cannot hold is lost at the tail, which harms nothing. */
export const CLUMP_BYTES = 12_000;

/** Packets that start within this time of each other share a burst of 3 s, even after a key-up of 1.5 s. */
const ONE_BURST = 1300;
const MOST_CLUMPS = 7;

/** Loss is counted in as many packets as fit the usual time, within these bounds, and never for longer than the most. */
const LOSS_TIME = { usual: 12_000, most: 30_000 };
const LOSS_PACKETS = { fewest: 200, most: 1000 };

/** Probes that are handed over at once, so that a radio sends them back to back. */
export function clump(size: number, bytes: number, ceiling: number): Train {
  return { size, count: Math.max(2, Math.round(bytes / size)), rate: ceiling };
}

/** The rate at which a clump arrived. A packet that is missing between two others has used the air. */
export function carriedRate({ size, count, indexSpan, timeSpan }: Arrivals): number | undefined {
  return count < 2 ? undefined : (indexSpan * size * 8000) / Math.max(timeSpan, 0.01);
}

/** The rate within one transmission: the channel's own, which no key-up lowers. */
export async function channelRate(
  prober: Prober,
  { rough, mtu, ceiling }: { rough: number; mtu: number; ceiling: number },
): Promise<{ rate: number; steady: boolean }> {
  // Large packets, so that a radio's framing counts for little. The first only starts the clock, and is small.
  const size = Math.min(mtu, Math.round(clamp(rough / 8, 256, 512)));
  const bytes = clamp((rough * ONE_BURST) / 8000 - prober.smallest, 0, CLUMP_BYTES - size);
  const train = { size, count: 2 + Math.floor(bytes / size), rate: ceiling, firstSize: prober.smallest };
  const rates: number[] = [];
  const agree = (): boolean => rates.length > 1 && Math.max(...rates) < 1.01 * Math.min(...rates);
  for (let clumps = 0; clumps < MOST_CLUMPS && !agree(); clumps++) {
    // A repeated query would take part of the burst.
    await prober.settle();
    const rate = carriedRate(await prober.send(train));
    // One that is much slower was cut in two by a key-up.
    if (rate !== undefined && rate > 0.7 * rough) rates.push(rate);
  }
  if (rates.length === 0) return { rate: rough, steady: false };
  // A socket that is told too low a rate lets its radio run dry, and one told too high only queues a little.
  const rate = rates.toSorted((a, b) => a - b)[Math.round(0.65 * (rates.length - 1))]!;
  return { rate, steady: median(rates.map((each) => Math.abs(each / rate - 1))) < 0.05 };
}

/** The share lost of small packets. The two ends of a clump are left out, so that a full queue is not counted. */
export async function channelLoss(
  prober: Prober,
  rate: number,
  ceiling: number,
): Promise<{ loss: number; packets: number }> {
  const size = prober.bare;
  const within = (time: number): number => (rate * time) / 8000 / size;
  const wanted = clamp(
    within(LOSS_TIME.usual),
    Math.min(LOSS_PACKETS.fewest, within(LOSS_TIME.most)),
    LOSS_PACKETS.most,
  );
  const clumps = Math.ceil((wanted * size) / CLUMP_BYTES);
  let [packets, lost] = [0, 0];
  for (let sent = 0; sent < clumps; sent++) {
    const { count, indexSpan } = await prober.send(clump(size, (wanted * size) / clumps, ceiling));
    if (count < 2) continue;
    packets += indexSpan - 1;
    lost += indexSpan + 1 - count;
  }
  return { loss: packets > 0 ? lost / packets : 1, packets };
}

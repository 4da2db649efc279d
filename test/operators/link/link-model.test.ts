import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { seededRandom } from '../../../operators/core/random.js';
import { LinkModel } from '../../../operators/link/link-model.js';
import { resolveLinkSettings, type LinkOptions } from '../../../operators/link/link-settings.js';
import { Timetable } from '../../../operators/link/timetable.js';

/** Offers `count` packets `gap` apart, and gives each one's arrival times. */
function offer(options: LinkOptions, count: number, { gap = 0, size = 500 } = {}) {
  const model = new LinkModel(options, seededRandom(1), 0);
  const arrivals = Array.from({ length: count }, (_, index) => {
    const times: number[] = [];
    model.carry(index * gap, size, 0, (at) => times.push(at));
    return times;
  });
  return { model, arrivals };
}

const share = (arrivals: number[][], copies: number) =>
  arrivals.filter((times) => times.length === copies).length / arrivals.length;

function meanBurst(arrivals: number[][]) {
  const bursts = arrivals.filter((times, index) => times.length === 0 && arrivals[index - 1]?.length !== 0);
  return (share(arrivals, 0) * arrivals.length) / bursts.length;
}

describe('the link model', () => {
  test('a packet waits for those before it, takes its air time, then travels', () => {
    expect(offer({ rate: 10_000, delay: 100 }, 3).arrivals).toEqual([[500], [900], [1300]]);
  });

  test('an idle link saves up no credit', () => {
    expect(offer({ rate: 10_000 }, 2, { gap: 10_000 }).arrivals).toEqual([[400], [10_400]]);
  });

  test('a lost packet still takes its air time', () => {
    const { arrivals } = offer({ rate: 10_000, loss: 0.5 }, 30);
    expect(share(arrivals, 0)).toBeGreaterThan(0.2);
    arrivals.forEach((times, index) => expect(times).toEqual(times.length ? [400 * (index + 1)] : []));
  });

  test.each([
    [{ profile: 'narrowband' }, 32],
    [{ profile: 'satcom' }, 68],
    [{ profile: 'satcom', queue: 1700 }, 3],
    [{ rate: 8000, queue: 0 }, 1],
  ] as const)('the queue of %o takes %i packets of a burst', (options, taken) => {
    const { model, arrivals } = offer(options, 100);
    expect(arrivals.findIndex((times) => times.length === 0)).toBe(taken);
    expect(model.stats).toMatchObject({ packets: 100, bytes: 50_000, overflowed: 100 - taken, lost: 0 });
  });

  test('a packet over the MTU is dropped, counted, and takes no air time', () => {
    const model = new LinkModel({ profile: 'narrowband' }, seededRandom(1), 0);
    const times: number[] = [];
    expect(model.carry(0, 513, 184, (at) => times.push(at))).toBe('oversized');
    expect(model.carry(0, 512, 0, (at) => times.push(at))).toBeUndefined();
    expect(times).toEqual([756]);
    expect(model.stats).toMatchObject({ oversized: 1, largest: 513, tos: { 0: 1, 184: 1 } });
  });

  test('independent loss has its share and no bursts', () => {
    const { arrivals } = offer({ loss: 0.05 }, 50_000);
    expect(share(arrivals, 0)).toBeCloseTo(0.05, 2);
    expect(meanBurst(arrivals)).toBeCloseTo(1 / 0.95, 1);
  });

  test('burst loss has its share and its mean length', () => {
    const { arrivals } = offer({ burstLoss: 0.2, burstLength: 8 }, 200_000);
    expect(share(arrivals, 0)).toBeCloseTo(0.2, 1.7);
    expect(meanBurst(arrivals)).toBeCloseTo(8, 0);
  });

  test('each state of the Gilbert-Elliott chain has its own loss', () => {
    const { arrivals } = offer({ loss: 0.02, burstLoss: 0.05, burstLength: 200, burstDensity: 0.5 }, 200_000);
    const afterTwoLost = arrivals.filter((_, at) => arrivals[at - 1]?.length === 0 && arrivals[at - 2]?.length === 0);
    expect(share(arrivals, 0)).toBeCloseTo(0.069, 1.5);
    expect(share(afterTwoLost, 0)).toBeCloseTo(0.5, 1);
    expect(() => offer({ burstLoss: 0.3, burstDensity: 0.5 }, 1)).toThrow('at least twice burstLoss');
  });

  test('a seed gives the bursts that it gave at the release', () => {
    const { arrivals } = offer({ loss: 0.1, burstLoss: 0.3 }, 60);
    expect(arrivals.map((times) => times.length).join('')).toBe(
      '100000011011000000101101100000000000000000111111110111111001',
    );
  });

  test('duplication has its share', () => {
    const { model, arrivals } = offer({ duplicate: 0.1 }, 50_000);
    expect(share(arrivals, 2)).toBeCloseTo(0.1, 2);
    expect(model.stats.duplicated).toBe(arrivals.flat().length - 50_000);
  });

  test('jitter spans its range and keeps the order', () => {
    const apart = offer({ delay: 500, jitter: 150 }, 2000, { gap: 1000 }).arrivals;
    const delays = apart.map(([at], index) => at - index * 1000);
    expect(Math.min(...delays)).toBeCloseTo(350, -0.5);
    expect(Math.max(...delays)).toBeCloseTo(650, -0.5);
    const close = offer({ delay: 500, jitter: 150 }, 2000, { gap: 1 }).arrivals.flat();
    expect(close).toEqual(close.toSorted((a, b) => a - b));
  });

  test('a reordered packet is overtaken, even on a slow link', () => {
    const { model, arrivals } = offer({ rate: 10_000, reorder: 0.1 }, 5000, { gap: 400 });
    const overtaken = arrivals.filter(([at], index) => at > arrivals[index + 1]?.[0]).length;
    expect(model.stats.reordered / 5000).toBeCloseTo(0.1, 1.7);
    expect(overtaken / model.stats.reordered).toBeGreaterThan(0.85);
  });

  test('an outage takes exactly the packets that enter during it', () => {
    const outages = [
      { start: 2, duration: 2 },
      { start: 10, duration: 1, every: 4 },
    ];
    const { arrivals } = offer({ delay: 100, outages }, 20, { gap: 1 });
    expect(arrivals.flatMap((times, index) => (times.length ? [] : [index]))).toEqual([2, 3, 10, 14, 18]);
  });

  test('a change keeps the other options, and a refused one changes nothing', () => {
    const { model } = offer({ profile: 'cnr', delay: 7 }, 0);
    model.configure({ loss: 0, outages: [{ start: 0, duration: 5 }] }, 1000);
    expect(() => model.configure({ delay: 9, loss: 2 }, 1000)).toThrow('loss');
    expect(model.settings).toMatchObject({ rate: 10_000, delay: 7, loss: 0, mtu: 512 });
    expect([model.isDown(1004), model.isDown(1005)]).toEqual([true, false]);
  });

  test.each([
    [{ profile: 'vhf' }, 'profile must be one of cnr'],
    [{ rate: 0 }, 'rate must be'],
    [{ delay: -1 }, 'delay must be'],
    [{ loss: 5 }, 'loss must be a number from 0 to 1, not 5'],
    [{ loss: '0.1' }, 'loss must be'],
    [{ jitter: NaN }, 'jitter must be'],
    [{ burstLoss: 0.9 }, 'burstLoss must be'],
    [{ mtu: 10 }, 'mtu must be'],
    [{ outages: { start: 1, duration: 1 } }, 'outages must be a list'],
    [{ outages: [{ start: 1 }] }, "an outage's duration"],
    [{ outages: [{ start: 1, duration: 5, every: 2 }] }, "an outage's interval"],
  ])('refuses %o', (options, message) => {
    expect(() => resolveLinkSettings(options as LinkOptions)).toThrow(message);
  });
});

test('a timetable gives what was not removed, by time and then in the order added', () => {
  const plan = fc.array(fc.record({ at: fc.nat(20), removed: fc.boolean() }), { maxLength: 200, size: 'max' });
  fc.assert(
    fc.property(plan, (items) => {
      const table = new Timetable<number>();
      const entries = items.map(({ at }, index) => table.add(at, index));
      const removed = entries.filter(({ item }) => items[item].removed);
      for (const entry of [...removed, ...removed]) table.remove(entry);
      const expected = entries.filter(({ item }) => !items[item].removed).sort((a, b) => a.at - b.at);
      expect(Array.from({ length: table.size }, () => table.take()!.item)).toEqual(expected.map(({ item }) => item));
      expect(table.nextAt).toBe(Infinity);
    }),
    { seed: 1 },
  );
});

import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { RateControl } from '../../../operators/message/control/rate-control.js';
import { answersTo, fixed, tap } from './by-hand.js';
import { FAR, NEAR, onLink, TO } from './world.js';

const flood = (sender) => void sender.send(Buffer.alloc(2e6), TO).catch(() => {});
const median = (values: number[]) => values.toSorted((a, b) => a - b)[values.length >> 1];

describe('a rate that is told is never exceeded by', () => {
  /** The rate is used, and no second holds more than its 300 bytes and the packet that begins as it ends. */
  const expectWithinRate = (packets) => {
    const bytesOf = (some) => some.reduce((sum, { size }) => sum + size, 0);
    const seconds = packets.map((first) => packets.filter(({ at }) => at >= first.at && at < first.at + 990));
    expect(bytesOf(packets)).toBeGreaterThan(2000);
    expect(Math.max(...seconds.map((second) => bytesOf(second.slice(0, -1))))).toBeLessThanOrEqual(301);
  };

  test('acknowledgements', () =>
    onLink(
      {},
      async ({ network }) => {
        const back = tap(network, FAR);
        for (let number = 0; number < 200; number++) {
          await answersTo(network, `8b d7 00000001 ${fixed(number, 3)} 06`);
          await network.sleep(50);
        }
        expectWithinRate(back);
      },
      { far: { rate: 2400 } },
    ));

  test('probes', () =>
    onLink(
      { loss: 1 },
      async ({ network, sender }) => {
        const out = tap(network, NEAR);
        for (let port = 1; port <= 40; port++) sender.send('waits', [FAR, port]).catch(() => {});
        await network.sleep(10_000);
        expectWithinRate(out);
      },
      { near: { rate: 2400, retransmissionDelay: 100 } },
    ));

  test('a group beside a message', () =>
    onLink(
      { delay: 10 },
      async ({ network, sender }) => {
        network.channel([NEAR, FAR], { delay: 10 });
        const group = await sender.join('squad', { multicast: ['239.1.1.1', 7100] });
        const out = tap(network, NEAR);
        flood(sender);
        group.send(Buffer.alloc(20_000), { delivery: 'best-effort' }).catch(() => {});
        await network.sleep(11_000);
        expect(new Set(out.filter(({ size }) => size > 400).map(({ to }) => to[0]))).toEqual(
          new Set([FAR, '239.1.1.1']),
        );
        expectWithinRate(out);
      },
      { near: { rate: 2400 } },
    ));
});

describe('told nothing', () => {
  test('a sender starts with six packets, and doubles each round trip', () =>
    onLink({ delay: 100 }, async ({ network, sender }) => {
      const out = tap(network, NEAR);
      flood(sender);
      await network.sleep(190);
      expect(out).toHaveLength(6);
      await network.sleep(800);
      // With a round trip's packets spread over half of it, the fifth is not quite out.
      expect(out.length).toBeGreaterThan(6 + 12 + 24 + 48);
      expect(out.length).toBeLessThanOrEqual(6 + 12 + 24 + 48 + 96);
    }));

  test('best-effort data follows the acknowledgements that come', () =>
    onLink({ rate: 100_000, delay: 50 }, async ({ link, sender }) => {
      await sender.send(Buffer.alloc(200_000), TO, { delivery: 'best-effort' });
      expect(link.forward.stats.overflowed).toBe(0);
    }));

  test('best-effort data waits 2 s for an answer, and then goes unpaced', () =>
    onLink(
      { loss: 1 },
      async ({ network, sender }) => {
        await sender.send(Buffer.alloc(50_000), TO, { delivery: 'best-effort' });
        expect(network.now()).toBeCloseTo(2000, -2);
      },
      { near: { random: () => 0 } },
    ));
});

test.each([
  ['a quarter of a packet', { rate: 8000, delay: 10 }, 125, 60_000],
  ['a twentieth of the round trip', { rate: 100_000, delay: 480 }, 50, 30_000],
  ['6 ms', { rate: 2e6, delay: 5 }, 6, 1000],
])('alone on a link, a sender keeps a queue of %s', (_, shape, cushion, time) =>
  onLink(
    { ...shape, queue: 1e6 },
    async ({ network, sender }) => {
      const [out, waits] = [tap(network, NEAR), []];
      network.intercept(({ from, size }) => {
        if (from[0] === NEAR) waits.push(network.now() - out.shift().at - shape.delay - (size * 8000) / shape.rate);
      }, 'arrived');
      flood(sender);
      await network.sleep(time);
      expect(median(waits.slice(waits.length / 2)) / cushion).toBeCloseTo(1, 0.5);
    },
    { near: { mtu: 500 } },
  ),
);

describe('the phases', () => {
  /** Floods the link, and gives for each packet the phase that it left in, its pace, and the estimates. */
  async function traceOf(shape: object, body: (world) => Promise<void>) {
    const trace = [];
    const { sent } = RateControl.prototype;
    const spy = vi.spyOn(RateControl.prototype, 'sent').mockImplementation(function (...given) {
      const [{ phase }, { capacity, share }, stamp] = [this, this.path, sent.apply(this, given)];
      trace.push({ phase, at: stamp.sentAt, gain: stamp.pace / capacity, capacity: capacity * 8000, share });
      return stamp;
    });
    onTestFinished(() => spy.mockRestore());
    await onLink(shape, (world) => (flood(world.sender), body(world)));
    return trace;
  }
  const changesOf = (trace, field: string) => trace.filter((entry, at) => entry[field] !== trace[at - 1]?.[field]);
  const fallsOf = (trace) =>
    trace
      .map((entry, at) => ({ ...entry, kept: entry.capacity / trace[at - 1]?.capacity }))
      .filter(({ kept }) => kept < 0.95);

  test('follow each other at their own pace, and a longer path draws a yield', async () => {
    const trace = await traceOf({ rate: 250_000, delay: 100 }, async ({ network, link }) => {
      await network.sleep(5000);
      link.set({ delay: 160 });
      await network.sleep(20_000);
    });
    const changes = changesOf(trace, 'phase');
    expect(changes.map(({ phase }) => phase).join(' ')).toMatch(/^search cruise probe drain cruise probe drain/);
    const gainIn = (name: string) => median(trace.filter(({ phase }) => phase === name).map(({ gain }) => gain));
    expect(['probe', 'drain', 'yield'].map(gainIn)).toEqual([1.25, 0.75, 0.6].map((gain) => expect.closeTo(gain)));
    // A round is a round trip of 216 ms and the wait for the next request.
    const cruise = (changes[5].at - changes[4].at) / 216;
    expect(cruise).toBeGreaterThan(6);
    expect(cruise).toBeLessThan(8);
  });

  test('a congested round lowers the capacity by at most 15%, and a drain follows', async () => {
    const trace = await traceOf({ rate: 250_000, delay: 100 }, async ({ network, link }) => {
      await network.sleep(4000);
      link.set({ loss: 0.4, back: { loss: 0 } });
      await network.sleep(1500);
    });
    expect(fallsOf(trace)[0]).toMatchObject({ phase: 'drain', kept: expect.closeTo(0.85) });
  });

  test('a collapse at most halves the capacity at a time', async () => {
    const trace = await traceOf({ rate: 250_000, delay: 400, queue: 1e5 }, async ({ network, link }) => {
      await network.sleep(12_000);
      link.set({ rate: 80_000 });
      await network.sleep(12_000);
    });
    expect(fallsOf(trace).map(({ capacity }) => capacity)).toEqual([
      expect.closeTo(125_000, -4),
      expect.closeTo(80_000, -4),
    ]);
  });

  test('two probes that gain nothing show that the link itself has slowed', async () => {
    const trace = await traceOf({ rate: 250_000, delay: 400, queue: 1e5 }, async ({ network, link }) => {
      await network.sleep(12_000);
      link.set({ rate: 125_000 });
      await network.sleep(28_000);
    });
    const probes = changesOf(trace, 'phase').filter(({ phase, at }) => phase === 'probe' && at > 12_000);
    expect([probes[0].share, probes[2].share]).toEqual([expect.closeTo(0.5), expect.closeTo(1)]);
  });
});

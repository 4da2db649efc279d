import { describe, expect, test } from 'vitest';
import { range } from '../sockets/group/squad.js';
import { Lid } from '../support/lid.js';
import { at, identityOf, key, listing, MINUTE, withNodes } from './nodes.js';

const [A, B] = [at(0), at(1)];
const BEST_EFFORT = { delivery: 'best-effort' } as const;
const multicast = ['239.1.2.3', 7100] as const;
const position = 'position '.repeat(10);
const MODES = Object.entries({
  'a network key': () => ({ key }),
  identities: (index: number) => listing(index, [0, 1, 2]),
});

describe.each(MODES)('with %s', (_, keysOf) => {
  test.each([
    ['not told', { delay: MINUTE }, {}],
    ['told', { delay: MINUTE }, { delay: MINUTE }],
    ['not told, with as much jitter', { delay: MINUTE, jitter: MINUTE }, {}],
    ['not told, at 75 bit/s', { delay: MINUTE, rate: 75 }, {}],
  ])('messages cross the longest delay for longer than keys last: %s', (_, link, told) =>
    withNodes(async ({ network, open }) => {
      network.link(A[0], B[0], link);
      const [a, b] = [await open(0, { ...keysOf(0), ...told }), await open(1, { ...keysOf(1), ...told })];
      await a.send('first', B, BEST_EFFORT);
      await a.send(position, B);
      for (let round = 0; round < 20; round++) {
        await network.sleep(2 * MINUTE);
        await a.send(position, B, BEST_EFFORT);
      }
      await network.sleep(10 * MINUTE);
      expect([b.got[0], b.got.length]).toEqual(['first', 22]);
    }),
  );

  test.each([{ multicast }, { members: [A] }])('a group works at the longest delay: %j', (how) =>
    withNodes(async ({ network, open }) => {
      network.channel([A[0], B[0], at(2)[0]], { delay: MINUTE });
      const groups = [];
      for (const index of range(3)) groups.push(await (await open(index, keysOf(index))).join('convoy', how));
      await network.sleep(15 * MINUTE);
      expect((await groups[1].send('advance')).delivered).toHaveLength(2);
    }),
  );

  test.each([5, 25, 40, 600])('nothing is lost after a sender has slept for %i minutes', (minutes) =>
    withNodes(async ({ network, open, timed }) => {
      network.link(A[0], B[0], { profile: 'satcom' });
      const lid = new Lid(network);
      const [a, b] = [await open(0, { ...keysOf(0), scheduler: lid }), await open(1, keysOf(1))];
      await a.send('before', B);
      await lid.sleep(minutes * MINUTE, network.host(A[0]));
      await a.send(position, B, BEST_EFFORT);
      expect(await timed(() => a.send('after', B))).toBeLessThan(3000);
      expect([b.got, b.stats.security.unauthentic]).toEqual([['before', position, 'after'], 0]);
    }),
  );

  test.each([0, 1])('multicast is heard after member %i has slept for two hours', (sleeper) =>
    withNodes(async ({ network, open }) => {
      network.channel([A[0], B[0]], { profile: 'broadband', loss: 0 });
      const lid = new Lid(network);
      const join = async (index) =>
        (await open(index, { ...keysOf(index), ...(index === sleeper && { scheduler: lid }) })).join('g', {
          multicast,
        });
      const [origin, hearer] = [await join(0), await join(1)];
      const heard = [];
      hearer.messages$.subscribe(({ data }) => heard.push(String(data)));
      await network.sleep(20_000);
      await lid.sleep(120 * MINUTE, network.host(at(sleeper)[0]));
      await network.sleep(2 * MINUTE);
      await origin.send(position, BEST_EFFORT);
      await network.sleep(5000);
      expect(heard).toEqual([position]);
    }),
  );

  test.each([
    [0, 60],
    [0, -60],
    [1, 60],
    [1, -60],
  ])('a transfer loses only seconds when the clock of end %i leaps by %i minutes', async (end, minutes) => {
    const times: number[] = [];
    for (const leap of [0, minutes * MINUTE]) {
      await withNodes(async ({ network, open, timed }) => {
        network.link(A[0], B[0], { profile: 'satcom' });
        const lid = new Lid(network);
        const options = (index) => ({
          ...keysOf(index),
          profile: 'satcom',
          ...(index === end && { scheduler: lid }),
        });
        const [a] = [await open(0, options(0)), await open(1, options(1))];
        void network.sleep(4000).then(() => lid.leapWithTimers(leap));
        times.push(await timed(() => a.send(Buffer.alloc(200_000), B)));
      });
    }
    expect(times[1] - times[0]).toBeLessThan(8000);
  });

  test.each([700, 5000])('a transfer goes on where it was when a NAT changes its port after %i ms', (when) =>
    withNodes(async ({ network, open }) => {
      network.link(A[0], B[0], { profile: 'satcom' });
      const [a, b] = [await open(0, { ...keysOf(0), profile: 'satcom' }), await open(1, keysOf(1))];
      const sending = a.send(Buffer.alloc(200_000), B);
      await network.sleep(when);
      const outside = [A[0], 40_000];
      network.intercept(({ data, from, to }) => {
        const rewritten = from[0] === A[0] ? { from: outside, to } : to[1] === outside[1] && { from, to: A };
        const copy = Buffer.from(data);
        if (rewritten) network.scheduler.schedule(() => network.inject({ data: copy, ...rewritten }), 550);
        return 'drop';
      }, 'sent');
      await sending;
      expect(b.got.map(({ length }) => length)).toEqual([200_000]);
      expect(a.stats.bytesSent).toBeLessThan(300_000);
    }),
  );
});

describe('handshakes with many peers', () => {
  const narrowband = { profile: 'narrowband' } as const;
  const TOLD = [narrowband, { ...narrowband, rate: 16_000 }, {}];
  const others = (count: number) => range(count).map((index) => index + 1);

  async function hubOf({ network, open }, listed: number, live: number, told, shared = true) {
    const uplink = shared && network.attach(A[0], narrowband);
    for (const index of others(listed)) {
      if (shared) network.attach(at(index)[0], narrowband);
      else network.link(A[0], at(index)[0], narrowband);
      if (index <= live) await open(index, { ...listing(index, [0]), ...told });
    }
    return { uplink: uplink && uplink.forward, hub: await open(0, { ...listing(0, others(listed)), ...told }) };
  }

  test.each(TOLD)('that are switched off do not hold up an urgent message: %j', (told) =>
    withNodes(async (world) => {
      const { hub, uplink } = await hubOf(world, 300, 2, told);
      for (const index of others(300).slice(2)) hub.send('orders', at(index)).catch(() => {});
      const urgent = (index) => world.timed(() => hub.send('contact', at(index), { priority: 'urgent' }));
      // A round trip takes 1.1 s, and a first message needs two.
      expect(await urgent(1)).toBeLessThan(3000);
      expect(await urgent(1)).toBeLessThan(1500);
      await world.network.sleep(MINUTE);
      expect(await urgent(2)).toBeLessThan(3000);
      expect(uplink.stats.overflowed).toBe(0);
    }),
  );

  test.each(TOLD)('behind one uplink do not flood it: %j', (told) =>
    withNodes(async (world) => {
      const { hub, uplink } = await hubOf(world, 100, 100, told);
      await Promise.all(others(100).map((index) => hub.send('orders', at(index))));
      expect(uplink.stats.overflowed).toBe(0);
      expect(world.initiations.length).toBeLessThan(130);
    }),
  );

  test('on links of their own are all made within a few round trips', () =>
    withNodes(async (world) => {
      const { hub } = await hubOf(world, 100, 100, narrowband, false);
      await Promise.all(others(100).map((index) => hub.send('orders', at(index))));
      expect(world.initiations.at(-1).at).toBeLessThan(5000);
    }));

  test('do not count the wait for their turn against a best-effort message', () =>
    withNodes(async (world) => {
      const { hub } = await hubOf(world, 60, 60, { ...narrowband, rate: 2400 });
      const types = new Set();
      hub.events$.subscribe(({ type }) => types.add(type));
      await Promise.all(others(60).map((index) => hub.send('orders', at(index), BEST_EFFORT)));
      expect([world.network.now() > 40_000, types.has('unreachable')]).toEqual([true, false]);
    }));
});

describe('a best-effort message waits for a handshake', () => {
  test.each([
    [{ profile: 'satcom' }, 20],
    [{ delay: MINUTE }, 360],
    [{}, 180],
    [{ deadline: 5000 }, 5],
  ])('on a link known as %j for %i s', (told, seconds) =>
    withNodes(async ({ network, open, timed }) => {
      network.link(A[0], B[0], { loss: 1 });
      const a = await open(0, { ...listing(0, [1]), ...told });
      const fails = () => expect(a.send('now', B, BEST_EFFORT)).rejects.toMatchObject({ code: 'ERR_PEER_UNREACHABLE' });
      expect(await timed(fails)).toBeCloseTo(seconds * 1000, -2);
    }),
  );

  test('as long when others have waited before it', () =>
    withNodes(async ({ network, open }) => {
      const link = network.link(A[0], B[0], { profile: 'satcom' });
      const [a, b] = [await open(0, { ...listing(0, [1]), profile: 'satcom' }), await open(1, listing(1, [0]))];
      link.cut();
      const assured = a.send('orders', B);
      await network.sleep(MINUTE);
      const late = a.send(position, B, BEST_EFFORT);
      link.restore();
      await Promise.all([assured, late, network.sleep(MINUTE)]);
      expect(b.got.sort()).toEqual(['orders', position]);
    }));
});

test('thirty listed peers without addresses are all found behind one narrowband link', () =>
  withNodes(async ({ network, open }) => {
    const others = Array.from({ length: 30 }, (_, index) => index + 1);
    for (const index of [0, ...others]) network.attach(at(index)[0], { profile: 'narrowband' });
    const peers = others.map((index) => ({ publicKey: identityOf(index).publicKey }));
    const hub = await open(0, { profile: 'narrowband', identity: identityOf(0), peers });
    const nodes = await Promise.all(others.map((index) => open(index, listing(index, [0]))));
    await Promise.all(others.map((index) => hub.send('hello', at(index))));
    expect(nodes.flatMap(({ got }) => got)).toHaveLength(30);
  }));

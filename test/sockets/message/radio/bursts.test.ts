import { describe, expect, test } from 'vitest';
import { generateKey } from '../../../../operators/security/key-text.js';
import { seededTest } from '../../../soak/seeds.js';
import { eventsOf } from '../world.js';
import { at, goodput, median, noise, onChannel, PACKET } from './channel.js';

const FILE = noise(48_000);
/** A radio that keys up at once, so that a test's times are exact. */
const PROMPT = { persistence: 1 };

describe('a lone sender on a radio channel', () => {
  test('sends in bursts, has one answer to each, and keeps the radio nearly empty', () =>
    onChannel(
      async ({ sockets, air, sent, got }) => {
        await sockets[1].send(FILE, at(0));
        expect(got[0].map(({ data }) => data.equals(FILE))).toEqual([true]);
        expect(sent.filter(({ asks }) => asks)).toHaveLength(3);
        expect(sent.filter(({ from }) => from === 0)).toHaveLength(3);
        expect(air.stats).toMatchObject({ keyUps: 8, collided: 0, largest: 512 });
        expect(air.stats.deepestQueue).toBeLessThanOrEqual(2 * 512);
        expect(goodput(FILE.length, got[0][0].at)).toBeGreaterThan(0.85);
      },
      { channel: PROMPT },
    ));

  test.each([
    [9600, 300, 0.02, 10_000, 48_000, 0.8],
    [2400, 1000, 0.05, 30_000, 16_000, 0.75],
    [64_000, 100, 0.01, 3000, 200_000, 0.77],
    [19_200, 20, 0.02, 5000, 60_000, 0.8],
  ])('uses most of %i bit/s with a key-up of %i ms', async (rate, keyUp, loss, maxBurst, size, least) => {
    const data = noise(size);
    const shares = [];
    for (const seed of [1, 2, 3, 4, 5, 6, 7]) {
      const send = async ({ sockets, got }) => (await sockets[1].send(data, at(0)), got[0][0].at);
      shares.push(goodput(size, await onChannel(send, { seed, channel: { rate, keyUp, loss, maxBurst } }), rate));
    }
    expect(median(shares)).toBeGreaterThan(least);
  });

  test('lets go of the channel every ten seconds, though its radio never would', () =>
    onChannel(
      async ({ network, sockets, air }) => {
        const sending = sockets[1].send(noise(100_000), at(0), { delivery: 'best-effort' });
        const keyUps = [];
        for (let step = 0; step < 7; step++) {
          await network.sleep(11_500);
          keyUps.push(air.stats.stations[at(1)[0]].keyUps);
        }
        await sending;
        expect(keyUps.every((count, step) => count > (keyUps[step - 1] ?? 0))).toBe(true);
      },
      { channel: { ...PROMPT, maxBurst: Infinity } },
    ));

  test('gives messages that are sent together one key-up and one answer', () =>
    onChannel(async ({ sockets, air, sent }) => {
      await Promise.all(['one', 'two', 'three'].map((text) => sockets[1].send(text, at(0))));
      expect(sent.map(({ from }) => from)).toEqual([1, 0]);
      expect(air.stats.keyUps).toBe(2);
    }));

  test('asks for no answer to a best-effort report', () =>
    onChannel(async ({ network, sockets, sent, got }) => {
      await sockets[1].send('position', at(0), { delivery: 'best-effort' });
      await network.sleep(60_000);
      expect(got[0]).toHaveLength(1);
      expect(sent).toHaveLength(1);
    }));

  test('keeps sending best-effort data where nothing ever comes back', () =>
    onChannel(async ({ network, sockets, got, drop }) => {
      drop(({ from }) => from === 0, Infinity);
      await sockets[1].send(FILE, at(0), { delivery: 'best-effort' });
      await network.sleep(5000);
      expect(goodput(FILE.length, got[0][0].at)).toBeGreaterThan(0.7);
    }));

  test('finds the rate if it is told none', () =>
    onChannel(
      async ({ sockets, got }) => {
        await sockets[1].send(FILE, at(0));
        expect(goodput(FILE.length, got[0][0].at)).toBeGreaterThan(0.75);
        expect(sockets[1].stats.peers[0].rate / 9600).toBeCloseTo(1, 1);
      },
      { channel: PROMPT, options: () => ({ rate: undefined }) },
    ));

  test.each([
    ['receiver', 0],
    ['sender', 1],
  ])('works when the %s is told nothing', (_, untold) =>
    onChannel(
      async ({ sockets, sent, got }) => {
        await sockets[1].send(FILE, at(0));
        expect(goodput(FILE.length, got[0][0].at)).toBeGreaterThan(0.65);
        expect(sent.filter(({ turn }) => turn)).toEqual([]);
        expect(sockets.map(({ stats }) => stats.malformed)).toEqual([0, 0]);
      },
      { channel: { loss: 0.02 }, options: (station) => (station === untold ? { keyUp: undefined } : {}) },
    ),
  );

  seededTest('never exceeds the MTU, whatever ends a burst', [1], async (seed) => {
    const key = generateKey();
    await onChannel(
      async ({ sockets, air, got }) => {
        for (let size = 430; size < 460; size++) {
          const both = [noise(size), noise(2 * size)].map((data) =>
            sockets[1].send(data, at(0), { redundancy: size % 2 }),
          );
          await Promise.all(both);
        }
        expect(got[0]).toHaveLength(60);
        expect(air.stats.largest).toBe(512);
      },
      { seed, channel: { loss: 0.1 }, options: () => ({ key }) },
    );
  });
});

describe('when a packet that matters is lost', () => {
  const timeWith = (lost) =>
    onChannel(
      async ({ network, sockets, drop }) => {
        drop(lost);
        await sockets[1].send(FILE, at(0));
        return { time: network.now(), repeats: sockets[1].stats.retransmissions };
      },
      { channel: PROMPT },
    );

  test.each([
    ["a burst's last", ({ mark }) => mark?.isCall === false, 1],
    ['an answer', ({ type, at }) => type === 'ack' && at > 5000, 0],
  ])('%s costs under three seconds, and no data is repeated on a guess', async (_, lost, repeats) => {
    const [whole, lossy] = [await timeWith(() => false), await timeWith(lost)];
    expect(lossy.time - whole.time).toBeLessThan(3000);
    expect(lossy.repeats).toBe(repeats);
  });

  test('a short report is sent again in place of a probe', () =>
    onChannel(async ({ sockets, sent, got, drop }) => {
      drop(({ from }) => from === 1, 2);
      await sockets[1].send('contact', at(0));
      expect(sent.map(({ from }) => from)).toEqual([1, 1, 1, 0]);
      expect(got[0]).toHaveLength(1);
    }));

  test('a short packet that went twice and is lost twice is repaired once', () =>
    onChannel(async ({ sockets, got, drop }) => {
      drop(({ from }) => from === 1, 4);
      await sockets[1].send('contact', at(0));
      expect(got[0].map(({ data }) => `${data}`)).toEqual(['contact']);
    }));

  test('nothing is repeated because a radio is slower than it was said to be', () =>
    onChannel(
      async ({ sockets }) => {
        await sockets[1].send(noise(48_200), at(0));
        expect(sockets[1].stats.peers[0].probes).toBeGreaterThan(0);
        expect(sockets[1].stats.retransmissions).toBe(0);
      },
      { options: () => ({ rate: 12_000 }) },
    ));
});

test('a radio that drops large packets is told from a busy channel', () =>
  onChannel(
    async ({ network, sockets }) => {
      await expect(sockets[1].send(FILE, at(0))).rejects.toMatchObject({ name: 'PathMtuError' });
      expect(network.now()).toBeLessThan(600_000);
    },
    { channel: { mtu: 300 } },
  ));

describe('a silent peer', () => {
  test('is called less and less, reported, and given up at the deadline', () =>
    onChannel(
      async ({ network, sockets, air, sent }) => {
        const events = eventsOf(sockets[1], 'unreachable');
        const failure = sockets[1].send(noise(16_000), at(9)).catch((error) => error);
        await network.sleep(29_000);
        expect(events).toEqual([]);
        expect(await failure).toMatchObject({ name: 'PeerUnreachableError', maybeDelivered: false });
        expect(network.now() - sent.find(({ asks }) => asks).at).toBeCloseTo(300_000);
        expect(events).toHaveLength(1);
        expect(air.stats.airTime).toBeLessThan(0.06 * network.now());
      },
      { options: () => ({ deadline: 300_000 }) },
    ));

  seededTest('is found again within seconds of a long outage', [1, 2], (seed) =>
    onChannel(
      async ({ network, sockets, air }) => {
        const events = eventsOf(sockets[1], 'reachable');
        const sending = sockets[1].send(FILE, at(0));
        await network.sleep(15_000);
        air.cut();
        await network.sleep(120_000);
        air.restore();
        await network.sleep(20_000);
        expect(events).toHaveLength(2);
        await sending;
      },
      { seed },
    ),
  );

  test('does not keep the channel from a live one, though there are thirty of them', () =>
    onChannel(async ({ network, sockets, got }) => {
      for (let dead = 10; dead < 40; dead++) sockets[1].send('orders', at(dead)).catch(() => {});
      await network.sleep(200_000);
      await sockets[1].send(FILE, at(0));
      expect(goodput(FILE.length, got[0][0].at - 200_000)).toBeGreaterThan(0.65);
    }));

  test('is noticed by keepAlive', () =>
    onChannel(
      async ({ network, sockets }) => {
        const events = eventsOf(sockets[1], 'unreachable');
        await sockets[1].send('hello', at(0));
        await network.sleep(100_000);
        expect(events).toEqual([]);
        await sockets[0].abort();
        await network.sleep(100_000);
        expect(events).toHaveLength(1);
      },
      { options: () => ({ keepAlive: 20_000 }) },
    ));
});

test('a reader that stalls holds the sender back, and the channel stays quiet meanwhile', () =>
  onChannel(
    async ({ network, sockets, air }) => {
      const sends = Array.from({ length: 40 }, () => sockets[1].send(noise(2000), at(0)));
      await network.sleep(100_000);
      const before = air.stats.airTime;
      await network.sleep(100_000);
      expect(air.stats.airTime - before).toBeLessThan(20 * PACKET);
      expect(sockets[0].stats.messagesReceived).toBeLessThan(20);
      for (let read = 0; read < sends.length; read++) await sockets[0].receive();
      await Promise.all(sends);
    },
    { collect: false, options: () => ({ receiveQueueLimit: 4000 }) },
  ));

import { describe, expect, test } from 'vitest';
import { MemoryNetwork } from '../../../src/emulation/memory/memory-network.js';
import { MessageSocket } from '../../../src/sockets/message/message-socket.js';
import { seededBytes } from '../../support/worlds.js';
import { lossBasedRival } from './rival.js';
import { NEAR, onLink, TO } from './world.js';

/** Sends for ever, and gives the function that measures the goodput over a time, as a share of `rate`. */
function flood(network, socket, size: number) {
  let confirmed = 0;
  socket
    .send(Buffer.alloc(size), TO, { priority: 'bulk', onProgress: ({ bytes }) => (confirmed = bytes) })
    .catch(() => {});
  return async (milliseconds: number, rate: number) => {
    const before = confirmed;
    await network.sleep(milliseconds);
    return ((confirmed - before) * 8000) / milliseconds / rate;
  };
}

describe('finding the rate', () => {
  test.each([
    ['told the profile', { rate: 250_000, delay: 550 }, { profile: 'satcom' }, 0.89, 1.1],
    ['told nothing', { rate: 250_000, delay: 550 }, {}, 0.75, 1.35],
    ['told ten times too much', { rate: 250_000, delay: 550 }, { rate: 2_500_000 }, 0.7, 1.5],
    ['told a slower profile', { rate: 250_000, delay: 550 }, { profile: 'narrowband' }, 0.7, 1.5],
    ['through 10% random loss', { rate: 250_000, delay: 100, loss: 0.1 }, {}, 0.75, 1.3],
    ['through jitter', { rate: 250_000, delay: 500, jitter: 150 }, {}, 0.7, 1.2],
    ['behind a queue of four packets', { rate: 250_000, delay: 300, queue: 2048 }, {}, 0.7, 1.3],
  ])('%s', (_, shape, near, goodput, cost) =>
    onLink(
      shape,
      async ({ link, sender, got }) => {
        await sender.send(Buffer.alloc(1e6), TO);
        expect((1e6 * 8000) / got[0].at / shape.rate).toBeGreaterThan(goodput);
        expect((link.forward.stats.bytes + link.back.stats.bytes) / 1e6).toBeLessThan(cost);
        expect(sender.stats.peers[0].rate / shape.rate).toBeGreaterThan(0.8);
        expect(sender.stats.peers[0].rate / shape.rate).toBeLessThan(1.3);
      },
      { near },
    ),
  );

  test('an explicit rate is a ceiling for all peers together, in every second', () =>
    onLink(
      { rate: 1e7, delay: 10 },
      async ({ network, sender, open }) => {
        await open('10.0.0.2', { bind: ['', 7001] });
        const seconds = [];
        network.intercept(({ from, size }) => {
          const second = Math.floor(network.now() / 1000);
          if (from[0] === NEAR) seconds[second] = (seconds[second] ?? 0) + size * 8;
        }, 'sent');
        await Promise.all([7000, 7001].map((port) => sender.send(Buffer.alloc(200_000), ['10.0.0.2', port])));
        expect(Math.max(...seconds)).toBeLessThanOrEqual(101_000 + 512 * 8);
        expect(seconds.length).toBeLessThanOrEqual(36);
      },
      { near: { rate: 100_000 } },
    ));

  test('it follows a link that slows down, speeds up and gets longer, and its queue comes back to short', () =>
    onLink({ rate: 500_000, delay: 100, queue: 200_000 }, async ({ network, link, sender }) => {
      const goodput = flood(network, sender, 30e6);
      await goodput(10_000, 1);
      for (const [rate, delay] of [
        [100_000, 100],
        [1e6, 100],
        [1e6, 400],
      ]) {
        link.set({ rate, delay });
        await goodput(60_000, rate);
        expect(await goodput(20_000, rate)).toBeGreaterThan(0.85);
        expect(sender.stats.peers[0].roundTrip).toBeLessThan(3 * delay + 60);
      }
    }));

  test.each([
    [2e6, 100_000, 20],
    [250_000, 50_000, 550],
  ])('when %i bit/s fall to %i, it empties a deep queue and an urgent message passes', (before, after, delay) =>
    onLink({ rate: before, delay, queue: 500_000 }, async ({ network, link, sender, got }) => {
      await flood(network, sender, 10e6)(10_000, 1);
      link.set({ rate: after });
      await network.sleep(30_000);
      const sentAt = network.now();
      await sender.send('report', TO, { priority: 'urgent' });
      expect(got[0].at - sentAt).toBeLessThan(delay + 500);
    }),
  );

  test.each([0, 10_000])('two senders, %i ms apart, each get over a third of satcom', (lag) =>
    onLink(
      { profile: 'satcom' },
      async ({ network, sender, open }) => {
        const second = await open(NEAR, { bind: ['', 7001], profile: 'satcom' });
        const meters = [flood(network, sender, 4e6)];
        await network.sleep(lag);
        meters.push(flood(network, second, 4e6));
        for (const share of await Promise.all(meters.map((meter) => meter(60_000, 250_000))))
          expect(share).toBeGreaterThan(0.35);
      },
      { near: { profile: 'satcom' } },
    ),
  );

  test('it keeps a share beside a sender that fills a queue of five round trips', () =>
    onLink({ rate: 250_000, delay: 50, queue: 16_384 }, async ({ network, sender }) => {
      const goodput = flood(network, sender, 6e6);
      await network.sleep(10_000);
      const rival = await lossBasedRival(network);
      expect(await goodput(120_000, 250_000)).toBeGreaterThan(0.3);
      expect((rival.bytes * 8) / 120 / 250_000).toBeGreaterThan(0.3);
      await rival.stop();
    }));
});

describe('very slow links', () => {
  test.each([1200, 2400])('%i bit/s are not taken for silence by a deadline of 8 s, told nothing', (rate) =>
    onLink(
      { rate, delay: 100 },
      async ({ sender, got }) => {
        await sender.send(seededBytes(20_000), TO);
        expect(got).toHaveLength(1);
      },
      { near: { deadline: 8000 } },
    ),
  );

  test('a round trip far longer than the first timeout causes no retransmission, and soon no probes', () =>
    onLink(
      { rate: 100_000, delay: 4000 },
      async ({ sender }) => {
        await sender.send(seededBytes(2000), TO);
        const { probes } = sender.stats.peers[0];
        for (let count = 0; count < 5; count++) await sender.send(seededBytes(2000), TO);
        expect(sender.stats.peers[0]).toMatchObject({ retransmissions: 0, probes });
        expect(probes).toBeGreaterThan(0);
      },
      { near: { retransmissionDelay: 200 } },
    ));

  test.each([{}, { rate: 1200 }])('20 kB at 1,200 bit/s need no retransmission and meet no timeout, told %j', (near) =>
    onLink(
      { rate: 1200, delay: 100 },
      async ({ network, sender, got }) => {
        await sender.send(seededBytes(20_000), TO);
        await sender.send(seededBytes(20_000), TO, { delivery: 'best-effort' });
        await network.sleep(30_000);
        expect(got.map(({ data }) => data)).toEqual([seededBytes(20_000), seededBytes(20_000)]);
        expect(sender.stats.retransmissions).toBe(0);
        expect(got[0].at).toBeLessThan(150_000);
      },
      { near },
    ),
  );

  test.each([{}, { rate: 1200 }])(
    'three nodes on one half-duplex 1,200 bit/s channel all finish, told %j',
    async (options) => {
      const network = new MemoryNetwork({ seed: 1 });
      const hosts = ['10.0.0.1', '10.0.0.2', '10.0.0.3'];
      const channel = network.channel(hosts, { rate: 1200, delay: 50, loss: 0.02 });
      await network.run(async () => {
        const nodes = await Promise.all(
          hosts.map((host) => MessageSocket.open({ carrier: network.host(host), bind: ['', 7000], ...options })),
        );
        await Promise.all(nodes.map((node, index) => node.send(seededBytes(10_000), [hosts[(index + 1) % 3], 7000])));
        expect(nodes.map((node) => node.poll().data)).toEqual(hosts.map(() => seededBytes(10_000)));
        expect(channel.stats.bytes / 30_000).toBeLessThan(1.4);
        await Promise.all(nodes.map((node) => node.abort()));
      });
    },
  );
});

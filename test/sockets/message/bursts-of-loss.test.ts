import { describe, expect, test } from 'vitest';
import { burstsOf, secondsOver } from '../../support/losses.js';
import { tap } from './by-hand.js';
import { dropFrom, FAR, NEAR, onLink, TO } from './world.js';

const SATCOM = { profile: 'satcom' };
const mean = (values: number[]) => values.reduce((sum, value) => sum + value) / values.length;

test.each([
  ['narrowband', 48_000, { profile: 'narrowband' }, 20],
  ['broadband', 1e6, {}, 4],
])('on %s, a tenth lost in bursts of 8 costs about what it does at random', async (profile, size, options, seeds) => {
  const atRandom = await secondsOver({ profile, loss: 0.1 }, size, options, seeds);
  const inBursts = await secondsOver({ profile, ...burstsOf(0.1) }, size, options, seeds);
  expect(mean(inBursts) / mean(atRandom)).toBeLessThan(1.15);
});

describe('a run of 20 packets lost', () => {
  test.each([
    ['out', NEAR],
    ['back', FAR],
  ])('on the way %s holds a report for a few round trips', (_, host) =>
    onLink(
      SATCOM,
      async ({ network, sender }) => {
        await sender.send('hello', TO);
        const start = network.now();
        dropFrom(network, host, (count) => count <= 20);
        await sender.send('report', TO);
        expect(network.now() - start).toBeLessThan(10_000);
      },
      { near: SATCOM },
    ),
  );
});

test('packets whose acknowledgements were all lost are asked after, and only the lost one goes again', () =>
  onLink(
    { rate: 2e7, delay: 50 },
    async ({ network, sender }) => {
      const sent = sender.send(Buffer.alloc(2e6), TO);
      await network.sleep(300);
      dropFrom(network, FAR, (count) => count <= 6);
      dropFrom(network, NEAR, (count) => count === 1);
      await sent;
      expect(sender.stats.retransmissions).toBeGreaterThan(0);
      expect(sender.stats.retransmissions).toBeLessThan(3);
    },
    { near: { rate: 2e7, delay: 50 } },
  ));

test('a peer that is gone costs a few kB of trains once, and then single probes', () =>
  onLink(
    SATCOM,
    async ({ network, link, sender }) => {
      await sender.send('hello', TO);
      link.cut();
      const out = tap(network, NEAR);
      sender.send('waits', TO).catch(() => {});
      await network.sleep(15_000);
      expect(out.splice(0).reduce((sum, { size }) => sum + size, 0)).toBeLessThan(3000);
      await network.sleep(60_000);
      expect(out.length).toBeLessThan(40);
    },
    { near: SATCOM },
  ));

test('trains stop once they have turned out to follow packets that were only late', () =>
  onLink(
    SATCOM,
    async ({ network, link, sender }) => {
      await sender.send('hello', TO);
      link.set({ delay: 2500 });
      await sender.send('late', TO);
      link.cut();
      const { probes } = sender.stats.peers[0];
      sender.send('waits', TO).catch(() => {});
      await network.sleep(15_000);
      expect(probes).toBeGreaterThan(8);
      expect(sender.stats.peers[0].probes - probes).toBeLessThan(10);
    },
    { near: SATCOM },
  ));

import { describe, expect, test } from 'vitest';
import { tap } from './by-hand.js';
import { FAR, onLink, TO } from './world.js';

const near = { profile: 'broadband' };
const thin = (back: object, more = {}) => ({ profile: 'broadband', ...more, back: { rate: 2400, ...back } });

describe('with 2 Mbit/s out and 2,400 bit/s back', () => {
  test.each([
    ['told the profile', thin({}), near, 0.8, 1.12],
    ['told nothing', thin({}), {}, 0.7, 1.16],
    ['at 5% loss', thin({}, { loss: 0.05 }), near, 0.78, 1.16],
    ['behind a queue of seven answers', thin({ queue: 300 }), near, 0.75, 1.3],
    ['or half of that', thin({ rate: 1200 }), near, 0.75, 1.16],
  ])('a transfer keeps its rate, %s', (_, shape, options, goodput, cost) =>
    onLink(
      shape,
      async ({ network, link, sender, got }) => {
        await sender.send(Buffer.alloc(4e6), TO);
        expect((4e6 * 8000) / got[0].at / 2e6).toBeGreaterThan(goodput);
        expect(link.forward.stats.bytes / 4e6).toBeLessThan(cost);
        expect(network.now() - got[0].at).toBeLessThan(2000);
      },
      { near: options },
    ),
  );

  test('a stream of short messages keeps up, and the last is confirmed at once', () =>
    onLink(
      thin({}),
      async ({ network, sender }) => {
        const sends = [];
        for (let count = 0; count < 2000; count++) {
          sends.push(sender.send(Buffer.alloc(1000), TO));
          await network.sleep(8);
        }
        await Promise.all(sends);
        expect(network.now()).toBeLessThan(2000 * 8 + 1500);
      },
      { near },
    ));

  test('short messages do not each ask, before anything is known of the way back', () =>
    onLink(
      thin({}),
      async ({ network, sender }) => {
        const answers = tap(network, FAR);
        for (let count = 0; count < 40; count++) {
          sender.send('report', TO).catch(() => {});
          await network.sleep(5);
        }
        await network.sleep(100);
        expect(answers.length).toBeLessThan(15);
      },
      { near },
    ));

  test('best-effort data that has stopped waiting for answers does not ask in every packet', () =>
    onLink(
      thin({}, { loss: 0 }),
      async ({ network, link, sender }) => {
        link.back.cut();
        const answers = tap(network, FAR);
        await sender.send(Buffer.alloc(2e6), TO, { delivery: 'best-effort' });
        expect(answers.length).toBeLessThan(sender.stats.packetsSent / 15);
      },
      { near },
    ));

  test('answers come thick again once the way back has widened', () =>
    onLink(
      thin({}),
      async ({ network, link, sender }) => {
        sender.send(Buffer.alloc(16e6), TO).catch(() => {});
        await network.sleep(10_000);
        link.back.set({ rate: 2e6 });
        await network.sleep(40_000);
        const answers = tap(network, FAR);
        await network.sleep(5000);
        expect(answers.length).toBeGreaterThan(5 * 15);
      },
      { near },
    ));
});

import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { decodePacket } from '../../../operators/message/wire/codec.js';
import { seededBytes } from '../../support/worlds.js';
import { tap } from './by-hand.js';
import { dropFrom, NEAR, onLink, TO } from './world.js';

const NO_JITTER = { random: () => 0 };

const gapsOf = (packets) => packets.slice(1).map(({ at }, index) => at - packets[index].at);

describe('probes', () => {
  test.each([
    ['a known peer', { delay: 100 }, true, 2000],
    ['a new peer', { delay: 100 }, false, 5000],
    ['a peer on a very slow link', { delay: 100, rate: 1000 }, true, 5000],
  ])('to %s are small, and back off to a limit', (_, shape, known, limit) =>
    onLink(
      shape,
      async ({ network, link, sender }) => {
        if (known) await sender.send('hello', TO);
        link.cut();
        sender.send('waits', TO).catch(() => {});
        await network.sleep(30_000);
        const out = tap(network, NEAR);
        await network.sleep(30_000);
        const gaps = gapsOf(out);
        expect(Math.max(...gaps)).toBeLessThanOrEqual(limit);
        expect(Math.min(...gaps)).toBeGreaterThan((2 / 3) * limit);
        expect(new Set(gaps.map(Math.round)).size).toBeGreaterThan(gaps.length / 2);
        expect(Math.max(...out.map(({ size }) => size))).toBeLessThanOrEqual(40);
      },
      { near: { rate: shape.rate } },
    ),
  );

  test('back off by half each time', () =>
    onLink(
      { loss: 1 },
      async ({ network, sender }) => {
        const out = tap(network, NEAR);
        sender.send('waits', TO).catch(() => {});
        await network.sleep(4000);
        expect(gapsOf(out)).toEqual([400, 400, 600, 900, 1350]);
      },
      { near: { retransmissionDelay: 400, ...NO_JITTER } },
    ));

  test.each([
    [1, true],
    [2, false],
  ])('after %i unanswered, whether new assured data goes is %s', (probes, goes) =>
    onLink({ loss: 1 }, async ({ network, sender }) => {
      const out = tap(network, NEAR);
      sender.send('waits', TO).catch(() => {});
      while (sender.stats.peers[0].probes < probes) await network.sleep(100);
      sender.send('later', TO).catch(() => {});
      await network.sleep(30_000);
      expect(out.some(({ data }) => data.includes('later'))).toBe(goes);
    }),
  );

  test('say how far back the oldest packet in doubt is', () =>
    onLink({ loss: 1 }, async ({ network, sender }) => {
      const out = tap(network, NEAR);
      sender.send(seededBytes(1300), TO).catch(() => {});
      await network.sleep(3000);
      expect(decodePacket({ data: out[3].data, address: TO }).chunks[0]).toMatchObject({ type: 'probe', id: 3 });
    }));

  test('of keepAlive end with the deadline', () =>
    onLink(
      { delay: 100 },
      async ({ network, link, sender }) => {
        await sender.send('hello', TO);
        link.cut();
        await network.sleep(32_000);
        const { packetsSent } = sender.stats;
        await network.sleep(100_000);
        expect(packetsSent).toBeGreaterThan(5);
        expect(sender.stats.packetsSent).toBe(packetsSent);
      },
      { near: { keepAlive: 10_000, deadline: 20_000 } },
    ));
});

describe("the wait for a new peer's first answer", () => {
  const waitsFor = (near: object, least: number, most: number) =>
    onLink(
      { loss: 1 },
      async ({ network, sender }) => {
        const out = tap(network, NEAR);
        sender.send('waits', TO).catch(() => {});
        await network.sleep(30_000);
        expect(out[1].at).toBeGreaterThanOrEqual(least);
        expect(out[1].at).toBeLessThanOrEqual(most);
      },
      { near: { ...NO_JITTER, ...near } },
    );

  test('is 2 s', () => waitsFor({}, 2000, 2000));

  test('is up to a quarter longer, by chance', () => waitsFor({ random: () => 0.5 }, 2250, 2250));

  test('follows from delay', () => waitsFor({ delay: 3000 }, 6000, 15_000));

  test('is retransmission_delay in a file', () => {
    const folder = mkdtempSync(join(tmpdir(), 'tmw-'));
    onTestFinished(() => rmSync(folder, { recursive: true }));
    const config = join(folder, 'link.ini');
    writeFileSync(config, '[middleware_configuration]\nretransmission_delay = 0.7\n');
    return waitsFor({ config }, 700, 700);
  });
});

describe('a packet that is overtaken', () => {
  /** On a round trip of 1,600 ms, gives the retransmissions after each time that a packet is late by so much. */
  async function repeatsAfter(lateness: number[], near = {}, options = {}) {
    const repeats = [];
    await onLink(
      { delay: 800 },
      async ({ network, sender }) => {
        await sender.send('hello', TO);
        for (const late of lateness) {
          const stop = dropFrom(network, NEAR, (count, packet) => {
            const copy = { ...packet, data: Buffer.from(packet.data) };
            if (count === 1) void network.sleep(800 + late).then(() => network.inject(copy));
            return count === 1;
          });
          await Promise.all([sender.send('overtaken', TO, options), sender.send('overtakes', TO)]);
          stop();
          await network.sleep(5000);
          repeats.push(sender.stats.retransmissions);
        }
      },
      { near: { retransmissionDelay: 5000, ...near } },
    );
    return repeats;
  }

  test('has a sixteenth of the round trip, and more once that has proved too little', async () => {
    expect(await repeatsAfter([90, 130, 130])).toEqual([0, 1, 1]);
  });

  test('has twice the jitter too', async () => {
    expect(await repeatsAfter([250, 350], { jitter: 100 })).toEqual([0, 1]);
  });

  test('by one with a more urgent TOS is not lost, also between normal and bulk', async () => {
    expect(await repeatsAfter([300], { priorityTos: { bulk: 32 } }, { priority: 'bulk' })).toEqual([0]);
    expect(await repeatsAfter([300], {}, { priority: 'bulk' })).toEqual([1]);
  });
});

test('after an outage the estimates stand, and what it took is no loss', () =>
  onLink({ rate: 250_000, delay: 200 }, async ({ network, link, sender }) => {
    sender.send(Buffer.alloc(1e6), TO).catch(() => {});
    await network.sleep(10_000);
    const [{ rate, loss }] = sender.stats.peers;
    link.cut();
    await network.sleep(20_000);
    link.restore();
    while (sender.stats.retransmissions === 0) await network.sleep(10);
    expect(sender.stats.peers[0].rate).toBeGreaterThan(0.95 * rate);
    expect(sender.stats.peers[0].loss).toBeLessThanOrEqual(loss);
  }));

test('a best-effort message arrives at most once, however often its packets come', () =>
  onLink({ delay: 10 }, async ({ network, sender, texts }) => {
    const out = tap(network, NEAR);
    await sender.send('once', TO, { delivery: 'best-effort', redundancy: 3 });
    await network.sleep(1000);
    for (const packet of out) network.inject(packet);
    await network.sleep(1000);
    expect([out.length, texts()]).toEqual([4, ['once']]);
  }));

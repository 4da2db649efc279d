import { describe, expect, test } from 'vitest';
import { seededRandom } from '../../../operators/core/random.js';
import { MISMATCH_MEMORY } from '../../../operators/message/sender/mismatches.js';
import { generateKey } from '../../../src/index.js';
import { positionReport } from '../../support/position-reports.js';
import { noise, range } from '../group/squad.js';
import { eventsOf, FAR, NEAR, onLink, TO } from './world.js';

const dictionary = positionReport(0);
const oneByteOff = dictionary.replace('Cyan', 'Cyen');
const reports = (count: number, from = 1) => range(count).map((index) => positionReport(from + index));
const compress = true;
const bestEffort = { compress, delivery: 'best-effort' } as const;
const LINK = { rate: 64_000, delay: 200 };
const between = (ours: unknown, theirs: unknown, seed = 1) => ({
  seed,
  near: { dictionary: ours },
  far: { dictionary: theirs },
});

/** All the IP bytes that the sender spends on one report. */
async function costOf({ network, sender }, report: string | Buffer, options: object = { compress }) {
  const before = sender.stats.bytesSent;
  await sender.send(report, TO, options);
  await network.sleep(5000);
  return sender.stats.bytesSent - before;
}

describe('with the same dictionary', () => {
  test.each(['assured', 'best-effort'])('each %s report takes at most 120 IP bytes, from the first', (delivery) =>
    onLink(
      LINK,
      async (world) => {
        const events = [world.sender, world.receiver].map((socket) => eventsOf(socket, 'dictionary-mismatch'));
        for (const report of reports(20)) {
          expect(report).toHaveLength(456);
          expect(await costOf(world, report, { compress, delivery })).toBeLessThanOrEqual(120);
        }
        expect(world.texts()).toEqual(reports(20));
        expect(events).toEqual([[], []]);
      },
      between(dictionary, ['an older one', Buffer.from(dictionary)]),
    ),
  );

  test('it is used only by compress', () =>
    onLink(
      LINK,
      async (world) => expect(await costOf(world, positionReport(1), {})).toBeGreaterThan(456),
      between(dictionary, dictionary),
    ));

  test('messages that wait unexpanded for a stalled reader are read right', () =>
    onLink(
      LINK,
      async ({ sender, receiver }) => {
        await Promise.all(reports(4).map((report) => sender.send(report, TO, { compress })));
        for (const report of reports(4)) expect(`${(await receiver.receive()).data}`).toBe(report);
      },
      { near: { dictionary }, far: { dictionary, receiveQueueLimit: 1 }, collect: false },
    ));

  test('a message that expands past the limit is refused as too large', () =>
    onLink(
      LINK,
      ({ sender }) => expect(sender.send(positionReport(1), TO, { compress })).rejects.toThrow(/over 455 bytes/),
      { near: { dictionary }, far: { dictionary, maxMessageSize: 455 } },
    ));
});

describe('an assured message to a receiver that lacks the dictionary', () => {
  test.each([
    ['none', undefined],
    ['one that differs in a byte', oneByteOff],
  ])('and has %s arrives, and both ends hear of it once', (_, theirs) =>
    onLink(
      LINK,
      async ({ network, sender, receiver, texts }) => {
        const events = [sender, receiver].map((socket) => eventsOf(socket, 'dictionary-mismatch'));
        await sender.send(positionReport(1), TO, { compress });
        expect(network.now()).toBeLessThan(4 * 2 * LINK.delay);
        for (const report of reports(3, 2)) {
          const sentAt = network.now();
          await sender.send(report, TO, { compress });
          expect(network.now() - sentAt).toBeLessThan(1.5 * 2 * LINK.delay);
        }
        expect(texts()).toEqual(reports(4));
        expect(events).toEqual([
          [{ type: 'dictionary-mismatch', address: TO, direction: 'sending' }],
          [{ type: 'dictionary-mismatch', address: [NEAR, 7000], direction: 'receiving' }],
        ]);
      },
      between(dictionary, theirs),
    ),
  );

  test.each(range(12))('keeps its place among others through loss and reordering, seed %d', (seed) =>
    onLink(
      { ...LINK, loss: 0.05 * (seed % 4), jitter: 60, reorder: 0.1, duplicate: 0.05 },
      async ({ network, sender, receiver, got }) => {
        const random = seededRandom(seed);
        if (seed % 2) await sender.send('first', TO, { channel: 9 });
        const messages = range(40).map((index) => ({
          data: random() < 0.2 ? reports(30, index).join('') : positionReport(index + 1),
          options: { compress: random() < 0.6, channel: index % 2, redundancy: random() < 0.2 ? 0.5 : 0 },
        }));
        const sends = [];
        for (const { data, options } of messages) {
          sends.push(sender.send(data, TO, options));
          if (random() < 0.2) await network.sleep(300);
        }
        await Promise.all(sends);
        await network.sleep(60_000);
        for (const channel of [0, 1]) {
          expect(got.filter((message) => message.channel === channel).map(({ data }) => `${data}`)).toEqual(
            messages.filter(({ options }) => options.channel === channel).map(({ data }) => data),
          );
        }
        expect(receiver.stats.bufferedBytes).toBe(0);
      },
      between(dictionary, oneByteOff, seed + 1),
    ),
  );

  test('a run of them is mended together, not a round trip each', () =>
    onLink(
      { rate: 1e6, delay: 500 },
      async ({ network, sender, texts }) => {
        await Promise.all(reports(40).map((report) => sender.send(report, TO, { compress })));
        expect(texts()).toEqual(reports(40));
        expect(network.now()).toBeLessThan(12_000);
      },
      { near: { dictionary, rate: 1e6, delay: 500 } },
    ));

  test('it arrives on a link that is told to be a radio channel', () =>
    onLink(
      { rate: 9600, delay: 300 },
      async ({ network, sender, texts }) => {
        await Promise.all(reports(10).map((report) => sender.send(report, TO, { compress })));
        expect(texts()).toEqual(reports(10));
        expect(network.now()).toBeLessThan(20_000);
      },
      { near: { dictionary, rate: 9600, keyUp: 300 }, far: { rate: 9600, keyUp: 300 } },
    ));

  test('one that is aborted while it goes again holds up no other', () =>
    onLink(
      LINK,
      async ({ sender, texts }) => {
        const stop = new AbortController();
        sender.events$.subscribe(({ type }) => type === 'dictionary-mismatch' && stop.abort());
        const first = sender.send(reports(200).join(''), TO, { compress, signal: stop.signal });
        const second = sender.send('after', TO);
        await Promise.all([expect(first).rejects.toThrow(/aborted/), second]);
        expect(texts()).toEqual(['after']);
      },
      between(dictionary, undefined),
    ));

  test('the dictionary is tried again later', () =>
    onLink(
      LINK,
      async (world) => {
        const events = eventsOf(world.sender, 'dictionary-mismatch');
        for (const wait of [0, MISMATCH_MEMORY / 2 + 60_000, MISMATCH_MEMORY / 2]) {
          await world.network.sleep(wait);
          await costOf(world, positionReport(1));
          expect(events).toHaveLength(world.got.length === 3 ? 2 : 1);
        }
      },
      between(dictionary, undefined),
    ));

  test('with a key, it follows a receiver that restarts with another dictionary, and back', () => {
    const key = generateKey();
    return onLink(
      LINK,
      async (world) => {
        let { receiver } = world;
        const costs = [];
        for (const [round, theirs] of [oneByteOff, dictionary].entries()) {
          await costOf(world, positionReport(3 * round + 1));
          await receiver.abort();
          await world.network.sleep(1000);
          receiver = await world.open(FAR, { key, dictionary: theirs });
          await costOf(world, positionReport(3 * round + 2));
          costs.push(await costOf(world, positionReport(3 * round + 3)));
        }
        expect(world.texts()).toEqual(reports(6));
        expect(costs[0]).toBeGreaterThan(300);
        expect(costs[1]).toBeLessThan(150);
      },
      { near: { key, dictionary }, far: { key, dictionary } },
    );
  });
});

describe('best-effort messages to a receiver that lacks the dictionary', () => {
  test.each([0, 0.5])('lose only the first, with a redundancy of %d', (redundancy) =>
    onLink(
      LINK,
      async (world) => {
        const events = eventsOf(world.receiver, 'dictionary-mismatch', 'discard');
        for (const report of reports(5)) await costOf(world, report, { ...bestEffort, redundancy });
        expect(world.texts()).toEqual(reports(4, 2));
        expect(events.map(({ type }) => type)).toEqual(['dictionary-mismatch', 'discard']);
      },
      between(dictionary, oneByteOff),
    ),
  );

  test('lose only one when it restarts in the middle of a long stream', () =>
    onLink(
      LINK,
      async (world) => {
        for (const report of reports(60)) await costOf(world, report, bestEffort);
        await world.receiver.abort();
        await world.open(FAR);
        for (const report of reports(5, 61)) await costOf(world, report, bestEffort);
        expect(world.texts()).toEqual([...reports(60), ...reports(4, 62)]);
      },
      between(dictionary, dictionary),
    ));

  test('lose few even if each comes after the sender has forgotten the peer', () =>
    onLink(
      LINK,
      async (world) => {
        for (const report of reports(20)) {
          await costOf(world, report, bestEffort);
          await world.network.sleep(2 * MISMATCH_MEMORY);
        }
        expect(world.texts()).toEqual([...reports(16, 2), ...reports(2, 19)]);
      },
      between(dictionary, undefined),
    ));
});

describe("a service's message", () => {
  test.each([
    [dictionary, 0],
    [oneByteOff, 1],
  ])('arrives whatever the dictionary (%#)', (theirs, mismatches) =>
    onLink(
      LINK,
      async ({ sender, receiver }) => {
        const [got, events] = [[], eventsOf(sender, 'dictionary-mismatch')];
        receiver.services.run(5, { receive: ({ data }) => got.push(`${data}`) });
        await sender.services.send(5, Buffer.from(positionReport(1)), TO, { compress });
        expect(got).toEqual(reports(1));
        expect(events).toHaveLength(mismatches);
        expect(sender.stats.bytesSent <= 121).toBe(mismatches === 0);
      },
      between(dictionary, theirs),
    ),
  );

  test('is refused where the service does not run, which is no mismatch', () =>
    onLink(
      LINK,
      async ({ network, sender }) => {
        const events = eventsOf(sender, 'dictionary-mismatch');
        const sent = sender.services.send(5, Buffer.from(positionReport(1)), TO, { compress });
        await expect(sent).rejects.toThrow(/does not run this service/);
        await network.sleep(10_000);
        expect(events).toEqual([]);
      },
      between(dictionary, dictionary),
    ));
});

describe('the option', () => {
  test.each([
    [5, /dictionary must be a Uint8Array or a string/],
    [Buffer.alloc(2 ** 20 + 1), /at most 1048576 bytes/],
    [Array(9).fill('x'), /at most 8 dictionaries/],
  ])('is refused if it is no dictionary (%#)', (bad, error) =>
    onLink(LINK, ({ open }) => expect(open('10.0.0.3', { dictionary: bad })).rejects.toThrow(error)),
  );

  test('of a long dictionary only the end counts, with a warning', () => {
    const end = Buffer.concat([noise(2 ** 15 - 456), Buffer.from(dictionary)]);
    return onLink(
      LINK,
      async (world) => {
        expect(await costOf(world, positionReport(1))).toBeLessThan(130);
        expect(world.texts()).toEqual(reports(1));
        expect(eventsOf(world.sender, 'warning')[0].message).toMatch(/only the last 32768/);
      },
      between(Buffer.concat([noise(9000, 2), end]), end),
    );
  });
});

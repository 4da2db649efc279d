import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { decodePacket } from '../../../operators/message/wire/codec.js';
import { failureOf } from '../../support/worlds.js';
import { answersTo, fixed, KNOWN_DRAWS, tap, varint } from './by-hand.js';
import { dropFrom, FAR, NEAR, onLink, TO } from './world.js';

const MIB = 2 ** 20;

describe("a sender's queue", () => {
  /** Gives the function that offers a message on a dead link, and tells whether it was taken. */
  function offersTo({ network, link, sender }) {
    link.cut();
    // Memory that is never written costs nothing, so the copies of the large messages are left out.
    const { set } = Buffer.prototype;
    const copying = vi.spyOn(Buffer.prototype, 'set').mockImplementation(function (source, offset) {
      if (source.length < MIB / 2) set.call(this, source, offset);
    });
    onTestFinished(() => copying.mockRestore());
    return async (size: number, { port = 7000, ...options } = {}) => {
      let error;
      sender.send(Buffer.alloc(size), [FAR, port], options).catch((cause) => (error = cause));
      await network.sleep(0);
      if (error) expect(error.name).toBe('QueueFullError');
      return !error;
    };
  }

  test('holds 64 MiB for one peer, and beside it one message of over a sixteenth of that', () =>
    onLink({}, async (world) => {
      const offer = offersTo(world);
      const taken = [];
      for (const size of [64 * MIB - 1024, 0, 0, 4 * MIB - 1024, 4 * MIB + 1, 4 * MIB + 1])
        taken.push(await offer(size));
      expect(taken).toEqual([true, true, false, false, true, false]);
    }));

  test('holds 1 GiB for all peers and an eighth more for urgent messages, and then has the room back', () =>
    onLink({}, async (world) => {
      const offer = offersTo(world);
      expect(world.sender.maxMessageSize).toBe(256 * MIB);
      for (const port of [1, 2, 3, 4]) expect(await offer(256 * MIB - 512, { port, expiresAfter: 100 })).toBe(true);
      const urgent = { priority: 'urgent', expiresAfter: 100 };
      const taken = [await offer(0), await offer(128 * MIB - 512, urgent), await offer(0, { ...urgent, port: 5 })];
      await world.network.sleep(200);
      expect([...taken, await offer(0)]).toEqual([false, true, false, true]);
    }));

  test('has all of its room back from messages that were delivered', () =>
    onLink(
      {},
      async ({ sender, got }) => {
        for (let round = 0; round < 30; round++)
          await Promise.all([4000, 4000, 20_000].map((size) => sender.send(Buffer.alloc(size), TO)));
        expect(got).toHaveLength(90);
      },
      { near: { sendQueueLimit: 10_000 } },
    ));

  test('is for 4,096 peers, of which only an idle one makes way', () =>
    onLink({}, async ({ network, sender }) => {
      dropFrom(network, NEAR, (_, { to }) => to[1] !== 7000);
      const waitFor = (port: number) => failureOf(sender.send('waits', [FAR, port]));
      void waitFor(1);
      await sender.send('idle', TO);
      for (let port = 2; port <= 4096; port++) void waitFor(port);
      const oneMore = waitFor(4097);
      await network.sleep(0);
      expect(sender.stats.messagesFailed).toBe(1);
      expect((await oneMore).name).toBe('QueueFullError');
      const ports = sender.stats.peers.map(({ address }) => address[1]);
      expect([ports.length, ports.includes(7000)]).toEqual([4096, false]);
    }));

  test('lets 2,048 assured messages be under way, and the rest wait', () =>
    onLink({ delay: 100 }, async ({ network, sender, got }) => {
      const out = tap(network, NEAR);
      const stop = dropFrom(network, NEAR, (_, { data }) => data.includes('first'));
      const sends = ['first', ...Array(2100).fill('')].map((text) => sender.send(text, TO));
      await network.sleep(1500);
      const chunks = out.flatMap(({ data }) => decodePacket({ data, address: TO }).chunks);
      expect(new Set(chunks.filter(({ type }) => type === 'whole').map(({ id }) => id)).size).toBe(2048);
      stop();
      await Promise.all(sends);
      expect(got).toHaveLength(2101);
    }));

  test('remembers an idle peer for five minutes', () =>
    onLink({}, async ({ network, sender }) => {
      await sender.send('hello', TO);
      await network.sleep(299_000);
      expect(sender.stats.peers).toHaveLength(1);
      await network.sleep(2000);
      expect(sender.stats.peers).toEqual([]);
    }));
});

describe('a receiver', () => {
  /** The two packets of message `id`, whose text is `last` after an H. */
  const halves = (first: string, session: number, id = 0, last = '69') =>
    ['00 03 0048', `02 ${last}`].map(
      (rest, half) => `${first} d7 ${fixed(session, 4)} ${fixed(2 * id + half, 3)} ${varint(id * 8 + 2)} ${rest}`,
    );

  test('holds senders back at 4 MiB unread', () =>
    onLink(
      { delay: 10 },
      async ({ network, sender, receiver }) => {
        for (let count = 0; count < 4; count++) await sender.send(Buffer.alloc(MIB), TO);
        sender.send('held back', TO).catch(() => {});
        await network.sleep(10_000);
        expect(receiver.stats.messagesReceived).toBe(4);
      },
      { collect: false, near: { mtu: 60_000 } },
    ));

  test('lets one sender hold half of maxBufferedBytes', () =>
    onLink(
      { delay: 10 },
      async ({ sender }) => {
        await sender.send(Buffer.alloc(45_000), TO);
        expect((await failureOf(sender.send(Buffer.alloc(55_000), TO))).name).toBe('MessageRefusedError');
      },
      { far: { maxBufferedBytes: 100_000 } },
    ));

  test('lets all senders together hold no more than maxBufferedBytes', () =>
    onLink(
      { delay: 10 },
      async ({ network, receiver, open }) => {
        let most = 0;
        network.intercept(() => void (most = Math.max(most, receiver.stats.bufferedBytes)), 'arrived');
        const senders = await Promise.all([1, 2, 3, 4].map((port) => open(NEAR, { bind: ['', port], rate: 100_000 })));
        const outcomes = await Promise.all(senders.map((sender) => failureOf(sender.send(Buffer.alloc(45_000), TO))));
        expect(new Set(outcomes.map(({ code }) => code))).toEqual(new Set(['DID_NOT_REJECT', 'ERR_MESSAGE_REFUSED']));
        expect(most).toBeLessThan(101_000);
      },
      { far: { maxBufferedBytes: 100_000 } },
    ));

  test('keeps four sessions at one address, and forgets the longest silent', () =>
    onLink({}, async ({ network, receiver, texts }) => {
      const packets = (session: number) => halves('8a', session, 0, `3${session}`);
      for (const session of [1, 2, 3, 4, 1, 5]) await answersTo(network, packets(session)[0]);
      expect(receiver.stats.senders).toBe(4);
      for (const session of [1, 3, 4, 5, 2]) await answersTo(network, packets(session)[1]);
      expect(texts()).toEqual(['H1', 'H3', 'H4', 'H5']);
    }));

  test('forgets a session that has not proved its address before one that has, however long silent', () =>
    onLink(
      {},
      async ({ network, texts }) => {
        await answersTo(network, '8b d7 00000001 000000 06', '82 1234 000001 02 00 03 0059');
        for (const session of [2, 3, 4, 5]) await answersTo(network, halves('8a', session)[0]);
        await answersTo(network, '82 1234 000002 02 02 6f');
        expect(texts()).toEqual(['Yo']);
      },
      { far: KNOWN_DRAWS },
    ));

  test('takes memory for what has arrived, not for the size that is claimed', () =>
    onLink({}, async ({ network, receiver }) => {
      const before = process.memoryUsage().arrayBuffers;
      await answersTo(network, `8a d7 00000001 000000 02 00 ${varint(256 * MIB)} 0048`);
      expect(receiver.stats.bufferedBytes).toBeGreaterThan(0);
      expect(process.memoryUsage().arrayBuffers - before).toBeLessThan(MIB);
    }));

  test.each([
    [1000, 600_000],
    [1_200_000, 1_200_000],
  ])('with the deadline %i keeps an incomplete message through %i ms of silence', (deadline, kept) =>
    onLink(
      {},
      async ({ network, receiver }) => {
        for (const id of [0, 1]) {
          await answersTo(network, halves('8a', 1, id)[0]);
          await network.sleep(kept - 2000);
          expect(receiver.stats.bufferedBytes).toBeGreaterThan(0);
        }
        await network.sleep(4000);
        expect(receiver.stats).toMatchObject({ bufferedBytes: 0, senders: 0 });
      },
      { far: { deadline } },
    ),
  );

  test.each([
    [undefined, 30_000],
    [90_000, 90_000],
  ])('with the fragmentTimeout %s keeps an incomplete best-effort message for %i ms', (fragmentTimeout, kept) =>
    onLink(
      {},
      async ({ network, receiver }) => {
        await answersTo(network, halves('92', 1)[0]);
        await network.sleep(kept - 2000);
        expect(receiver.stats.messagesLost).toBe(0);
        await network.sleep(4000);
        expect(receiver.stats.messagesLost).toBe(1);
      },
      { far: { fragmentTimeout } },
    ),
  );

  test('keeps 256 incomplete best-effort messages of one sender, and discards the stalest', () =>
    onLink({}, async ({ network, receiver, texts }) => {
      await answersTo(network, ...Array.from({ length: 257 }, (_, id) => halves('92', 1, id)[0]));
      expect(receiver.stats.messagesLost).toBe(1);
      await answersTo(network, halves('92', 1, 0, '30')[1], halves('92', 1, 1, '31')[1]);
      expect(texts()).toEqual(['H1']);
    }));
});

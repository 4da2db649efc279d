import { describe, expect, test } from 'vitest';
import { encodePacket } from '../../../operators/message/wire/codec.js';
import { MemoryNetwork } from '../../../src/emulation/memory/memory-network.js';
import { MessageSocket } from '../../../src/sockets/message/message-socket.js';
import { failureOf, seededBytes } from '../../support/worlds.js';
import { eventsOf, FAR, NEAR, onLink, TO } from './world.js';

function opening(session: number, chunk: object, number = 0) {
  const chunks = [{ type: 'fragment', id: 0, position: 0, size: 0, data: Buffer.alloc(1), ...chunk }];
  return encodePacket({
    type: 'opening',
    address: TO,
    priority: 'normal',
    tag: session,
    number,
    wantsAck: true,
    chunks,
  });
}

describe('back-pressure', () => {
  test('a reader that stalls holds the sender back past the deadline, loses nothing, and frees it at once', () =>
    onLink(
      { rate: 1e6, delay: 20 },
      async ({ network, sender, receiver }) => {
        const sent = Promise.all(
          Array.from({ length: 100 }, (_, index) => sender.send(Buffer.alloc(10_000, index), TO)),
        );
        await network.sleep(900_000);
        expect(receiver.stats.unreadBytes).toBeLessThan(130_000);
        expect(sender.stats.messagesSent).toBeLessThan(13);
        const resumedAt = network.now();
        for (let index = 0; index < 100; index++) expect((await receiver.receive()).data[0]).toBe(index);
        await sent;
        expect(network.now() - resumedAt).toBeLessThan(9000);
        expect(sender.stats.retransmissions).toBe(0);
      },
      { collect: false, far: { receiveQueueLimit: 100_000 }, near: { rate: 1e6 } },
    ));

  test('a full queue drops the oldest best-effort message, and never an assured one', () =>
    onLink(
      {},
      async ({ network, sender, receiver }) => {
        await sender.send(Buffer.alloc(744, 99), TO);
        for (let index = 0; index < 10; index++)
          await sender.send(Buffer.alloc(744, index), TO, { delivery: 'best-effort' });
        await network.sleep(100);
        expect([1, 2, 3, 4].map(() => receiver.poll()?.data[0])).toEqual([99, 8, 9, undefined]);
        expect(receiver.stats.queueDrops).toBe(8);
      },
      { collect: false, far: { receiveQueueLimit: 3000 } },
    ));

  test('a queue that best-effort messages keep full does not hold back assured ones', () =>
    onLink(
      { delay: 20 },
      async ({ network, sender, receiver }) => {
        await sender.send('first', TO);
        for (let count = 0; count < 50; count++) await sender.send(Buffer.alloc(400), TO, { delivery: 'best-effort' });
        await network.sleep(1000);
        for (const text of ['second', 'third']) await sender.send(text, TO, { expiresAfter: 100 });
        expect(receiver.stats.queueDrops).toBeGreaterThan(40);
      },
      { collect: false, far: { receiveQueueLimit: 3000 } },
    ));

  test('reading from a queue that is far from full sends nothing', () =>
    onLink(
      { delay: 20 },
      async ({ sender, receiver }) => {
        await Promise.all(Array.from({ length: 50 }, () => sender.send('report', TO)));
        const { packetsSent } = receiver.stats;
        while (receiver.poll());
        expect(receiver.stats.packetsSent).toBe(packetsSent);
      },
      { collect: false, far: { receiveQueueLimit: 100_000 } },
    ));

  test('offering far more than the link carries rejects at the cap, and leaves room for urgent and one large message', () =>
    onLink(
      { profile: 'cnr' },
      async ({ sender }) => {
        const codes = [];
        const offer = (size, options) =>
          sender.send(Buffer.alloc(size), TO, options).catch(({ code, message }) => codes.push([code, message]));
        for (let count = 0; count < 1000; count++) void offer(1488, {});
        void offer(1000, { priority: 'urgent' });
        void offer(1e6, {});
        await offer(1e6, {});
        expect(codes).toEqual(Array(951).fill(['ENOBUFS', expect.stringContaining('100000 bytes')]));
        expect(sender.stats.queuedBytes).toBe(50 * 1488 + 1000 + 1e6);
      },
      { near: { sendQueueLimit: 100_000 } },
    ));
});

describe("a receiver's memory", () => {
  test.each([
    ['over its limit', { maxMessageSize: 10_000 }, {}, /10000 bytes.*maxMessageSize/],
    ['that expands past its limit', { maxMessageSize: 10_000 }, { compress: true }, /10000 bytes.*maxMessageSize/],
    ['for which it has no room', { maxBufferedBytes: 100_000 }, {}, /100000 bytes.*maxBufferedBytes/],
  ])('a message %s is refused by name, and the next one passes', (_, far, options, message) =>
    onLink(
      { delay: 10, loss: 0.1 },
      async ({ sender, receiver, texts }) => {
        const failure = failureOf(sender.send(Buffer.alloc(200_000), TO, options));
        await sender.send('next', TO);
        expect(await failure).toMatchObject({
          name: 'MessageRefusedError',
          maybeDelivered: false,
          message: expect.stringMatching(message),
        });
        expect([texts(), receiver.stats.bufferedBytes]).toEqual([['next'], 0]);
      },
      { far },
    ),
  );

  test('a flood of senders that claim huge messages costs what arrived, spares a running transfer, and leaves nothing', () =>
    onLink(
      { rate: 1e6, delay: 20 },
      async ({ network, sender, receiver, got }) => {
        const sent = sender.send(seededBytes(200_000), TO);
        await network.sleep(500);
        for (let index = 0; index < 6000; index++) {
          const chunk = index % 2 ? { size: 2 ** 28 } : { type: 'symbol', size: 2 ** 28, position: 2 ** 20 };
          network.inject({ from: [NEAR, 10_000 + index], to: TO, data: opening(index, chunk) });
        }
        await network.sleep(1);
        expect(receiver.stats.senders).toBe(4096);
        expect(receiver.stats.bufferedBytes).toBeLessThan(4096 * 1000);
        await sent;
        expect(got).toHaveLength(1);
        expect(sender.stats.retransmissions).toBe(0);
        await network.sleep(602_000);
        expect(receiver.stats).toMatchObject({ senders: 0, bufferedBytes: 0 });
        expect([sender.stats.peers, network.pending]).toEqual([[], 0]);
      },
      { near: { rate: 500_000 } },
    ));

  test('an unknown sender never draws more than three times its bytes', () =>
    onLink({}, async ({ network, receiver }) => {
      let [sent, drawn] = [0, 0];
      network.intercept(({ from, data }) => void (from[0] === FAR && (drawn += data.length)), 'sent');
      const probe = { type: 'probe', id: 15, data: Buffer.alloc(0) };
      const packets = [
        Buffer.from('81000000000006', 'hex'),
        opening(1, { size: 2 ** 40 }),
        ...Array.from({ length: 200 }, (_, index) => opening(2, { ...probe, id: index * 2 }, index * 2)),
      ];
      for (const data of packets) {
        network.inject({ from: [NEAR, 9], to: TO, data });
        sent += data.length;
        await network.sleep(1);
        expect(drawn).toBeLessThanOrEqual(3 * sent);
      }
      await receiver.close();
      expect(drawn).toBeGreaterThan(sent);
      expect(drawn).toBeLessThanOrEqual(3 * sent);
    }));

  test('a packet of another protocol or version is counted, reported and not answered', () =>
    onLink({}, async ({ network, receiver, got }) => {
      const events = eventsOf(receiver, 'malformed');
      const nextVersion = opening(1, { type: 'whole' });
      nextVersion[0] |= 0x40;
      const packets = [
        Buffer.alloc(0),
        Buffer.from('000800000048656c6c6f', 'hex'),
        nextVersion,
        opening(1, {}).subarray(0, 8),
      ];
      for (const data of packets) network.inject({ from: [NEAR, 9], to: TO, data });
      await network.sleep(1);
      expect(receiver.stats).toMatchObject({ malformed: 4, packetsSent: 0, senders: 0 });
      expect([events.length, got.length]).toEqual([4, 0]);
    }));
});

describe('bad input', () => {
  test.each([
    [{ mtu: 127 }, /128/],
    [{ deadline: 0 }, /deadline/],
    [{ keepAlive: -1 }, /keepAlive/],
    [{ priorityTos: { urgent: 256 } }, /0 to 255/],
    [{ priorityTos: { high: 1 } }, /urgent, normal, bulk/],
    [{ maxMessageSize: 2 ** 31 }, /1073741824/],
    [{ receiveQueueLimit: 0 }, /receiveQueueLimit/],
  ])('open refuses %j and leaves the port free', async (options, message) => {
    const network = new MemoryNetwork();
    const place = { carrier: network.host(NEAR), bind: ['', 7000] as const };
    await network.run(async () => {
      await expect(MessageSocket.open({ ...place, ...options })).rejects.toThrow(message);
      await (await MessageSocket.open(place)).close();
    });
  });

  test.each([
    ['x', [FAR, 0], {}, /1 to 65535/],
    [7, TO, {}, /Uint8Array/],
    ['x', TO, { priority: 'high' }, /urgent, normal, bulk/],
    ['x', TO, { delivery: 'reliable' }, /assured, best-effort/],
    ['x', TO, { channel: 65_536 }, /0 to 65535/],
    ['x', TO, { redundancy: 35 }, /0 to 3/],
    ['x', TO, { expiresAfter: NaN }, /expiresAfter/],
    ['x', TO, { signal: AbortSignal.abort() }, /aborted/],
    ['x', TO, { signal: new AbortController() }, /signal must be an AbortSignal/],
    ['x', TO, 'urgent', /options must be an object/],
  ])('send refuses %j to %j with %j before a byte is sent', (data, address, options, message) =>
    onLink({}, async ({ sender }) => {
      await expect(sender.send(data, address, options)).rejects.toThrow(message);
      expect(sender.stats).toMatchObject({ packetsSent: 0, queuedBytes: 0, messagesFailed: 1 });
    }),
  );
});

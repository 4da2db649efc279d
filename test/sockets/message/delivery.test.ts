import { describe, expect, test } from 'vitest';
import { failureOf, seededBytes } from '../../support/worlds.js';
import { dropFrom, FAR, NEAR, onLink, TO } from './world.js';

const CNR = { profile: 'cnr', loss: 0 };
const toldCnr = { near: { profile: 'cnr' } };

describe('assured messages', () => {
  test('the first packet carries the data, and one acknowledgement ends it', () =>
    onLink({ delay: 500 }, async ({ network, link, sender, got }) => {
      await sender.send('Hello', TO, { channel: 7, priority: 'urgent' });
      expect(got).toEqual([
        {
          data: Buffer.from('Hello'),
          address: [NEAR, 7000],
          channel: 7,
          priority: 'urgent',
          delivery: 'assured',
          at: 500,
        },
      ]);
      expect(network.now()).toBe(1000);
      await network.sleep(3_600_000);
      expect([link.forward.stats.packets, link.back.stats.packets]).toEqual([1, 1]);
    }));

  test.each([0, 0.35])(
    'every size near a boundary arrives, and the limit + 1 is refused unsent (redundancy %s)',
    (redundancy) => {
      const limits = { maxMessageSize: 2 ** 20 + 1 };
      return onLink(
        { rate: 1e8, delay: 5, loss: 0.05 },
        async ({ link, sender, got }) => {
          const error = await failureOf(sender.send(Buffer.alloc(limits.maxMessageSize + 1), TO));
          expect(error).toMatchObject({ name: 'TooLargeError', message: expect.stringContaining('1048577') });
          expect(link.forward.stats.packets).toBe(0);
          const around = (size, reach) => Array.from({ length: 2 * reach + 1 }, (_, index) => size - reach + index);
          const sizes = [0, 1, ...around(472, 10), ...around(944, 10), ...around(64 * 468, 3), ...around(2 ** 20, 1)];
          for (const size of sizes) {
            const data = seededBytes(size, size % 7);
            await sender.send(data, TO, { redundancy });
            expect(got.pop().data.equals(data)).toBe(true);
          }
          expect(link.forward.stats.largest).toBeLessThanOrEqual(512);
        },
        { near: limits, far: limits },
      );
    },
  );

  test('a buffer that is overwritten after send is retransmitted as it was', () =>
    onLink({ delay: 50 }, async ({ network, sender, got }) => {
      dropFrom(network, NEAR, (count) => count <= 3);
      const data = seededBytes(2000);
      const sent = sender.send(data, TO);
      data.fill(0);
      await sent;
      expect(got[0].data).toEqual(seededBytes(2000));
      expect(sender.stats.retransmissions).toBe(3);
    }));

  test('two senders through jitter, reordering and duplicates deliver nothing corrupt, twice or out of order', () =>
    onLink(
      { rate: 250_000, delay: 350, jitter: 150, reorder: 0.3, reorderDelay: 300, duplicate: 0.2 },
      async ({ sender, open, got, receiver }) => {
        const senders = [sender, await open(NEAR, { bind: ['', 7001] })];
        const batch = (from) =>
          Array.from({ length: 40 }, (_, index) => Buffer.alloc(1 + index * 97, `${from}:${index};`));
        await Promise.all(senders.flatMap((socket, from) => batch(from).map((data) => socket.send(data, TO))));
        for (const from of [0, 1])
          expect(got.filter(({ address }) => address[1] === 7000 + from).map(({ data }) => data)).toEqual(batch(from));
        expect(receiver.stats.duplicates).toBeGreaterThan(0);
      },
    ));

  test('the packet number and the timestamp wrap mid-transfer, and message numbers outgrow their bytes', () =>
    onLink(
      { rate: 2e6, delay: 100, loss: 0.05 },
      async ({ network, sender, texts }) => {
        await network.sleep(2 ** 24 / 10 - 2000);
        const numbers = [];
        network.intercept(
          ({ from, data }) => void (from[0] === NEAR && data[0] < 0x88 && numbers.push(data.readUIntBE(3, 3))),
          'sent',
        );
        const all = Array.from({ length: 2500 }, (_, index) => `${index}`.padEnd(400));
        const startedAt = network.now();
        await Promise.all(all.map((text) => sender.send(text, TO)));
        expect(texts()).toEqual(all);
        expect(numbers).toEqual(expect.arrayContaining([2 ** 24 - 1, 0]));
        expect(network.now() - startedAt).toBeLessThan(7000);
      },
      { near: { random: () => 1 - 500 / 2 ** 24 } },
    ));

  test('a lost final acknowledgement delivers once, and the sender still succeeds', () =>
    onLink({ delay: 100 }, async ({ network, sender, texts }) => {
      dropFrom(network, FAR, (count) => count <= 3);
      await sender.send('once', TO);
      expect(texts()).toEqual(['once']);
      expect(sender.stats.retransmissions).toBe(0);
    }));

  test('a receiver that closes at once repeats its last acknowledgement', () =>
    onLink(
      { delay: 100 },
      async ({ network, sender, receiver }) => {
        dropFrom(network, FAR, (count) => count === 1);
        const sent = sender.send('last', TO);
        await receiver.receive();
        await receiver.close();
        await sent;
        expect(network.now()).toBe(200);
      },
      { collect: false },
    ));

  test('ends with different MTU, rate and redundancy understand each other', () =>
    onLink(
      { rate: 1e6, delay: 20, loss: 0.1, mtu: 1500 },
      async ({ link, sender, receiver, got }) => {
        const data = seededBytes(30_000);
        await Promise.all([
          sender.send(data, TO, { redundancy: 0.5 }),
          receiver.send(data, [NEAR, 7000], { redundancy: 0.1 }),
        ]);
        expect([got[0].data, (await sender.receive()).data]).toEqual([data, data]);
        expect(link.forward.stats.largest).toBeGreaterThan(1400);
        expect(link.back.stats.largest).toBeLessThanOrEqual(128);
      },
      { near: { mtu: 1500, profile: '5g' }, far: { mtu: 128, rate: 50_000 } },
    ));

  test('small messages share packets', () =>
    onLink(
      CNR,
      async ({ link, sender, got }) => {
        await Promise.all(Array.from({ length: 200 }, () => sender.send(Buffer.alloc(20), TO)));
        expect(got).toHaveLength(200);
        expect(link.forward.stats.packets).toBeLessThan(20);
        expect(link.back.stats.packets).toBeLessThan(10);
      },
      toldCnr,
    ));

  test('onProgress rises to the whole', () =>
    onLink({ profile: 'satcom' }, async ({ sender }) => {
      const seen = [];
      await sender.send(seededBytes(100_000), TO, { onProgress: (progress) => seen.push(progress) });
      expect(seen.length).toBeGreaterThan(5);
      expect(seen.every(({ bytes }, index) => index === 0 || bytes > seen[index - 1].bytes)).toBe(true);
      expect(seen.at(-1)).toEqual({ bytes: 100_000, total: 100_000 });
    }));

  test('compress shrinks what it can, and leaves the rest as it is', () =>
    onLink({}, async ({ link, sender, got }) => {
      const [text, noise] = [Buffer.alloc(50_000, 'all quiet '), seededBytes(400)];
      await sender.send(text, TO, { compress: true });
      expect(link.forward.stats.packets).toBe(1);
      const bytesOf = async (options, before = link.forward.stats.bytes) => (
        await sender.send(noise, TO, options),
        link.forward.stats.bytes - before
      );
      expect(await bytesOf({ compress: true })).toBe(await bytesOf({}));
      expect(got.map(({ data }) => data)).toEqual([text, noise, noise]);
    }));
});

describe('priorities and channels', () => {
  test('an urgent message pre-empts at the next packet, with its own TOS', () =>
    onLink(
      CNR,
      async ({ network, link, sender, got }) => {
        const bulk = sender.send(seededBytes(20_000), TO, { priority: 'bulk' });
        await network.sleep(6000);
        await sender.send('now', TO, { priority: 'urgent' });
        expect(got[0].at - 6000).toBeLessThan(700);
        await bulk;
        expect(link.forward.stats.tos).toEqual({ 184: 1, 32: link.forward.stats.packets - 1 });
      },
      { near: { profile: 'cnr', tos: 32, priorityTos: { urgent: 184 } } },
    ));

  test('packets that a router lets overtake by their TOS do not make the others look lost', () =>
    onLink(
      { delay: 50 },
      async ({ network, sender }) => {
        network.intercept((packet) => {
          if (packet.from[0] !== NEAR || packet.tos === 184) return;
          void network.sleep(400).then(() => network.inject(packet));
          return 'drop';
        }, 'sent');
        const bulk = sender.send(seededBytes(50_000), TO, { priority: 'bulk' });
        for (let count = 0; count < 20; count++) await sender.send('now', TO, { priority: 'urgent' });
        await bulk;
        expect(sender.stats.retransmissions).toBe(0);
      },
      { near: { priorityTos: { urgent: 184 } } },
    ));

  test('a large message holds up its own channel only', () =>
    onLink(
      CNR,
      async ({ sender, got }) => {
        await Promise.all([
          sender.send(seededBytes(10_000), TO),
          sender.send('behind', TO),
          sender.send('beside', TO, { channel: 1 }),
        ]);
        expect(got.map(({ data, channel }) => [data.length, channel])).toEqual([
          [6, 1],
          [10_000, 0],
          [6, 0],
        ]);
      },
      toldCnr,
    ));

  test.each([
    [true, ['first', 'second']],
    [false, ['second', 'first']],
  ])('after a loss, ordered: %s delivers and resolves %j', (ordered, expected) =>
    onLink({ delay: 100 }, async ({ network, sender, texts }) => {
      dropFrom(network, NEAR, (count) => count === 1);
      const resolved = [];
      await Promise.all(
        ['first', 'second'].map((text) => sender.send(text, TO, { ordered }).then(() => resolved.push(text))),
      );
      expect([texts(), resolved]).toEqual([expected, expected]);
    }),
  );
});

describe('messages that are withdrawn', () => {
  test('an expired message rejects, frees its parts at the peer and does not block the next', () =>
    onLink(
      CNR,
      async ({ network, sender, receiver, texts }) => {
        const stale = failureOf(sender.send(seededBytes(50_000), TO, { expiresAfter: 3000 }));
        await sender.send('next', TO);
        expect(await stale).toMatchObject({
          name: 'MessageExpiredError',
          code: 'ERR_MESSAGE_EXPIRED',
          maybeDelivered: false,
        });
        expect(texts()).toEqual(['next']);
        expect(network.now()).toBeLessThan(4500);
        expect(receiver.stats.bufferedBytes).toBe(0);
      },
      toldCnr,
    ));

  test.each([1000, 60_000])('expiresAfter counts the %i ms that a name takes to look up', (lookup) =>
    onLink({ loss: 1 }, async ({ network, sender }) => {
      network.host(NEAR).resolve = () => network.sleep(lookup).then(() => [FAR]);
      const error = await failureOf(sender.send('stale', ['far', 7000], { expiresAfter: 3000 }));
      expect([error.name, error.maybeDelivered, network.now()]).toEqual(['MessageExpiredError', lookup < 3000, 3000]);
    }),
  );

  test('order holds across an aborted message of which the peer saw nothing', () =>
    onLink({ delay: 100 }, async ({ network, sender, texts }) => {
      const controller = new AbortController();
      const stop = dropFrom(network, NEAR, (_, { data }) => data.includes('first') || data.includes('second'));
      const sends = [sender.send('first', TO), failureOf(sender.send('second', TO, { signal: controller.signal }))];
      controller.abort('why');
      sends.push(sender.send('third', TO));
      await network.sleep(1000);
      expect(texts()).toEqual([]);
      stop();
      expect((await Promise.all(sends))[1]).toMatchObject({ name: 'AbortError', cause: 'why', maybeDelivered: true });
      expect(texts()).toEqual(['first', 'third']);
    }));

  test('latest replaces only the unsent message with the same key', () =>
    onLink(
      CNR,
      async ({ sender, texts }) => {
        void sender.send(seededBytes(3000), TO);
        const sends = [
          ['a1', 'a'],
          ['b1', 'b'],
          ['a2', 'a'],
          ['a3', 'a'],
        ].map(([text, latest]) => failureOf(sender.send(text, TO, { latest })));
        const codes = (await Promise.all(sends)).map(({ code }) => code);
        expect(codes).toEqual(['ERR_MESSAGE_REPLACED', 'DID_NOT_REJECT', 'ERR_MESSAGE_REPLACED', 'DID_NOT_REJECT']);
        expect(texts().slice(1)).toEqual(['b1', 'a3']);
      },
      toldCnr,
    ));

  test('a key that changes faster than the queue moves still gets its turn', () =>
    onLink(
      CNR,
      async ({ network, sender, got }) => {
        const options = { delivery: 'best-effort' };
        for (let second = 0; second < 20; second++) {
          sender.send(Buffer.alloc(2000), TO, options).catch(() => {});
          sender.send('position', TO, { ...options, latest: 1 }).catch(() => {});
          await network.sleep(1000);
        }
        // Sent to the back each time, only the first would ever go.
        expect(got.filter(({ data }) => data.length === 8).length).toBeGreaterThan(2);
      },
      toldCnr,
    ));
});

describe('repair packets and best effort', () => {
  test.each(['assured', 'best-effort'])(
    'a lone three-fragment %s message that loses one is repaired at once',
    (delivery) =>
      onLink({ delay: 300 }, async ({ network, link, sender, got }) => {
        dropFrom(network, NEAR, (count) => count === 2);
        await sender.send(seededBytes(1300), TO, { delivery, redundancy: 0.3 });
        await network.sleep(10_000);
        expect(got).toMatchObject([{ data: seededBytes(1300), at: 300 }]);
        expect(link.forward.stats.packets).toBe(3);
      }),
  );

  test.each([
    [9, 0.35, 13],
    [20, 0.35, 27],
    [1, 0.01, 2],
    [2, 3, 8],
  ])('%i packets with redundancy %s become %i', (sources, redundancy, packets) =>
    onLink({}, async ({ link, sender }) => {
      await sender.send(Buffer.alloc(sources * 460), TO, { delivery: 'best-effort', redundancy });
      expect(link.forward.stats.packets).toBe(packets);
    }),
  );

  test('with no return path, a large best-effort message keeps to the profile and arrives', () =>
    onLink(
      { profile: 'satcom', loss: 0.05, back: { loss: 1 } },
      async ({ network, link, sender, got }) => {
        const data = seededBytes(500_000);
        await sender.send(data, TO, { delivery: 'best-effort', redundancy: 0.35 });
        await network.sleep(2000);
        expect(got[0].data.equals(data)).toBe(true);
        expect(link.forward.stats.overflowed).toBe(0);
        expect(got[0].at).toBeLessThan((1.1 * (link.forward.stats.bytes * 8)) / 250);
        expect(sender.stats.peers[0].probes).toBe(0);
      },
      { near: { profile: 'satcom' } },
    ));

  test('a long best-effort message survives a burst of loss that is longer than a block', () =>
    onLink(
      { rate: 1e6, delay: 10 },
      async ({ network, sender, got }) => {
        dropFrom(network, NEAR, (count) => count > 200 && count <= 300);
        const data = Buffer.alloc(400_000, 'a fade');
        await sender.send(data, TO, { delivery: 'best-effort', redundancy: 0.2 });
        await network.sleep(1000);
        expect(got.map((message) => message.data.equals(data))).toEqual([true]);
      },
      { near: { rate: 1e6 } },
    ));

  test('a long best-effort message outlasts any number of short ones that stay incomplete or are lost beside it', () =>
    onLink(
      { rate: 1e7, delay: 10 },
      async ({ network, sender, got }) => {
        dropFrom(network, NEAR, (_, { data }) => data.includes('lost'));
        const send = (data, channel, redundancy = 0) =>
          sender.send(data, TO, { delivery: 'best-effort', channel, redundancy });
        const shortOnes = (count) =>
          Array.from({ length: count }, () => [send('lost'.padEnd(400), 0), send('lost'.padEnd(900), 0)]).flat();
        await Promise.all([send(Buffer.alloc(2e6), 1, 0.2), ...shortOnes(1400)]);
        await network.sleep(1000);
        expect(got.filter(({ channel }) => channel > 0)).toHaveLength(1);
      },
      { near: { rate: 5e6 } },
    ));

  test('an incomplete best-effort message is given up, counted and freed', () =>
    onLink({ delay: 10 }, async ({ network, sender, receiver, got }) => {
      dropFrom(network, NEAR, (count) => count === 2);
      await sender.send(seededBytes(2000), TO, { delivery: 'best-effort' });
      await network.sleep(1000);
      expect(receiver.stats.bufferedBytes).toBeGreaterThan(1000);
      await network.sleep(31_000);
      expect([
        got.length,
        receiver.stats.bufferedBytes,
        receiver.stats.messagesLost,
        sender.stats.retransmissions,
      ]).toEqual([0, 0, 1, 0]);
    }));
});

import { describe, expect, test } from 'vitest';
import * as library from '../../../src/sockets/message/index.js';
import { failureOf, seededBytes } from '../../support/worlds.js';
import { tap } from './by-hand.js';
import { dropFrom, FAR, NEAR, onLink, TO } from './world.js';

const SLOW = { rate: 10_000, delay: 100 };
const toldSlow = { near: SLOW };

describe('priorities, channels and order', () => {
  test('a message is assured, normal and on channel 0 unless told', () =>
    onLink({}, async ({ sender, got }) => {
      await sender.send('plain', TO);
      expect(got).toMatchObject([{ delivery: 'assured', priority: 'normal', channel: 0 }]);
    }));

  test('under one rate, priorities also rank between peers', () =>
    onLink(
      { delay: 10 },
      async ({ network, sender, open }) => {
        const priorities = ['bulk', 'normal', 'urgent'];
        for (const index of priorities.keys()) await open(FAR, { bind: ['', 7001 + index] });
        const out = tap(network, NEAR);
        await Promise.all(
          priorities.map((priority, index) => sender.send(Buffer.alloc(1300), [FAR, 7001 + index], { priority })),
        );
        const order = out.filter(({ size }) => size > 100).map(({ to }) => priorities[to[1] - 7001]);
        expect(order.join(' ')).toBe('bulk urgent urgent urgent normal normal normal bulk bulk');
      },
      toldSlow,
    ));

  test('channels take turns packet by packet', () =>
    onLink(
      SLOW,
      async ({ network, sender }) => {
        const out = tap(network, NEAR);
        await Promise.all(['a', 'b'].map((letter, channel) => sender.send(letter.repeat(3000), TO, { channel })));
        const letters = out.map(({ data }) => data.toString('latin1', 100, 101)).join('');
        expect(letters).toContain('abababab');
      },
      toldSlow,
    ));

  test.each([
    [true, false],
    [false, true],
  ])('a lost message with ordered: %s does not hold up one with ordered: %s', (first, second) =>
    onLink({ delay: 100 }, async ({ network, sender, texts }) => {
      dropFrom(network, NEAR, (count) => count === 1);
      await Promise.all([sender.send('lost', TO, { ordered: first }), sender.send('next', TO, { ordered: second })]);
      expect(texts()).toEqual(['next', 'lost']);
    }),
  );
});

describe('latest', () => {
  test.each([0, '', 'k'.repeat(256)])('the key %j replaces', (latest) =>
    onLink(
      SLOW,
      async ({ sender, texts }) => {
        void sender.send(seededBytes(3000), TO);
        const older = failureOf(sender.send('older', TO, { latest }));
        await sender.send('newer', TO, { latest });
        expect([(await older).name, texts().slice(1)]).toEqual(['MessageReplacedError', ['newer']]);
      },
      toldSlow,
    ),
  );

  test('spares a message that has begun to go', () =>
    onLink(
      SLOW,
      async ({ sender, got }) => {
        await Promise.all([3000, 5].map((size) => sender.send(seededBytes(size), TO, { latest: 'key' })));
        expect(got.map(({ data }) => data.length)).toEqual([3000, 5]);
      },
      toldSlow,
    ));

  test.each([
    [true, ['between', 'newer']],
    [false, ['newer', 'between']],
  ])('with ordered: %s, the queue becomes %j', (ordered, expected) =>
    onLink(
      SLOW,
      async ({ sender, texts }) => {
        void sender.send(seededBytes(3000), TO);
        for (const [text, latest] of [['older', 1], ['between'], ['newer', 1]])
          sender.send(text, TO, { latest, ordered }).catch(() => {});
        await sender.flush();
        expect(texts().slice(1)).toEqual(expected);
      },
      toldSlow,
    ),
  );
});

describe('onProgress', () => {
  test('counts only what the peer has confirmed, and never the whole of a message that fails', () =>
    onLink({ delay: 100 }, async ({ network, sender }) => {
      dropFrom(network, NEAR, (count) => count > 2);
      const seen = [];
      const onProgress = ({ bytes }) => seen.push(bytes);
      await failureOf(sender.send(seededBytes(10_000), TO, { onProgress, expiresAfter: 5000 }));
      expect(seen.length).toBeGreaterThan(0);
      expect(seen.at(-1)).toBeLessThan(2 * 512);
    }));

  test('counts best-effort bytes as they go', () =>
    onLink(
      { loss: 1 },
      async ({ sender }) => {
        const seen = [];
        const onProgress = ({ bytes }) => seen.push(bytes);
        await sender.send(seededBytes(5000), TO, { delivery: 'best-effort', onProgress });
        expect(seen.length).toBeGreaterThan(5);
        expect(seen.at(-1)).toBe(5000);
      },
      toldSlow,
    ));
});

test('compress shrinks a message of megabytes too', () =>
  onLink({ delay: 10 }, async ({ link, sender, got }) => {
    const text = Buffer.alloc(1_100_000, 'all quiet ');
    await sender.send(text, TO, { compress: true });
    expect(got[0].data.equals(text)).toBe(true);
    expect(link.forward.stats.bytes).toBeLessThan(20_000);
  }));

describe('failures', () => {
  test.each([
    ['MessageExpiredError', 'ERR_MESSAGE_EXPIRED'],
    ['MessageReplacedError', 'ERR_MESSAGE_REPLACED'],
    ['MessageAbortedError', 'ABORT_ERR'],
    ['MessageAbandonedError', 'ERR_SOCKET_CLOSED'],
    ['MessageRefusedError', 'ERR_MESSAGE_REFUSED'],
    ['PeerUnreachableError', 'ERR_PEER_UNREACHABLE'],
    ['PeerRestartedError', 'ERR_PEER_RESTARTED'],
    ['PathMtuError', 'ERR_PATH_MTU'],
  ])('%s is a DeliveryError with the code %s', (name, code) => {
    const error = new library[name]('why', true);
    expect(error).toBeInstanceOf(library.DeliveryError);
    expect(error).toMatchObject({ code, maybeDelivered: true });
  });

  test.each([{ channel: -1 }, { redundancy: 3.01 }, { ordered: 'no' }, { compress: 1 }, { latest: 'k'.repeat(257) }])(
    '%j is an InvalidArgumentError before a byte is sent',
    (options) =>
      onLink({}, async ({ sender }) => {
        expect(await failureOf(sender.send('x', TO, options))).toMatchObject({
          name: 'InvalidArgumentError',
          message: expect.stringContaining(Object.keys(options)[0]),
        });
        expect(sender.stats.packetsSent).toBe(0);
      }),
  );

  test('a best-effort message expires too', () =>
    onLink(
      SLOW,
      async ({ network, sender }) => {
        const options = { delivery: 'best-effort', expiresAfter: 2000 };
        const error = await failureOf(sender.send(seededBytes(10_000), TO, options));
        expect([error.name, error.maybeDelivered, network.now()]).toEqual(['MessageExpiredError', false, 2000]);
      },
      toldSlow,
    ));

  test('a message may have been delivered once its data has gone, though its repair packets have not', () =>
    onLink(
      { ...SLOW, back: { loss: 1 } },
      async ({ network, sender, got }) => {
        const controller = new AbortController();
        const failure = failureOf(sender.send(seededBytes(1300), TO, { redundancy: 3, signal: controller.signal }));
        while (got.length === 0) await network.sleep(10);
        controller.abort();
        expect(await failure).toMatchObject({ name: 'AbortError', maybeDelivered: true });
      },
      toldSlow,
    ));

  test.each([
    ['its signal', 'AbortError', ({ controller }) => controller.abort()],
    ['abort()', 'MessageAbandonedError', ({ sender }) => sender.abort()],
  ])('%s ends a message whose name is still being looked up', (_, name, end) =>
    onLink({}, async ({ network, sender }) => {
      network.host(NEAR).resolve = () => network.sleep(60_000).then(() => [FAR]);
      const controller = new AbortController();
      const failure = failureOf(sender.send('waits', ['far', 7000], { signal: controller.signal }));
      await end({ controller, sender });
      expect(await failure).toMatchObject({ name, maybeDelivered: false });
      expect(network.now()).toBe(0);
    }),
  );
});

test('a signal ends receive and iterate, and leaves the socket open', () =>
  onLink(
    {},
    async ({ network, sender, receiver }) => {
      const controller = new AbortController();
      const { signal } = controller;
      const waits = [receiver.receive({ signal }), receiver.iterate({ signal }).next()].map(failureOf);
      await network.sleep(10);
      controller.abort();
      await sender.send('after', TO);
      expect(`${receiver.poll()?.data}`).toBe('after');
      expect((await Promise.all(waits)).map(({ name }) => name)).toEqual(['AbortError', 'AbortError']);
    },
    { collect: false },
  ));

describe('close', () => {
  test('takes no new message, and gives a silent peer 10 s', () =>
    onLink({ loss: 1 }, async ({ network, sender }) => {
      sender.send('waits', TO).catch(() => {});
      const closed = sender.close();
      expect((await failureOf(sender.send('late', TO))).name).toBe('SocketClosedError');
      await closed;
      expect(network.now()).toBe(10_000);
    }));

  test('waits while packets go, though none is confirmed', () =>
    onLink(
      { ...SLOW, back: { loss: 1 } },
      async ({ network, sender, got }) => {
        const sent = sender.send(seededBytes(20_000), TO, { delivery: 'best-effort' });
        await Promise.all([sent, sender.close({ linger: 3000 })]);
        await network.sleep(10_000);
        expect(got).toHaveLength(1);
      },
      toldSlow,
    ));

  test('waits while packets are confirmed, though none goes', () =>
    onLink({ rate: 2400 }, async ({ sender, got }) => {
      // The six packets leave at once, and take 1.7 s each.
      await Promise.all([sender.send(seededBytes(2700), TO), sender.close({ linger: 7000 })]);
      expect(got).toHaveLength(1);
    }));
});

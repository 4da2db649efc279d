import { describe, expect, test } from 'vitest';
import { Body } from '../../../operators/message/wire/envelope.js';
import { generateIdentity, generateKey } from '../../../src/index.js';
import { SERVICES } from '../../../src/sockets/shared/service.js';
import { seededBytes } from '../../support/worlds.js';
import { dropFrom, FAR, NEAR, onLink, TO } from './world.js';

const LINK = { rate: 80_000, delay: 50 };
const [ECHO, OTHER] = [29, 30];
const NOT_RUN = {
  name: 'MessageRefusedError',
  maybeDelivered: false,
  message: expect.stringContaining('does not run'),
};

function run(socket, number, more = {}) {
  const got = [];
  const running = socket.services.run(number, { receive: (message) => got.push(message), ...more });
  return { got, texts: () => got.map(({ data }) => `${data}`), stop: () => running.unsubscribe() };
}

const [near, far] = [generateIdentity(), generateIdentity()];
const key = generateKey();

describe.each([
  ['in the clear', {}],
  ['with a key', { near: { key }, far: { key } }],
  [
    'with identities',
    {
      near: { identity: near, peers: [{ publicKey: far.publicKey }] },
      far: { identity: far, peers: [{ publicKey: near.publicKey }] },
    },
  ],
])('%s', (_, options) => {
  test('each service gets its own messages, which the user neither sees nor counts', () =>
    onLink(
      LINK,
      async ({ sender, receiver, texts }) => {
        const [echo, other] = [run(receiver, ECHO), run(receiver, OTHER)];
        await sender.services.send(ECHO, Buffer.from('echo'), TO, { priority: 'urgent', channel: 7 });
        await sender.services.send(OTHER, Buffer.from('other'), TO);
        await sender.send('user', TO);
        expect([echo.texts(), other.texts(), texts()]).toEqual([['echo'], ['other'], ['user']]);
        expect(echo.got[0]).toMatchObject({ address: [NEAR, 7000], priority: 'urgent', channel: 7 });
        expect(echo.got[0].publicKey).toBe(sender.publicKey);
        expect([sender.stats.messagesSent, receiver.stats.messagesReceived]).toEqual([1, 1]);
      },
      options,
    ));

  test('a message is refused before its service runs and after', () =>
    onLink(
      LINK,
      async ({ sender, receiver, got }) => {
        const send = (text) => sender.services.send(ECHO, Buffer.from(text), TO);
        run(receiver, OTHER);
        await expect(send('early')).rejects.toMatchObject(NOT_RUN);
        const echo = run(receiver, ECHO);
        await send('in time');
        echo.stop();
        await expect(send('late')).rejects.toMatchObject(NOT_RUN);
        expect([echo.texts(), got]).toEqual([['in time'], []]);
      },
      options,
    ));
});

test.each([{}, { redundancy: 0.2 }, { compress: true }])('a large one is refused at its start: %j', (options) =>
  onLink(LINK, async ({ sender }) => {
    await expect(sender.services.send(ECHO, seededBytes(200_000), TO, options)).rejects.toMatchObject(NOT_RUN);
    expect(sender.stats.bytesSent).toBeLessThan(20_000);
  }),
);

test('one whose service stops while it arrives is refused', () =>
  onLink(LINK, async ({ network, sender, receiver }) => {
    const echo = run(receiver, ECHO);
    const sent = sender.services.send(ECHO, seededBytes(50_000), TO);
    await network.sleep(2000);
    echo.stop();
    await expect(sent).rejects.toMatchObject(NOT_RUN);
  }));

test.each([1, 5000])('a best-effort one of %i bytes that nothing takes is no loss to the user', (size) =>
  onLink(LINK, async ({ network, sender, receiver, got }) => {
    const events = [];
    receiver.events$.subscribe((event) => events.push(event));
    await sender.services.send(SERVICES.groups, seededBytes(size), TO, { delivery: 'best-effort' });
    await network.sleep(120_000);
    expect(receiver.stats.bytesReceived).toBeGreaterThan(size);
    expect([got, events, receiver.stats.messagesLost]).toEqual([[], [], 0]);
  }),
);

test('a refusal that is lost is repeated, and never becomes an acknowledgement', () =>
  onLink(LINK, async ({ network, sender }) => {
    dropFrom(network, FAR, (count) => count <= 3);
    await expect(sender.services.send(ECHO, Buffer.from('x'), TO)).rejects.toMatchObject(NOT_RUN);
  }));

test("services keep to the socket's rate, and give way to its user's urgent message", () =>
  onLink(
    { delay: 50 },
    async ({ network, sender, receiver, got }) => {
      run(receiver, ECHO);
      const sent = sender.services.send(ECHO, seededBytes(50_000), TO);
      await network.sleep(1000);
      await sender.send('urgent', TO, { priority: 'urgent' });
      expect(got[0].at).toBeLessThan(1200);
      await sent;
      expect(network.now()).toBeGreaterThan(5000);
    },
    { near: { rate: 80_000 } },
  ));

test("a service has its own order and latest keys, and does not wait for the user's reader", () =>
  onLink(
    LINK,
    async ({ sender, receiver }) => {
      const [echo, other] = [run(receiver, ECHO), run(receiver, OTHER)];
      await sender.send('fills the queue', TO);
      sender.send('held back', TO, { latest: 1 }).catch(() => {});
      const send = (number, data) => sender.services.send(number, data, TO, { latest: 1 });
      const queued = [send(ECHO, seededBytes(50_000)), send(ECHO, Buffer.from('behind it'))];
      await send(OTHER, Buffer.from('small'));
      expect([echo.got.length, other.texts()]).toEqual([0, ['small']]);
      await Promise.all(queued);
      expect(sender.stats.messagesFailed).toBe(0);
    },
    { far: { receiveQueueLimit: 1 }, collect: false },
  ));

test('flush and close wait for a service, which can send until it has closed', () =>
  onLink(LINK, async ({ network, sender, receiver }) => {
    const [echo, ends, { services }] = [run(receiver, ECHO), [], sender];
    run(sender, ECHO, {
      flush: () => network.sleep(3000),
      close: () => network.sleep(1000).then(() => services.send(ECHO, Buffer.from('farewell'), TO)),
      end: (aborted) => ends.push(aborted),
    });
    expect(() => run(sender, ECHO)).toThrow('already runs');
    await sender.flush();
    expect(network.now()).toBeGreaterThanOrEqual(3000);
    await sender.close();
    expect([echo.texts(), ends]).toEqual([['farewell'], [false]]);
    await expect(services.send(ECHO, Buffer.from('x'), TO)).rejects.toMatchObject({ name: 'SocketClosedError' });
    expect(() => run(sender, OTHER)).toThrow('closed');
  }));

test('an abort ends a service once', () =>
  onLink(LINK, async ({ sender }) => {
    const ends = [];
    run(sender, ECHO, { end: (aborted) => ends.push(aborted) });
    await sender.abort();
    expect(ends).toEqual([true]);
  }));

test('groups are a service that runs while the socket is in any', () =>
  onLink(LINK, async ({ sender, receiver }) => {
    const send = () => sender.services.send(SERVICES.groups, Buffer.from('x'), TO);
    await expect(send()).rejects.toMatchObject(NOT_RUN);
    const groups = [await receiver.join('one'), await receiver.join('two')];
    await groups[0].leave();
    await send();
    expect(receiver.stats.malformed).toBe(1);
    await groups[1].leave();
    await expect(send()).rejects.toMatchObject(NOT_RUN);
  }));

test('every service but groups has flags above 15, which a receiver of the first release refuses', () => {
  const flagsOf = (service) => new Body(Buffer.alloc(0), false).pack({ channel: 0, predecessor: 0, service })[0];
  expect([0, SERVICES.groups, 2, 30].map(flagsOf)).toEqual([0, 8, 16, 240]);
});

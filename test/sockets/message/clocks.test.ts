import { describe, expect, test } from 'vitest';
import { decodePacket, encodePacket } from '../../../operators/message/wire/codec.js';
import { MemoryNetwork, MessageSocket } from '../../../src/index.js';
import { Lid } from '../../support/lid.js';
import { failureOf } from '../../support/worlds.js';
import { FAR, NEAR, TO } from './world.js';

const HOUR = 3_600_000;

/** Two machines on one link, each with a clock of its own. */
function withClocks(profile: string, body, options: object = { profile }) {
  const network = new MemoryNetwork({ seed: 1 });
  const link = network.link(NEAR, FAR, { profile });
  const [near, far] = [new Lid(network), new Lid(network)];
  const got = [];
  const listen = async (more = {}) => {
    const socket = await MessageSocket.open({ carrier: network.host(FAR), bind: TO, scheduler: far, ...more });
    socket.messages$.subscribe(({ data }) => got.push(data.length > 100 ? data.length : `${data}`));
    return socket;
  };
  return network.run(async () => {
    // Far from zero, so that a leap back stays above it.
    for (const clock of [near, far]) clock.leap(2 * HOUR);
    const sender = await MessageSocket.open({ carrier: network.host(NEAR), scheduler: near, ...options });
    return body({ network, link, near, far, sender, receiver: await listen(), listen, got });
  });
}

function spoilOneAck(network, spoil) {
  const stop = network.intercept(({ from, data }) => {
    const packet = decodePacket({ data: Buffer.from(data), address: from });
    if (packet.type !== 'ack') return;
    stop();
    return encodePacket({ ...packet, ...spoil(packet) });
  });
}

/** What comes for the host waits, as in the buffer of a process that is stopped. */
async function stall(network, host: string, time: number) {
  const held = [];
  const stop = network.intercept((packet) => {
    if (packet.to[0] !== host) return;
    held.push({ ...packet, data: Buffer.from(packet.data) });
    return 'drop';
  }, 'arrived');
  await network.sleep(time);
  stop();
  for (const packet of held) network.inject(packet);
}

/** Each takes as long as the link is really out of use. */
const MISHAPS = {
  'the sender sleeps': ({ network, near }, time) => near.sleep(time, network.host(NEAR)),
  'the receiver sleeps': ({ network, far }, time) => far.sleep(time, network.host(FAR)),
  'the receiver is stopped': ({ network }, time) => stall(network, FAR, time),
  'the way back holds its packets': ({ network }, time) => stall(network, NEAR, time),
  "the sender's clock leaps ahead": ({ near }, time) => near.leap(60 * time),
  "the sender's clock leaps back": ({ near }, time) => near.leap(-60 * time),
  "the receiver's clock leaps ahead": ({ far }, time) => far.leap(time < 1000 ? time : 60 * time),
  "the receiver's clock leaps back": ({ far }, time) => far.leap(-time),
  'one timestamp is late': ({ network }, time) =>
    spoilOneAck(network, (ack) => ({ timestamp: ack.timestamp + 10 * time })),
  'one timestamp is early': ({ network }, time) =>
    spoilOneAck(network, (ack) => ({ timestamp: ack.timestamp + 2 ** 24 - 10 * time })),
  'one delay is wild': ({ network }, time) => spoilOneAck(network, () => ({ delay: time })),
};

describe.each([
  ['cnr', 40_000, 9000, { profile: 'cnr' }],
  ['satcom', 800_000, 9000, { profile: 'satcom' }],
  ['satcom', 400_000, 10, {}],
  ['broadband', 600_000, 500, {}],
])('a transfer on %s of %i bytes loses only seconds when after %i ms', (profile, size, at, options) => {
  const timeWith = (mishap) =>
    withClocks(
      profile,
      async (world) => {
        const sent = world.sender.send(Buffer.alloc(size), TO);
        await world.network.sleep(at);
        await mishap(world);
        const outOfUse = world.network.now() - at;
        await sent;
        expect(world.got).toEqual([size]);
        return world.network.now() - outOfUse;
      },
      options,
    );

  test.each(Object.keys(MISHAPS))('%s', async (name) => {
    const undisturbed = await timeWith(() => {});
    for (const time of [400, 1000, 60_000])
      expect((await timeWith((world) => MISHAPS[name](world, time))) - undisturbed).toBeLessThan(5000);
  });
});

describe('time asleep', () => {
  test.each(['assured', 'best-effort'])('expires a %s message, which is not sent on waking', (delivery) =>
    withClocks('cnr', async ({ network, near, sender, got }) => {
      const sends = [
        sender.send(Buffer.alloc(2000), TO),
        failureOf(sender.send('stale', TO, { priority: 'bulk', delivery, expiresAfter: 30_000 })),
        sender.send('fresh', TO, { priority: 'bulk', expiresAfter: 120_000 }),
      ];
      await near.sleep(60_000, network.host(NEAR));
      expect((await Promise.all(sends))[1]).toMatchObject({ name: 'MessageExpiredError', maybeDelivered: false });
      expect(got).toEqual([2000, 'fresh']);
    }),
  );

  test('is no silence of the peer', () =>
    withClocks(
      'satcom',
      async ({ network, near, sender, got }) => {
        const sent = sender.send(Buffer.alloc(100_000), TO);
        await network.sleep(500);
        await near.sleep(300_000, network.host(NEAR));
        near.leap(300_000);
        await sent;
        expect(got).toEqual([100_000]);
      },
      { profile: 'satcom', deadline: 10_000 },
    ));

  test('does not make a sender repeat what the receiver has had and forgotten', () =>
    withClocks('satcom', async ({ network, link, near, sender, got }) => {
      await sender.send('first', TO);
      await network.sleep(200_000);
      link.back.cut();
      const doubtful = failureOf(sender.send('once', TO));
      await network.sleep(1000);
      await near.sleep(HOUR, network.host(NEAR));
      link.back.restore();
      expect(await doubtful).toMatchObject({ name: 'PeerRestartedError', maybeDelivered: true });
      expect(got).toEqual(['first', 'once']);
    }));

  test('does not hide from a sender that the receiver restarted meanwhile', () =>
    withClocks('satcom', async ({ network, link, near, sender, receiver, listen, got }) => {
      await sender.send('first', TO);
      await network.sleep(200_000);
      link.back.cut();
      const doubtful = failureOf(sender.send('once', TO));
      await network.sleep(1000);
      await receiver.abort();
      await listen();
      await near.sleep(60_000, network.host(NEAR));
      link.back.restore();
      expect(await doubtful).toMatchObject({ name: 'PeerRestartedError', maybeDelivered: true });
      expect(got).toEqual(['first', 'once']);
    }));

  test('does not fail what is first sent after it', () =>
    withClocks('satcom', async ({ network, near, sender, got }) => {
      await sender.send('first', TO);
      await network.sleep(1000);
      await near.sleep(HOUR, network.host(NEAR));
      await sender.send('second', TO);
      expect(got).toEqual(['first', 'second']);
    }));
});

test('a restarted receiver whose clock has leapt is not believed that it was always there', () =>
  withClocks('satcom', async ({ network, link, far, sender, receiver, listen, got }) => {
    await sender.send('first', TO);
    link.back.cut();
    const doubtful = failureOf(sender.send('once', TO));
    await network.sleep(1000);
    await receiver.abort();
    await listen();
    far.leap(HOUR);
    link.back.restore();
    expect(await doubtful).toMatchObject({ name: 'PeerRestartedError', maybeDelivered: true });
    expect(got).toEqual(['first', 'once']);
  }));

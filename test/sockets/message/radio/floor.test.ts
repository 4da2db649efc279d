import { describe, expect, test } from 'vitest';
import { generateIdentity } from '../../../../operators/security/identity.js';
import { at, noise, onChannel } from './channel.js';

const PROMPT = { persistence: 1 };
const ignore = () => {};

describe('the channel is never kept', () => {
  test('for a dead sender, because others go on reporting', () =>
    onChannel(
      async ({ network, sockets }) => {
        sockets[1].send(noise(200_000), at(0)).catch(ignore);
        await network.sleep(12_000);
        await sockets[1].abort();
        let isSent = false;
        void sockets[0].send('orders', at(2)).then(() => (isSent = true));
        for (let second = 0; second < 30 && !isSent; second++) {
          await sockets[3].send('position', at(0), { delivery: 'best-effort' });
          await network.sleep(1500);
        }
        expect(isSent).toBe(true);
      },
      { stations: 4 },
    ));

  test('for a peer that was removed in mid-burst', () => {
    const identities = [0, 1, 2].map(() => generateIdentity());
    const peers = identities.map(({ publicKey }, station) => ({ publicKey, address: at(station) }));
    return onChannel(
      async ({ network, sockets }) => {
        sockets[0].send(noise(200_000), at(1)).catch(ignore);
        await network.sleep(20_000);
        await sockets[0].removePeer(peers[1].publicKey);
        await sockets[0].send('orders', at(2));
        expect(network.now()).toBeLessThan(40_000);
      },
      { stations: 3, options: (station) => ({ identity: identities[station], peers: peers.toSpliced(station, 1) }) },
    );
  });

  test('for a sender that asked in advance and then had nothing more', () =>
    onChannel(
      async ({ network, sockets, sent }) => {
        sockets[2].send(noise(200_000), at(0)).catch(ignore);
        await network.sleep(8000);
        for (let count = 0; count < 3; count++) await sockets[1].send(noise(1000), at(0));
        const since = sent.length;
        await network.sleep(60_000);
        expect(sent.slice(since).filter(({ to, turn }) => to === 1 && turn.wait === 0)).toHaveLength(1);
      },
      { stations: 3 },
    ));
});

test('a peer is not given up for a silence in which it could not be asked', () =>
  onChannel(
    async ({ sockets, got, drop }) => {
      drop(({ from, at }) => from === 1 && at < 12_000, Infinity);
      await Promise.all([1, 2, 3, 4, 5].map((station) => sockets[0].send(noise(24_000), at(station))));
      expect(got.map(({ length }) => length)).toEqual([0, 1, 1, 1, 1, 1]);
    },
    { stations: 6, options: () => ({ deadline: 30_000 }) },
  ));

test('two hidden stations in step part, though their radios never hesitate', () =>
  onChannel(
    async ({ network, sockets, air }) => {
      await Promise.all([1, 2].map((station) => sockets[station].send('contact', at(0))));
      expect(air.stats.collided).toBeGreaterThan(0);
      expect(network.now()).toBeLessThan(20_000);
    },
    { stations: 3, hidden: true, channel: PROMPT },
  ));

test("an urgent group message is soon confirmed beside the same station's bulk", async () => {
  const confirmed = async ({ network, sockets }) => {
    const groups = await Promise.all(sockets.map((socket) => socket.join('net', { multicast: ['239.1.1.1', 7000] })));
    await network.sleep(60_000);
    sockets[1].send(noise(400_000), at(0), { priority: 'bulk' }).catch(ignore);
    await network.sleep(15_000);
    await groups[1].send('contact', { priority: 'urgent' });
    return network.now() - 75_000;
  };
  const times = [];
  for (const seed of [1, 2, 3]) times.push(await onChannel(confirmed, { seed, stations: 4 }));
  expect(Math.max(...times)).toBeLessThan(15_000);
});

test.each([
  [20, 900],
  [600, 2000],
])('a request of %i bytes and its reply cost two key-ups', (size, time) =>
  onChannel(
    async ({ network, sockets, air }) => {
      sockets[0].messages$.subscribe(({ data, address }) => void sockets[0].send(data, address).catch(ignore));
      for (let count = 0; count < 20; count++) {
        sockets[1].send(noise(size), at(0)).catch(ignore);
        await sockets[1].receive();
      }
      expect(air.stats.keyUps).toBeLessThanOrEqual(42);
      expect(network.now() / 20).toBeLessThan(time);
    },
    { channel: PROMPT, collect: false },
  ),
);

test('the rate is a ceiling, also where the link proves faster', () =>
  onChannel(
    async ({ network, sockets }) => {
      for (let count = 0; count < 100; count++) await sockets[1].send(noise(400), at(0));
      expect((sockets[1].stats.bytesSent * 8000) / network.now()).toBeLessThan(1.04 * 9600);
    },
    { channel: { ...PROMPT, rate: 1e6, keyUp: 0 }, options: () => ({ rate: 9600, keyUp: 300 }) },
  ));

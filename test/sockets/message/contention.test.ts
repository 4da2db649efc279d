import { describe, expect, test } from 'vitest';
import { MemoryNetwork, MessageSocket } from '../../../src/index.js';
import { identityOf, key } from '../../security/nodes.js';
import { POST, reportToPost, stationsOn } from '../../support/losses.js';
import { tap } from './by-hand.js';
import { NEAR, onLink, TO } from './world.js';

const SLOW = { rate: 1200, keyUp: 300 };

/** Identities for the post, whose index is -1, and so many stations. */
const identities = (count: number, options: object) => (index: number) => ({
  ...options,
  identity: identityOf(index + 1),
  peers:
    index < 0
      ? Array.from({ length: count }, (_, other) => ({ publicKey: identityOf(other + 1).publicKey }))
      : [{ publicKey: identityOf(0).publicKey, address: POST }],
});

/** The seconds that all take, with each seed, in rising order. */
async function timesOf(count: number, size: number, radio: object, options, seeds: number, areHidden = true) {
  const results = [];
  for (let seed = 1; seed <= seeds; seed++) {
    const network = new MemoryNetwork({ seed });
    const hosts = stationsOn(network, count, radio, areHidden);
    results.push(await network.run(() => reportToPost(network, hosts, size, options)));
  }
  expect(results.filter(({ failed }) => failed > 0)).toEqual([]);
  return results.map(({ seconds }) => seconds).sort((a, b) => a - b);
}

describe('hidden stations that are told no keyUp', () => {
  test.each([
    ['the rate', { rate: 1200 }],
    ['nothing', {}],
    ['the rate and a key', { rate: 1200, key }],
  ])('and begin in step part within a minute nine times in ten, told %s', async (_, options) => {
    expect((await timesOf(2, 50, SLOW, options, 10))[8]).toBeLessThan(60);
  });

  test.each([{ rate: 1200 }, {}])('finish in six times their air time, three of them told %j', async (options) => {
    expect((await timesOf(3, 3000, SLOW, options, 7))[3]).toBeLessThan((6 * 3 * 3000 * 8) / 1200);
  });

  test('spoil few packets with their probes, so three of them get over a third of 9,600 bit/s', async () => {
    const times = await timesOf(3, 16_000, { rate: 9600, keyUp: 300, loss: 0.02 }, { rate: 9600 }, 11);
    expect((3 * 16_000 * 8) / 9600 / times[5]).toBeGreaterThan(0.36);
  });

  test('do not blame the MTU at 300 bit/s, where probes pass long before data does', async () => {
    expect((await timesOf(3, 1500, { rate: 300, keyUp: 300 }, { rate: 300 }, 10))[5]).toBeLessThan(1200);
  });

  test('all finish, eight of them, and none blames the MTU', async () => {
    expect((await timesOf(8, 3000, SLOW, { rate: 1200 }, 3)).at(-1)).toBeLessThan(2000);
  });
});

test('eight stations in range that are told nothing do not time their probes by the rate of the last ones', async () => {
  expect((await timesOf(8, 50, SLOW, {}, 11, false))[5]).toBeLessThan(60);
});

describe('handshakes on a shared channel', () => {
  test('of eight hidden stations that call at once all succeed', async () => {
    expect((await timesOf(8, 50, SLOW, identities(8, SLOW), 2)).at(-1)).toBeLessThan(400);
  });

  test('are repeated once at most behind a burst of 10 s, and the peer is not called unreachable', () => {
    const network = new MemoryNetwork({ seed: 1 });
    const radio = { rate: 9600, keyUp: 300 };
    const [caller, talker] = stationsOn(network, 2, radio, false);
    const open = (host: string, index: number) =>
      MessageSocket.open({ carrier: network.host(host), bind: ['', 7000], ...identities(1, radio)(index) });
    return network.run(async () => {
      const [sender] = [await open(caller, 0), await open(POST[0], -1)];
      const noisy = await MessageSocket.open({ carrier: network.host(talker), mtu: 12_000 });
      await noisy.send(Buffer.alloc(11_900), [POST[0], 9], { delivery: 'best-effort' });
      await network.sleep(1000);
      const [out, events] = [tap(network, caller), []];
      sender.events$.subscribe(({ type }) => events.push(type));
      await sender.send('report', POST);
      expect(network.now()).toBeGreaterThan(11_000);
      expect(out.filter(({ data }) => data[0] === 0xc2).length).toBeLessThanOrEqual(2);
      expect(events).not.toContain('unreachable');
    });
  });
});

test('keep-alive probes are not evenly spaced', () =>
  onLink(
    { delay: 10 },
    async ({ network, sender }) => {
      await sender.send('hello', TO);
      const out = tap(network, NEAR);
      await network.sleep(100_000);
      const gaps = out.slice(1).map(({ at }, index) => at - out[index].at);
      expect(Math.max(...gaps) - Math.min(...gaps)).toBeGreaterThan(1000);
    },
    { near: { keepAlive: 10_000 } },
  ));

import { describe, expect, test } from 'vitest';
import { MemoryNetwork, MessageSocket } from '../../../src/index.js';
import { LINK_PROFILES } from '../../../operators/link/profiles.js';
import { failureOf } from '../../support/worlds.js';

/** A hub with one uplink, and the function that adds peers: behind that, or each on a link of its own. */
function withHub(profile: string, body, options = {}) {
  const network = new MemoryNetwork({ seed: 1 });
  const carrier = network.host('10.1.0.1');
  const uplink = network.attach(carrier, { profile });
  let hosts = 0;
  const addPeers = async (count: number, { own = undefined, off = false } = {}) => {
    const peers = [];
    while (peers.length < count) {
      const host = network.host(`10.0.${++hosts >> 8}.${hosts & 255}`);
      if (own) network.link(carrier, host, { profile: own });
      else network.attach(host, { profile });
      if (!off) (await MessageSocket.open({ carrier: host, bind: ['', 7000] })).messages$.subscribe();
      peers.push([host.address, 7000]);
    }
    return peers;
  };
  return network.run(async () => {
    const hub = await MessageSocket.open({ carrier, profile, ...options });
    const timed = async (peers, size: number, sendOptions = {}) => {
      const start = network.now();
      await Promise.all(peers.map((peer) => hub.send(Buffer.alloc(size), peer, sendOptions)));
      return network.now() - start;
    };
    return body({ network, uplink, hub, addPeers, timed });
  });
}

describe('peers behind one uplink', () => {
  test.each([
    ['narrowband', 100, 10_000],
    ['narrowband', 10, 20_000],
    ['narrowband', 100, 400],
    ['satcom', 100, 10_000],
    ['satcom', 20, 100_000],
    ['cnr', 40, 10_000],
    ['broadband', 200, 10_000],
  ])('share %s with little overflow: %i of them, %i bytes each', (profile, count, size) =>
    withHub(profile, async ({ uplink, addPeers, timed }) => {
      const time = await timed(await addPeers(count), size);
      const { overflowed, packets } = uplink.forward.stats;
      expect(overflowed / packets).toBeLessThan(0.08);
      expect((count * size * 8000) / time / LINK_PROFILES[profile].rate).toBeGreaterThan(0.7);
    }),
  );

  test('overrun it no more in a second round, when all are known', () =>
    withHub('narrowband', async ({ uplink, addPeers, timed }) => {
      const peers = await addPeers(100);
      await timed(peers, 50);
      await timed(peers, 3000);
      expect(uplink.forward.stats.overflowed / uplink.forward.stats.packets).toBeLessThan(0.08);
    }));

  test('leave its queue short enough for an urgent message, and a short one waits for no round', () =>
    withHub('narrowband', async ({ network, addPeers, timed }) => {
      const [crowd, other] = [await addPeers(100), await addPeers(1)];
      const all = timed(crowd, 5000);
      for (const priority of ['urgent', 'normal', 'urgent', 'normal']) {
        await network.sleep(20_000);
        expect(await timed(other, 50, { priority })).toBeLessThan(6000);
      }
      await all;
    }));

  test('give up their turns when their messages fail', () =>
    withHub('narrowband', async ({ network, hub, addPeers, timed }) => {
      const peers = await addPeers(30);
      await Promise.all(peers.map((peer) => failureOf(hub.send(Buffer.alloc(50_000), peer, { expiresAfter: 20_000 }))));
      await network.sleep(30_000);
      expect(await timed(peers, 1000)).toBeLessThan(25_000);
    }));

  test('overflow a queue too short to show, but by less than they would each on its own', () =>
    withHub('narrowband', async ({ uplink, addPeers, timed }) => {
      uplink.set({ queue: 2048 });
      await timed(await addPeers(30), 10_000);
      expect(uplink.forward.stats.overflowed / uplink.forward.stats.packets).toBeLessThan(0.35);
    }));

  test('all go on soon after an outage', () =>
    withHub('satcom', async ({ network, uplink, addPeers, timed }) => {
      const all = timed(await addPeers(100), 5000);
      await network.sleep(5000);
      uplink.cut();
      await network.sleep(120_000);
      uplink.restore();
      expect(await all).toBeLessThan(120_000 + 35_000);
    }));
});

test.each([
  ['a hundred peers on a fast link, told nothing', { rate: 1e7, delay: 1 }, {}, 100, 50_000, true],
  ['sixty senders to one on narrowband', { profile: 'narrowband' }, { profile: 'narrowband' }, 60, 5000, false],
])('a full queue is not taken for a small MTU: %s', (_, shape, options, count, size, outwards) => {
  const network = new MemoryNetwork({ seed: 1 });
  const open = (host: string) => {
    network.attach(host, shape);
    return MessageSocket.open({ carrier: network.host(host), bind: [host, 7000], ...options });
  };
  return network.run(async () => {
    const hub = await open('10.1.0.1');
    const peers = await Promise.all(Array.from({ length: count }, (_, index) => open(`10.0.0.${index + 1}`)));
    const pairs = peers.map((peer) => (outwards ? [hub, peer] : [peer, hub]));
    const outcomes = await Promise.allSettled(pairs.map(([from, to]) => from.send(Buffer.alloc(size), to.address)));
    expect(outcomes.filter(({ status }) => status === 'rejected')).toEqual([]);
  });
});

describe('peers on separate links', () => {
  test('that were all silent are all found within seconds of the first', () =>
    withHub('narrowband', async ({ network, addPeers, timed }) => {
      const peers = await addPeers(200, { own: 'narrowband' });
      network.host('10.1.0.1').cut();
      const all = timed(peers, 50);
      await network.sleep(120_000);
      network.host('10.1.0.1').restore();
      expect(await all).toBeLessThan(120_000 + 10_000);
    }));

  test.each([
    ['narrowband', 100, 30_000],
    ['satcom', 20, 300_000],
    ['narrowband', 2, 30_000],
  ])('cost each other at most three round trips: %s, %i of them', async (own, count, size) => {
    const timeFor = (peers: number) =>
      withHub(own, async ({ addPeers, timed }) => timed(await addPeers(peers, { own }), size));
    expect((await timeFor(count)) - (await timeFor(1))).toBeLessThan(3 * 2 * LINK_PROFILES[own].delay);
  });

  test.each([
    ['narrowband', 30_000],
    ['broadband', 1e6],
  ])('are not slowed by a crowd behind the uplink: %s', async (own, size) => {
    const timeBeside = (count: number) =>
      withHub('narrowband', async ({ addPeers, timed }) => {
        const [crowd, lone] = [await addPeers(count), await addPeers(1, { own })];
        timed(crowd, 10_000).catch(() => {});
        return timed(lone, size);
      });
    expect((await timeBeside(100)) - (await timeBeside(0))).toBeLessThan(3500);
  });
});

describe.each([{}, { rate: 10_000 }])('beside 300 peers that are switched off, told cnr and %j', (options) => {
  const besideTheDead = (priority: string, body) =>
    withHub(
      'cnr',
      async (world) => {
        const [dead, live] = [await world.addPeers(300, { off: true }), await world.addPeers(1)];
        world.uplink.set({ loss: 0 });
        for (const peer of dead) world.hub.send(Buffer.alloc(5000), peer, { priority }).catch(() => {});
        await body({ ...world, live });
      },
      options,
    );

  test('an urgent message never waits for long', () =>
    besideTheDead('normal', async ({ network, uplink, timed, live }) => {
      const waits = [];
      while (network.now() < 200_000) {
        waits.push(await timed(live, 50, { priority: 'urgent' }));
        await network.sleep(3000);
      }
      expect(waits[0]).toBeLessThan(3000);
      expect(waits.toSorted((a, b) => a - b)[Math.floor(0.8 * waits.length)]).toBeLessThan(1000);
      expect(uplink.forward.stats.overflowed).toBe(0);
    }));

  test('an urgent message to one that has come back does not wait its turn among them', () =>
    besideTheDead('normal', async ({ network, addPeers, timed }) => {
      const [absent] = await addPeers(1);
      network.host(absent[0]).cut();
      timed([absent], 5000).catch(() => {});
      for (let count = 0; count < 3; count++) {
        await network.sleep(130_000);
        network.host(absent[0]).restore();
        expect(await timed([absent], 50, { priority: 'urgent' })).toBeLessThan(7000);
        await network.sleep(10_000);
        network.host(absent[0]).cut();
        timed([absent], 5000).catch(() => {});
      }
    }));

  test.each(['normal', 'urgent'])('their %s messages end up taking a tenth of the link', (priority) =>
    besideTheDead(priority, async ({ network, uplink }) => {
      await network.sleep(150_000);
      const before = uplink.forward.stats.bytes;
      await network.sleep(100_000);
      expect(((uplink.forward.stats.bytes - before) * 8) / 100 / 10_000).toBeCloseTo(0.1, 1);
    }),
  );
});

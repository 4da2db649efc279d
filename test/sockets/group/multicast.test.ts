import { describe, expect, it } from 'vitest';
import { InvalidArgumentError, RadioSilenceError } from '../../../src/index.js';
import { addressOf, hostsOf, MULTICAST, noise, range, Squad } from './squad.js';

const both = { multicast: MULTICAST, members: [addressOf(0)] };

describe('multicast', () => {
  it('repairs the different losses of 16 members with few packets', () =>
    Squad.run({ mode: 'multicast', link: { profile: 'broadband', loss: 0.05 } }, async (squad) => {
      const [origin] = await squad.form(17);
      const before = squad.bytesSent;
      expect((await origin.group.send(noise(100_000))).delivered).toHaveLength(16);
      expect(squad.bytesSent - before).toBeLessThan(140_000);
    }));

  it('has most members hold back when all have lost the same packet', () =>
    Squad.run({ mode: 'multicast', link: { profile: 'broadband', loss: 0 } }, async (squad) => {
      const [origin, ...others] = await squad.form(17);
      let symbols = 0;
      squad.network.intercept(({ data }) => (data[0] === 0xb8 && ++symbols === 3 ? 'drop' : 0));
      expect((await origin.group.send(noise(5000))).delivered).toHaveLength(16);
      expect(origin.group.stats.repairPackets).toBe(1);
      // Those who drew the latest moments count only when these have come.
      await squad.network.sleep(1000);
      expect(others.filter(({ group }) => group.stats.requestsSuppressed > 0).length).toBeGreaterThan(10);
    }));

  it.each([
    [1200, undefined, 10_000],
    [10_000, undefined, 50_000],
    [10_000, 'broadband', 50_000],
    [2_000_000, undefined, 2_000_000],
  ] as const)('finds a rate of %i bit/s when told %s', (rate, profile, size) =>
    Squad.run({ mode: 'multicast', link: { rate, delay: 100 }, socket: { profile } }, async (squad) => {
      const [origin] = await squad.form(4);
      const start = squad.network.now();
      expect((await origin.group.send(noise(size))).delivered).toHaveLength(3);
      expect(squad.channel!.stats.overflowed).toBeLessThanOrEqual(profile ? 0.1 * squad.channel!.stats.packets : 0);
      expect((size * 8000) / (squad.network.now() - start) / rate).toBeGreaterThan(0.4);
    }),
  );

  it('shares a channel among senders', () =>
    Squad.run({ mode: 'multicast', link: { profile: 'cnr' } }, async (squad) => {
      const nodes = await squad.form(4);
      const results = await Promise.all(nodes.map(({ group }) => group.send(noise(20_000))));
      for (const { delivered } of results) expect(delivered).toHaveLength(3);
      expect(squad.bytesSent).toBeLessThan(1.6 * 80_000);
    }));

  it('does not drown an overloaded channel in polls', () =>
    Squad.run({ mode: 'multicast', link: { profile: 'cnr' } }, async (squad) => {
      const nodes = await squad.form(8);
      for (const turn of range(400)) {
        void nodes[turn % 8]!.group.send(noise(50, turn), { latest: 'position' });
        await squad.network.sleep(250);
      }
      expect(nodes.flatMap(({ got }) => got).length / (400 * 7)).toBeGreaterThan(0.6);
    }));

  it('fits its packets to the member with the smallest MTU', () =>
    Squad.run({ mode: 'multicast', link: { profile: 'broadband', mtu: 200 } }, async (squad) => {
      const [origin] = await squad.form(3, (index) => ({ socket: { mtu: [1500, 512, 200][index] } }));
      expect((await origin.group.send(noise(9000))).delivered).toHaveLength(2);
      expect(squad.channel!.stats.oversized).toBe(0);
    }));

  it('serves a silent member, which transmits nothing at all', () =>
    Squad.run({ mode: 'multicast', link: { profile: 'broadband', loss: 0.05 } }, async (squad) => {
      const [origin] = await squad.form(2);
      const silent = await squad.add(2, { join: { ...both, silent: true } });
      for (const index of range(30)) {
        await origin.group.send(noise(4000, index), {
          redundancy: 0.7,
          delivery: index % 2 ? 'assured' : 'best-effort',
        });
      }
      await squad.network.sleep(60_000);
      expect(silent.got).toHaveLength(30);
      expect(hostsOf(silent.group.members)).toHaveLength(2);
      await expect(silent.group.send('psst')).rejects.toThrow(RadioSilenceError);
      await silent.socket.close();
      expect(silent.host.stats.packetsSent).toBe(0);
    }));

  it('lets a silent member go on past a message that it has lost', () =>
    Squad.run({ mode: 'multicast', link: { profile: 'broadband', loss: 0 } }, async (squad) => {
      const [origin] = await squad.form(2);
      const silent = await squad.add(2, { join: { multicast: MULTICAST, silent: true } });
      squad.network.intercept(
        ({ data }, host) => (host === silent.host && data.includes('lost') ? 'drop' : 0),
        'arrived',
      );
      await Promise.all(['one', 'lost', 'three'].map((text) => origin.group.send(text)));
      await squad.until(() => silent.got.length === 2, 10_000);
      expect(silent.texts()).toEqual(['one', 'three']);
    }));

  it('falls back on relays when multicast stops in mid-message, and returns to it', () =>
    Squad.run({ mode: 'multicast', join: both }, async (squad) => {
      const [origin] = await squad.form(5);
      const sent = origin.group.send(noise(100_000));
      await squad.network.sleep(200);
      squad.channel!.multicast = false;
      expect((await sent).delivered).toHaveLength(4);
      expect(origin.group.stats).toMatchObject({ members: 4, multicastMembers: 0 });
      squad.channel!.multicast = true;
      await squad.until(() => origin.group.stats.multicastMembers === 4, 120_000);
    }));

  it('serves by unicast a member that is heard on multicast but does not hear it, or names none', () =>
    Squad.run({ mode: 'multicast', join: both }, async (squad) => {
      const [origin, deaf] = await squad.form(4, (index) => (index === 3 ? { join: { members: [addressOf(0)] } } : {}));
      squad.network.intercept(({ to }, host) => (host === deaf.host && to[0] === MULTICAST[0] ? 'drop' : 0), 'arrived');
      expect((await origin.group.send(noise(5000))).delivered).toHaveLength(3);
    }));

  it("takes a multicast port that is the socket's own", () =>
    Squad.run({ mode: 'multicast', join: { multicast: [MULTICAST[0], 7000] } }, async (squad) => {
      const [origin] = await squad.form(3);
      expect((await origin.group.send('same port')).delivered).toHaveLength(2);
      await origin.group.leave();
    }));
});

it.each([
  ['', {}],
  ['x'.repeat(256), {}],
  ['\ud800', {}],
  ['g', { members: addressOf(1) }],
  ['g', { members: [MULTICAST] }],
  ['g', { multicast: addressOf(1) }],
  ['g', { silent: true }],
  ['g', { member: [addressOf(1)] }],
  ['g', { multicast: MULTICAST, interface: 'eth0' }],
  ['g', { multicast: MULTICAST, hops: 0 }],
])('refuses to join %j with %j', (name, options) =>
  Squad.run({ mode: 'multicast' }, async (squad) => {
    const socket = await squad.open(0);
    await expect(socket.join(name, options as never)).rejects.toThrow(InvalidArgumentError);
    expect(socket.stats.groups).toEqual([]);
  }),
);

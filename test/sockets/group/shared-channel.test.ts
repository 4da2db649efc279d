import { describe, expect, it } from 'vitest';
import { countDrops, ipOf, noise, range, Squad } from './squad.js';

const cnr = { mode: 'shared', link: { profile: 'cnr' } } as const;

describe('relays that share a channel without being told', () => {
  it.each([true, false])('take turns, and keep every member (told the profile: %s)', (told) =>
    Squad.run({ ...cnr, told }, async (squad) => {
      const [origin] = await squad.form(13);
      const [drops, before] = [countDrops(squad), squad.bytesSent];
      expect((await origin.group.send(noise(40_000))).delivered).toHaveLength(12);
      expect((squad.bytesSent - before) / (12 * 40_000)).toBeLessThan(1.55);
      expect([origin.group.stats.reroutes, drops()]).toEqual([0, 0]);
    }),
  );

  it('serve several origins at once, and go round a member that dies', () =>
    Squad.run(cnr, async (squad) => {
      const nodes = await squad.form(8);
      const before = squad.bytesSent;
      const sent = range(2).map((index) => nodes[index]!.group.send(noise(20_000, index)));
      await squad.network.sleep(60_000);
      await nodes[7]!.socket.abort();
      for (const { delivered } of await Promise.all(sent)) expect(delivered).toHaveLength(6);
      expect((squad.bytesSent - before) / (2 * 7 * 20_000)).toBeLessThan(1.8);
    }));

  it('are waited for by an origin that is not on their channel', () =>
    Squad.run({ ...cnr, mode: 'relay' }, async (squad) => {
      squad.network.channel(range(13).slice(1).map(ipOf), { profile: 'cnr', multicast: false });
      const [origin] = await squad.form(13);
      const before = squad.bytesSent;
      expect((await origin.group.send(noise(40_000))).delivered).toHaveLength(12);
      expect((squad.bytesSent - before) / (12 * 40_000)).toBeLessThan(1.55);
    }));

  it('let a short urgent message pass, and drop what expires while it waits for its turn', () =>
    Squad.run(cnr, async (squad) => {
      const { network } = squad;
      const [origin, ...others] = await squad.form(9);
      const bulk = origin.group.send(noise(60_000), { priority: 'bulk', expiresAfter: 200_000 });
      await network.sleep(120_000);
      void origin.group.send('halt', { priority: 'urgent' });
      await squad.until(() => others.every((node) => node.texts().includes('halt')), 30_000);
      expect((await bulk).failed[0]).toMatchObject({ error: { code: 'ERR_MESSAGE_EXPIRED' } });
      await network.sleep(90_000);
      expect(squad.nodes.map(({ group }) => group.stats.queuedBytes)).toEqual(range(9).map(() => 0));
    }));
});

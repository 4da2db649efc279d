import { describe, expect, it } from 'vitest';
import { addressOf, countDrops, noise, range, Squad } from './squad.js';

const link = { rate: 9600, keyUp: 300, loss: 0.02 };

describe.each(['multicast', 'shared'] as const)('a group on a radio channel (%s)', (mode) => {
  it('forms, idles cheaply, delivers to all and finds a crash', () =>
    Squad.run({ mode, link }, async (squad) => {
      const [origin, ...others] = await squad.form(6);
      const drops = countDrops(squad);
      await squad.network.sleep(300_000);
      expect(await squad.airShare(1_200_000)).toBeLessThan(0.03);

      const before = squad.network.now();
      expect((await origin.group.send(noise(20_000))).delivered).toHaveLength(5);
      const airTime = ((mode === 'multicast' ? 1 : 5) * 20_000 * 8000) / link.rate;
      expect(airTime / (squad.network.now() - before)).toBeGreaterThan(0.4);
      expect([drops(), ...others.map(({ group }) => group.stats.piecesRelayed)]).toEqual(range(6).map(() => 0));

      await origin.socket.abort();
      await squad.agree(others, 360_000);
    }));

  it('reaches stations that cannot hear each other', () =>
    Squad.run({ mode, link }, async (squad) => {
      const [post] = await squad.formHidden(5);
      const drops = countDrops(squad);
      expect((await post.group.send(noise(5000))).delivered).toHaveLength(4);
      await squad.network.sleep(3_600_000);
      expect(await squad.airShare(1_200_000)).toBeLessThan(0.07);
      expect(drops()).toBe(0);
    }));
});

it('gives each of the hidden stations a slot for its receipt', () =>
  Squad.run({ mode: 'multicast', link: { ...link, loss: 0, persistence: 1 } }, async (squad) => {
    const [post] = await squad.formHidden(9);
    await squad.network.sleep(600_000);
    const { keyUps } = squad.radio.stats;
    expect((await post.group.send('move')).delivered).toHaveLength(8);
    expect(squad.radio.stats.keyUps - keyUps).toBeLessThanOrEqual(1 + 8 + 1);
  }));

it('lets two origins multicast at once without overflowing their radios', () =>
  Squad.run({ mode: 'multicast', link: { ...link, queue: 16_384 } }, async (squad) => {
    const nodes = await squad.form(4);
    const sent = await Promise.all(range(2).map((index) => nodes[index]!.group.send(noise(80_000, index))));
    expect([...sent.map(({ delivered }) => delivered.length), squad.radio.stats.overflowed]).toEqual([3, 3, 0]);
  }));

it('keeps its members while two origins that cannot hear each other jam the post', () =>
  Squad.run({ mode: 'multicast', link }, async (squad) => {
    const nodes = await squad.formHidden(5);
    const drops = countDrops(squad);
    const sent = await Promise.all([1, 2].map((index) => nodes[index]!.group.send(noise(300_000, index))));
    expect([...sent.map(({ delivered }) => delivered.length), drops()]).toEqual([2, 2, 0]);
  }));

it.each(['leave', 'close'])("finishes a message on %s, beside another station's transfer", (way) =>
  Squad.run({ mode: 'shared', link, seed: 2 }, async (squad) => {
    const [{ group, socket }, , talker, listener] = await squad.form(4);
    talker.socket.send(noise(100_000), addressOf(listener!.index)).catch(() => {});
    await squad.network.sleep(3000);
    const sent = group.send(noise(3000));
    await (way === 'leave' ? group.leave() : socket.close());
    expect((await sent).delivered).toHaveLength(3);
  }),
);

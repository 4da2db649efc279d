import { firstValueFrom } from 'rxjs';
import { describe, expect, it } from 'vitest';
import { MAX_GROUP_SIZE } from '../../../src/index.js';
import { encodePacket, tagOf, type PacketBody } from '../../../operators/group/wire/packet.js';
import { ipRules } from '../../../src/carriers/ip-rules.js';
import { addressOf, hostsOf, ipOf, MULTICAST, range, Squad } from './squad.js';

describe.each(['multicast', 'relay'] as const)('membership by %s', (mode) => {
  it.each([true, false])('follows a join, a leave and the crash of the first member in time (told: %s)', (told) =>
    Squad.run({ mode, told }, async (squad) => {
      const [first, ...others] = await squad.form(16);
      const joiner = await squad.add();
      await squad.agree(squad.nodes, 5000);
      void joiner.group.leave();
      await squad.agree([first, ...others], 5000);
      await first.socket.abort();
      await squad.agree(others, 30_000);
      expect(await firstValueFrom(others[0].group.members$)).toHaveLength(14);
    }),
  );

  it('costs 16 idle members under 3% of a shared cnr channel, and drops none of them', () =>
    Squad.run({ mode: mode === 'relay' ? 'shared' : mode, link: { profile: 'cnr' } }, async (squad) => {
      await squad.form(16);
      await squad.network.sleep(120_000);
      let changes = -16;
      for (const { group } of squad.nodes) group.members$.subscribe(() => changes++);
      const before = squad.bytesSent;
      await squad.network.sleep(1_000_000);
      expect(((squad.bytesSent - before) * 8) / 1000 / 10_000).toBeLessThan(0.03);
      expect(changes).toBe(0);
    }));

  it('keeps a member through a fade of 10 s, whenever it comes', () =>
    Squad.run({ mode }, async (squad) => {
      const [, fading] = await squad.form(4);
      const sizes = new Set<number>();
      for (const { group } of squad.nodes) group.members$.subscribe(({ length }) => sizes.add(length));
      for (const step of range(10)) {
        fading.host.cut();
        await squad.network.sleep(10_000);
        fading.host.restore();
        await squad.network.sleep(30_000 + 300 * step);
      }
      expect([...sizes]).toEqual([3]);
    }));

  it('merges after a split of an hour, though the member that all had named is gone', () =>
    Squad.run({ mode }, async (squad) => {
      const [first, ...nodes] = await squad.form(9);
      await first.socket.close();
      const sides = [nodes.slice(0, 3), nodes.slice(3)];
      squad.network.partition(...sides.map((side) => side.map(({ host }) => host)));
      for (const side of sides) await squad.agree(side, 120_000);
      await squad.network.sleep(3_600_000);
      squad.network.heal();
      await squad.agree(nodes, 60_000);
      expect((await nodes[0].group.send('together')).delivered).toHaveLength(7);
    }));

  it('takes a member that restarts for a new one, even the first, which names nobody', () =>
    Squad.run({ mode }, async (squad) => {
      const [first, other] = await squad.form(3);
      await first.group.send('old life');
      await first.socket.abort();
      const unheard = other.group.send('anyone?');
      const again = await squad.add(0, mode === 'relay' ? { join: {} } : {});
      expect((await unheard).failed).toMatchObject([{ error: { code: 'ERR_MEMBER_LEFT' } }]);
      await squad.agree(squad.nodes, 30_000);
      await again.group.send('new life');
      expect(other.texts()).toEqual(['old life', 'new life']);
    }));

  it('sends a forged address no more than three times what was forged', () =>
    Squad.run({ mode }, async (squad) => {
      const [origin] = await squad.form(6);
      const victim = await squad.open(9);
      const about = { digest: 1, period: 10, mtu: 512 };
      const bodies: PacketBody[] = [
        { type: 'hello', turns: 200, listed: 1, cookie: 1, echo: 2, ...about },
        { type: 'call', ...about },
        { type: 'compare', digest: 1 },
        { type: 'probe', stamp: 1 },
      ];
      let forged = 0;
      for (const body of bodies) {
        for (const multicast of [false, true]) {
          const data = encodePacket({ tag: tagOf('convoy'), sender: 77, multicast, to: [], body });
          squad.network.inject({ from: addressOf(9), to: multicast ? MULTICAST : addressOf(0), data });
          forged += data.length + 28;
        }
      }
      await origin.group.send(Buffer.alloc(20_000));
      await squad.network.sleep(600_000);
      expect(victim.stats.bytesReceived).toBeLessThan(3 * forged);
      expect(hostsOf(origin.group.members)).not.toContain(ipOf(9));
    }));
});

it('forms from a chain in which each names another, and before that one is up', () =>
  Squad.run({ mode: 'relay' }, async (squad) => {
    for (const index of range(10)) {
      await squad.add(index, { join: { members: [addressOf(index + 1)] } });
      await squad.network.sleep(20_000);
    }
    expect(await squad.agree(squad.nodes)).toBeLessThan(10_000);
  }));

it('lists no more than its limit of members', () =>
  Squad.run({ mode: 'multicast' }, async (squad) => {
    const { group } = await squad.add();
    for (const sender of range(MAX_GROUP_SIZE + 20)) {
      const body = { type: 'beat', digest: 0, period: 10, mtu: 512 } as const;
      const data = encodePacket({ tag: tagOf('convoy'), sender, multicast: true, to: [], body });
      squad.network.inject({ from: [ipOf(1), 1 + sender], to: MULTICAST, data });
    }
    await squad.network.sleep(100);
    expect(group.members).toHaveLength(MAX_GROUP_SIZE - 1);
    await squad.until(() => group.members.length === 0, 120_000);
  }));

it.each([
  ['10.0.0.7', '10.0.0.7'],
  ['127.0.0.1', '10.0.0.2'],
  ['FD00:0::1', 'fd00::1'],
  ...['239.1.2.3', '255.255.255.255', '0.0.0.0', 'ff02::1', 'name.example:'].map((host) => [host, undefined]),
])("finds %s on another host's list at %s", (host, found) => {
  expect(ipRules().locate(host!, '10.0.0.2', '::')).toBe(found);
});

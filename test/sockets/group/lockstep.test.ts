import { describe, expect, it } from 'vitest';
import { decodePacket, type PacketBody } from '../../../operators/group/wire/packet.js';
import { addressOf, ipOf, noise, range, Squad } from './squad.js';

const link = { profile: 'cnr', loss: 0 } as const;

/** Notes when each member sends packets of one type. */
function watch({ network }: Squad, type: PacketBody['type']) {
  const times = new Map<string, number[]>();
  network.intercept(({ from: [ip], data }) => {
    const packet = decodePacket(data);
    if (typeof packet !== 'string' && packet.body.type === type)
      times.set(ip, [...(times.get(ip) ?? []), network.now()]);
  });
  return (index: number) => times.get(ipOf(index)) ?? [];
}

/** Two members that began together must neither send together, nor keep the same distance. */
function expectDrift(first: number[], second: number[], count: number) {
  expect(Math.min(first.length, second.length)).toBeGreaterThanOrEqual(count);
  expect(new Set(range(count).map((each) => (first[each]! - second[each]!).toFixed(3))).size).toBe(count);
}

describe('members that start together', () => {
  it.each([
    ['hello', 'shared', 4],
    ['call', 'multicast', 3],
    ['beat', 'multicast', 5],
  ] as const)('drift apart with each %s', (type, mode, count) =>
    Squad.run({ mode, link, join: mode === 'shared' ? { members: [addressOf(9)] } : undefined }, async (squad) => {
      const sent = watch(squad, type);
      await Promise.all([squad.add(0), squad.add(1)]);
      squad.network.partition([ipOf(0)], [ipOf(1)]);
      await squad.network.sleep(60_000);
      expect(sent(0)[0]).not.toBe(sent(1)[0]);
      expectDrift(sent(0), sent(1), count);
    }),
  );

  it.each(['probe', 'mark'] as const)('drift apart with each %s that goes unanswered', (type) =>
    Squad.run({ mode: 'multicast', link }, async (squad) => {
      const [first, second] = await squad.form(2);
      const sent = watch(squad, type);
      squad.network.partition([ipOf(0)], [ipOf(1)]);
      if (type === 'mark') for (const { group } of [first, second]) void group.send(noise(20_000));
      await squad.network.sleep(100_000);
      expectDrift(sent(0).slice(-3), sent(1).slice(-3), 3);
    }),
  );
});

it('members spread out their answers to one that leaves', () =>
  Squad.run({ mode: 'relay', link: { ...link, rate: Infinity } }, async (squad) => {
    const [first, ...others] = await squad.form(6);
    const sent = watch(squad, 'farewell');
    await first.group.leave();
    expect(new Set(others.map(({ index }) => sent(index)[0])).size).toBe(5);
  }));

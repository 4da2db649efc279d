import { afterEach, describe, expect, it, vi } from 'vitest';
import { decodePacket, encodePacket, tagOf } from '../../../operators/group/wire/packet.js';
import { InvalidArgumentError, NobodyReachedError, type Group, type GroupEvent } from '../../../src/index.js';
import { addressOf, ipOf, MULTICAST, range, Squad } from './squad.js';

const REQUIRED = { requireDelivery: true };

function eventsOf(group: Group) {
  const events: GroupEvent[] = [];
  group.events$.subscribe((event) => events.push(event));
  return events;
}

afterEach(() => vi.restoreAllMocks());

describe.each(['multicast', 'relay'] as const)('an assured send that nobody confirms, by %s', (mode) => {
  it('warns once for each spell of being alone, and prints once', () =>
    Squad.run({ mode }, async (squad) => {
      const printed = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
      const { group } = await squad.add();
      const events = eventsOf(group);
      await group.send('unasked', { delivery: 'best-effort' });
      expect(events).toEqual([]);
      for (const text of ['a', 'b', 'c']) expect(await group.send(text)).toEqual({ delivered: [], failed: [] });
      expect(events).toMatchObject([{ type: 'warning', message: expect.stringContaining('has no other member') }]);
      const other = await squad.add();
      await squad.agree(squad.nodes);
      await group.send('heard', REQUIRED);
      await other.socket.abort();
      await group.send('lost');
      expect(events).toMatchObject([{}, { message: expect.stringContaining(`${ipOf(1)}:7000: the member stopped`) }]);
      expect(printed).toHaveBeenCalledOnce();
    }));

  it('rejects with requireDelivery, when alone and when all fail, but not when one has it', () =>
    Squad.run({ mode }, async (squad) => {
      const { group } = await squad.add();
      const events = eventsOf(group);
      const alone = await group.send('anyone?', REQUIRED).catch((error) => error);
      expect(alone).toBeInstanceOf(NobodyReachedError);
      expect(alone).toMatchObject({ code: 'ERR_NOBODY_REACHED', failed: [], maybeDelivered: mode === 'multicast' });
      const [, first, second] = await squad.form(3);
      await first.socket.abort();
      expect((await group.send('one', REQUIRED)).delivered).toHaveLength(1);
      await second.socket.abort();
      await expect(group.send('none', REQUIRED)).rejects.toMatchObject({ failed: [{ address: addressOf(2) }] });
      await expect(group.send('', { ...REQUIRED, delivery: 'best-effort' })).rejects.toThrow(InvalidArgumentError);
      expect(events).toEqual([]);
    }));

  it('names a member that has restarted outside the group, and does not count it as delivered', () =>
    Squad.run({ mode }, async (squad) => {
      const [{ group }, other] = await squad.form(2);
      await other.socket.abort();
      const again = await squad.open(1);
      const medics = await again.join('medics', mode === 'multicast' ? { multicast: MULTICAST } : {});
      const { delivered, failed } = await group.send('for the convoy');
      expect([delivered, medics.stats.messagesReceived, again.poll()]).toEqual([[], 0, undefined]);
      if (mode === 'multicast') return expect(failed).toHaveLength(1);
      const message = expect.stringContaining('uses another group name');
      expect(failed).toMatchObject([{ error: { code: 'ERR_MEMBER_LEFT', message } }]);
    }));
});

it('does not take a silent member for a confirmation', () =>
  Squad.run({ mode: 'multicast', link: { delay: 5 } }, async (squad) => {
    const [{ group }, silent] = [
      await squad.add(),
      await squad.add(1, { join: { multicast: MULTICAST, silent: true } }),
    ];
    await expect(group.send('blind', REQUIRED)).rejects.toMatchObject({ maybeDelivered: true });
    expect(silent.texts()).toEqual(['blind']);
  }));

describe('an address that is not in the group', () => {
  it('is explained once at each end that can know, and in the error', () =>
    Squad.run({ mode: 'relay' }, async (squad) => {
      const called = eventsOf(await (await squad.open(1)).join('convoi'));
      await squad.open(2);
      const { group } = await squad.add(0, { join: { members: [addressOf(1), addressOf(2)] } });
      const events = eventsOf(group);
      const { message } = await group.send('hello', REQUIRED).catch((error) => error);
      expect(message).toContain(`${ipOf(1)}:7000 uses another group name`);
      expect(message).toContain(`${ipOf(2)}:7000 is in no group`);
      await squad.network.sleep(3_600_000);
      expect(events.map((event) => 'reason' in event && event.reason).sort()).toEqual(['no-group', 'other-group']);
      expect(called).toMatchObject([{ type: 'not-member', address: addressOf(0), reason: 'other-group' }]);
    }));

  it('is explained on a shared multicast address only to a member that is alone', () =>
    Squad.run({ mode: 'multicast' }, async (squad) => {
      const [{ group }] = await squad.form(2);
      const content = eventsOf(group);
      const alone = eventsOf(await (await squad.open(2)).join('convoi', { multicast: MULTICAST }));
      await squad.network.sleep(60_000);
      expect(alone).toMatchObject([{ reason: 'other-group' }, { reason: 'other-group' }]);
      expect(content).toEqual([]);
    }));

  it('keeps radio silence', () =>
    Squad.run({ mode: 'multicast' }, async (squad) => {
      const silent = await squad.add(0, { join: { multicast: MULTICAST, silent: true } });
      await (await squad.open(1)).join('medics', { members: [addressOf(0)] });
      await squad.network.sleep(30_000);
      expect(silent.host.stats).toMatchObject({ packetsSent: 0 });
      expect(silent.host.stats.packetsReceived).toBeGreaterThan(0);
    }));

  it('makes few events when there are many', () =>
    Squad.run({ mode: 'relay' }, async (squad) => {
      const events = eventsOf((await squad.add()).group);
      await squad.open(1);
      const body = { type: 'hello', turns: 5, listed: 0, cookie: 1, echo: 0, digest: 0, period: 10, mtu: 512 } as const;
      const data = encodePacket({ tag: tagOf('medics'), sender: 1, multicast: false, to: [], body });
      for (const port of range(200)) squad.network.inject({ from: [ipOf(1), 1 + port], to: addressOf(0), data });
      await squad.network.sleep(5000);
      expect(events).toHaveLength(32);
    }));

  it('answers with a farewell and one more byte', () => {
    const packet = { tag: 1, sender: 2, multicast: false, to: [] };
    const absent = encodePacket({ ...packet, body: { type: 'absent', otherGroup: 1 } });
    expect(absent.toString('hex')).toBe('bc0000000100000002070001');
    expect(decodePacket(absent.subarray(0, -1))).toEqual({ ...packet, body: { type: 'farewell' } });
  });
});

it('refuses a key given to join, and warns of options that other calls do not have', () =>
  Squad.run({ mode: 'relay' }, async (squad) => {
    const [{ socket, group }] = await squad.form(2);
    await expect(socket.join('medics', { key: 'x' } as never)).rejects.toThrow(InvalidArgumentError);
    const events = eventsOf(group);
    await group.send('a', { priorty: 'urgent', ...REQUIRED } as never);
    await group.flush({ timeout: 1 } as never);
    await group.leave({ lingr: 1 } as never);
    expect(events).toMatchObject(['priorty', 'timeout', 'lingr'].map((setting) => ({ type: 'warning', setting })));
  }));

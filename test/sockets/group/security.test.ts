import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { Relay } from '../../../operators/group/relay.js';
import { generateIdentity, generateKey, InvalidArgumentError } from '../../../src/index.js';
import { addressOf, MULTICAST, noise, range, Squad } from './squad.js';

const key = generateKey();
const identities = range(6).map(() => generateIdentity());
/** Each lists all but the last, and knows where only the first is. */
const identified = (index: number) => ({
  identity: identities[index],
  peers: identities
    .slice(0, 5)
    .map(({ publicKey }, other) => ({ publicKey, address: other === 0 ? addressOf(0) : undefined }))
    .filter((_, other) => other !== index),
});

describe.each(['multicast', 'relay'] as const)('a protected group, by %s', (mode) => {
  const secure = (index: number) => ({ socket: { ...identified(index), ...(mode === 'multicast' && { key }) } });

  it('shows nothing on the wire, keeps the MTU, and does not hear another key', () =>
    Squad.run({ mode, socket: { key } }, async (squad) => {
      const wire: Buffer[] = [];
      squad.network.intercept(({ data }) => void wire.push(data));
      const [origin] = await squad.form(5);
      const stranger = await squad.add(5, { socket: { key: generateKey() } });
      await squad.network.sleep(5000);
      expect((await origin.group.send('secret '.repeat(2000))).delivered).toHaveLength(4);
      expect([stranger.got, stranger.group.members]).toEqual([[], []]);
      expect(wire.filter((data) => data.includes('secret') || data.length > 512 - 28)).toEqual([]);
    }));

  it("carries each member's public key, and hears only listed peers", () =>
    Squad.run({ mode }, async (squad) => {
      const [, origin, ...others] = await squad.form(5, secure);
      const stranger = await squad.add(5, secure(5));
      await squad.network.sleep(10_000);
      await stranger.group.send('let me in');
      const { delivered } = await origin.group.send(noise(10_000));
      expect(delivered).toHaveLength(4);
      expect(delivered).toContainEqual({ address: addressOf(3), publicKey: identities[3]!.publicKey });
      for (const { got } of others.slice(0, 3)) {
        expect(got).toMatchObject([{ address: addressOf(1), publicKey: identities[1]!.publicKey }]);
      }
    }));

  it('finds the members before a first message is settled, at the longest delay', () => {
    const link = { rate: 9600, delay: 60_000 };
    return Squad.run({ mode: mode === 'relay' ? 'shared' : mode, link, socket: link }, async (squad) => {
      await squad.form(2, secure);
      const { group } = await squad.add(2, secure(2));
      expect((await group.send('first')).delivered).toHaveLength(2);
    });
  });

  it('cuts a removed peer off at once, also where others relay for it', () =>
    Squad.run({ mode }, async (squad) => {
      const [origin, ...others] = await squad.form(5, secure);
      for (const wary of others) {
        const had = wary.got.length;
        await wary.socket.removePeer(identities[0]!.publicKey);
        expect(wary.group.members).toHaveLength(3);
        await origin.group.send('anyone?', { expiresAfter: 5000 });
        expect(wary.got).toHaveLength(had);
        await wary.socket.addPeer({ publicKey: identities[0]!.publicKey, address: addressOf(0) });
        await squad.agree(squad.nodes, 60_000);
      }
    }));
});

describe('with identities', () => {
  it('what relays alter is not delivered, and the real message comes by another route', () =>
    Squad.run({ mode: 'relay' }, async (squad) => {
      const [origin, ...others] = await squad.form(5, (index) => ({ socket: identified(index) }));
      const { forward } = Relay.prototype;
      const altering = vi.spyOn(Relay.prototype, 'forward').mockImplementation(function (this: Relay, piece, options) {
        const data = Buffer.from(piece.data.toString('latin1').replace('advance', 'retreat'), 'latin1');
        forward.call(this, { ...piece, data }, options);
      });
      onTestFinished(() => altering.mockRestore());
      expect((await origin.group.send('advance')).delivered).toHaveLength(4);
      for (const { texts } of others) expect(texts()).toEqual(['advance']);
      expect(others.filter(({ socket }) => socket.stats.malformed > 0)).toHaveLength(2);
    }));

  it('a silent member learns who sent each message, and needs a network key', () =>
    Squad.run({ mode: 'multicast', link: { profile: 'broadband', loss: 0 } }, async (squad) => {
      const join = { multicast: MULTICAST, silent: true };
      await expect(squad.add(3, { socket: identified(3), join })).rejects.toThrow(InvalidArgumentError);
      const silent = await squad.add(1, { socket: { ...identified(1), key }, join });
      for (const index of [5, 0])
        await (await squad.add(index, { socket: { ...identified(index), key } })).group.send('hi');
      await squad.network.sleep(1000);
      const origin = { address: addressOf(0), publicKey: identities[0]!.publicKey };
      expect(silent.got).toMatchObject([origin]);
      expect(silent.group.members).toEqual([origin]);
      expect(silent.host.stats.packetsSent).toBe(0);
    }));
});

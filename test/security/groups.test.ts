import { describe, expect, test } from 'vitest';
import { generateIdentity, generateKey, MemoryNetwork, MessageSocket } from '../../src/index.js';
import { Squad } from '../sockets/group/squad.js';

const key = generateKey();
const identities = Array.from({ length: 4 }, generateIdentity);
const peers = identities.map(({ publicKey }) => ({ publicKey }));
const multicast = ['239.1.2.3', 7100] as const;
const text = 'attack at dawn '.repeat(300);

test.each([
  ['a key, by multicast', () => ({ key }), { multicast }],
  ['a key, by relay', () => ({ key }), { members: [['10.0.0.1', 7000]] }],
  ['identities, by relay', (index) => ({ identity: identities[index], peers }), { members: [['10.0.0.1', 7000]] }],
  ['identities, by multicast', (index) => ({ identity: identities[index], peers }), { multicast }],
  ['both, by multicast', (index) => ({ identity: identities[index], peers, key }), { multicast }],
])('a group with %s shows no plaintext, and hears no stranger', async (_, optionsOf, how) => {
  const network = new MemoryNetwork({ seed: 1 });
  const hosts = [1, 2, 3, 4, 5].map((host) => network.host(`10.0.0.${host}`));
  const channel = network.channel(hosts, { profile: 'broadband', multicast: true });
  let leaks = 0;
  network.intercept(({ data }) => void (leaks += Number(data.includes('at dawn') || data.includes('convoy'))), 'sent');
  // With identities the stranger has all that the others have, except a place on their lists.
  const stranger = optionsOf(0).identity ? { ...optionsOf(0), identity: generateIdentity() } : { key: generateKey() };

  await network.run(async () => {
    const nodes = [];
    for (const [index, carrier] of hosts.entries()) {
      const options = index < 4 ? optionsOf(index) : stranger;
      const socket = await MessageSocket.open({ bind: ['', 7000], carrier, profile: 'broadband', ...options });
      const node = { socket, group: await socket.join('convoy', how), got: [] };
      node.group.messages$.subscribe(({ data, publicKey }) => node.got.push([String(data), publicKey]));
      nodes.push(node);
    }
    await network.sleep(30_000);
    await nodes[4].group.send('forged', { delivery: 'best-effort' });
    const { delivered, failed } = await nodes[1].group.send(text);
    await network.sleep(30_000);
    const heard = [[text, optionsOf(1).identity?.publicKey]];
    expect([delivered.length, failed]).toEqual([3, []]);
    expect(nodes.slice(0, 4).map(({ got }) => got)).toEqual([heard, [], heard, heard]);
    await Promise.all(nodes.map(({ socket }) => socket.abort()));
  });
  expect([leaks, channel.stats.oversized]).toEqual([0, 0]);
});

test('with identities alone, multicast goes once, survives a restart, and is closed to a removed member', async () => {
  const network = new MemoryNetwork({ seed: 1 });
  const hosts = [1, 2, 3, 4].map((host) => network.host(`10.0.0.${host}`));
  const channel = network.channel(hosts, { profile: 'broadband', loss: 0.05, multicast: true });
  const join = async (index) => {
    const options = { carrier: hosts[index], profile: 'broadband', identity: identities[index], peers };
    const socket = await MessageSocket.open({ bind: ['', 7000], ...options });
    const node = { socket, group: await socket.join('convoy', { multicast }), got: [] };
    node.group.messages$.subscribe(({ data }) => node.got.push(data.length));
    return node;
  };
  await network.run(async () => {
    const nodes = await Promise.all([0, 1, 2, 3].map(join));
    await network.sleep(15_000);
    const before = channel.stats.bytes;
    expect((await nodes[0].group.send(Buffer.alloc(100_000))).delivered.length).toBe(3);
    expect(channel.stats.bytes - before).toBeLessThan(150_000);

    await nodes[1].socket.abort();
    nodes[1] = await join(1);
    await network.sleep(15_000);
    await nodes[0].socket.removePeer(identities[3].publicKey);
    const refused = nodes[3].socket.stats.security.unauthentic;
    expect((await nodes[0].group.send(Buffer.alloc(20_000))).delivered.length).toBe(2);
    await network.sleep(60_000);
    expect(nodes.map(({ got }) => got)).toEqual([[], [20_000], [100_000, 20_000], [100_000]]);
    expect(nodes[3].socket.stats.security.unauthentic - refused).toBeGreaterThan(30);
    await Promise.all(nodes.map(({ socket }) => socket.abort()));
    await network.sleep(10_000);
  });
  expect(network.pending).toBe(0);
});

describe('a multicast key', () => {
  const MINUTE = 60_000;
  const options = { mode: 'multicast', link: { profile: 'broadband', loss: 0 } } as const;
  const identified = (index) => ({ socket: { identity: identities[index], peers } });

  /** Keeps a multicast packet of `origin` off the air. Gives the function that lets it go, and says if it is refused. */
  async function withhold({ network }: Squad, origin, hearer) {
    let held;
    network.intercept((packet) => {
      if (held || packet.from[0] !== origin.ip || packet.data[0] !== 0xc5) return;
      held = { data: Buffer.from(packet.data), from: packet.from, to: [hearer.ip, 7000] };
      return 'drop';
    }, 'sent');
    await origin.group.send('position');
    return async () => {
      const before = hearer.socket.stats.security.unauthentic;
      network.inject(held);
      await network.sleep(1);
      return hearer.socket.stats.security.unauthentic > before;
    };
  }

  test('that a removed peer has is soon refused', () =>
    Squad.run(options, async (squad) => {
      const [origin, hearer] = await squad.form(3, identified);
      const [early, late] = [await withhold(squad, origin, hearer), await withhold(squad, origin, hearer)];
      for (const { socket } of [origin, hearer]) await socket.removePeer(identities[2].publicKey);
      await squad.network.sleep(MINUTE);
      expect(await early()).toBe(false);
      await squad.network.sleep(2 * MINUTE);
      expect(await late()).toBe(true);
    }));

  test('is erased in time though nothing replaces it, and a later group gets a new one', () =>
    Squad.run(options, async (squad) => {
      const nodes = await squad.form(2, identified);
      const isRefused = await withhold(squad, nodes[0], nodes[1]);
      await Promise.all(nodes.map(({ group }) => group.leave()));
      await squad.network.sleep(63 * MINUTE);
      expect(await isRefused()).toBe(true);
      const [again] = await Promise.all(nodes.map(({ socket }) => socket.join('convoy', { multicast })));
      await squad.network.sleep(10_000);
      expect((await again.send(text)).delivered).toHaveLength(1);
    }));

  test('is replaced each hour with no packet refused', () =>
    Squad.run(options, async (squad) => {
      const [origin, hearer] = await squad.form(2, identified);
      const before = hearer.socket.stats.security.unauthentic;
      for (let round = 0; round < 26; round++) {
        await origin.group.send('position', { delivery: 'best-effort' });
        await squad.network.sleep(5 * MINUTE);
      }
      expect([hearer.got.length, hearer.socket.stats.security.unauthentic]).toEqual([26, before]);
    }));
});

import { describe, expect, it } from 'vitest';
import type { Address, MemoryNetwork } from '../../../src/index.js';
import { Lid } from '../../support/lid.js';
import { addressOf, ipOf, MULTICAST, noise, PORT, range, Squad, type Node } from './squad.js';

const CLEAN = { profile: 'broadband', loss: 0 } as const;
const BEST_EFFORT = { delivery: 'best-effort' } as const;
const URGENT = { priority: 'urgent' } as const;

async function timeOf({ network }: Squad, work: Promise<unknown>) {
  const start = network.now();
  await work;
  return network.now() - start;
}

/** Takes a packet off the network, and has it arrive later, from or at another address if so given. */
function divert(network: MemoryNetwork, { from, to, data }, delay: number) {
  const packet = { from, to, data: Buffer.from(data) };
  void network.sleep(delay).then(() => network.inject(packet));
  return 'drop' as const;
}

/** A node's packets come from `outside` from now on, and only what is sent there reaches it. */
function move(network: MemoryNetwork, inside: Address, outside: Address) {
  network.intercept(({ from, to, data }) => {
    if (`${from}` === `${inside}`) return divert(network, { from: outside, to, data }, 50);
    if (`${to}` === `${outside}`) return divert(network, { from, to: inside, data }, 50);
    return `${to}` === `${inside}` ? 'drop' : 0;
  }, 'sent');
}

/** The OS of a node refuses the packets that `refuses` picks. */
function refuse({ host }: Node, refuses: (size: number) => boolean) {
  const { router } = host;
  const send = router.send.bind(router);
  router.send = (from, packet) => !(from === host && refuses(packet.size)) && send(from, packet);
}

describe.each(['multicast', 'relay'] as const)('in the field, by %s', (mode) => {
  it('rejects a best-effort send that the OS refused, and names the refusal for an assured one', () =>
    Squad.run({ mode, link: CLEAN, socket: { deadline: 20_000 } }, async (squad) => {
      const [origin] = await squad.form(3);
      const named = { message: expect.stringContaining('ENETUNREACH'), cause: { code: 'ENETUNREACH' } };
      let largest = 200;
      refuse(origin, (size) => size > largest);
      for (largest of [200, 0]) {
        await expect(origin.group.send(noise(400), BEST_EFFORT)).rejects.toMatchObject({ code: 'ENETUNREACH' });
        const expiring = await origin.group.send(noise(400), { expiresAfter: 2000 });
        expect(expiring.failed).toMatchObject([{ error: named }, { error: named }]);
      }
      expect((await origin.group.send(noise(400))).failed).toMatchObject([{ error: named }, { error: named }]);
      await squad.network.sleep(300_000);
      await expect(origin.group.send('alone', BEST_EFFORT)).rejects.toMatchObject({ code: 'ENETUNREACH' });
      await expect(origin.group.send('alone', { requireDelivery: true })).rejects.toThrow('ENETUNREACH');
    }));

  it('ends an assured send when it hears the members and they never hear it', () =>
    Squad.run({ mode, link: CLEAN, socket: { deadline: 20_000 } }, async (squad) => {
      const [origin] = await squad.form(5);
      squad.network.intercept(({ from }) => (from[0] === origin.ip ? 'drop' : 0));
      const sent = origin.group.send('hello');
      expect(await timeOf(squad, sent)).toBeLessThan(150_000);
      expect((await sent).failed).toHaveLength(4);
    }));

  it('counts time asleep towards expiresAfter', () =>
    Squad.run({ mode, link: { profile: 'cnr', loss: 0 } }, async (squad) => {
      const lid = new Lid(squad.network);
      const [origin, other] = await squad.form(2, (index) => ({ socket: index === 0 ? { scheduler: lid } : {} }));
      const sent = origin.group.send(noise(5000), { expiresAfter: 10_000 });
      await squad.network.sleep(1000);
      await lid.sleep(11_000, origin.host);
      expect((await sent).failed).toMatchObject([{ error: { code: 'ERR_MESSAGE_EXPIRED' } }]);
      await squad.network.sleep(20_000);
      expect(other.got).toEqual([]);
    }));

  // Without multicast, five members make the origin, two relays and two leaves.
  it.each(range(mode === 'relay' ? 5 : 2))(
    'takes a suspend or a leap of member %i no worse than a short outage',
    (who) =>
      Squad.run({ mode, link: CLEAN }, async (squad) => {
        const lid = new Lid(squad.network);
        const size = mode === 'relay' ? 5 : 2;
        const nodes = await squad.form(size, (index) => ({ socket: index === who ? { scheduler: lid } : {} }));
        const upsets = [() => lid.sleep(10_000, nodes[who]!.host), () => lid.leap(3.6e6), () => lid.leap(-3.6e6)];
        for (const upset of upsets) {
          const sent = nodes[0].group.send(noise(300_000));
          await squad.network.sleep(600);
          await upset();
          expect(await timeOf(squad, sent)).toBeLessThan(10_000);
          expect((await sent).delivered).toHaveLength(size - 1);
        }
        expect(nodes.map(({ got }) => got.length)).toEqual(nodes.map(({ index }) => (index === 0 ? 0 : upsets.length)));
      }),
  );

  it('gets urgent messages past members that are switched off, and the rest soon after', () =>
    Squad.run({ mode, link: CLEAN }, async (squad) => {
      const [origin, ...others] = await squad.form(7);
      const alive = others.splice(4);
      for (const { host } of others) host.cut();
      void origin.group.send(noise(300_000), { priority: 'bulk' });
      await squad.network.sleep(700);
      for (const count of [1, 2, 3]) {
        void origin.group.send('contact', URGENT);
        await squad.until(() => alive.every(({ got }) => got.length >= count), 500);
      }
      await squad.until(() => alive.every(({ got }) => got.length === 4), 15_000);
    }));

  it('waits past the deadline for a reader that is behind, within the limits for expanded messages', () =>
    Squad.run({ mode, link: CLEAN, socket: { deadline: 8000 } }, async (squad) => {
      const [origin, slow] = await squad.form(2, (index) => ({ reads: index === 0 }));
      const sends = range(6).map(() => origin.group.send(Buffer.alloc(2 ** 22), { compress: true }));
      await squad.network.sleep(200_000);
      expect(slow.group.stats.unreadBytes).toBeLessThan(17 * 2 ** 20);
      slow.group.messages$.subscribe();
      for (const { delivered } of await Promise.all(sends)) expect(delivered).toHaveLength(1);
    }));

  it('gives up a silent member at a short deadline', () =>
    Squad.run({ mode, link: CLEAN, socket: { deadline: 4000 } }, async (squad) => {
      const [origin, , dead] = await squad.form(3);
      dead.host.cut();
      expect(await timeOf(squad, origin.group.send('hello'))).toBeLessThan(5000);
    }));
});

describe('relays', () => {
  it.each([BEST_EFFORT, {}])('get an urgent message %j out straight after joining, past dead addresses', (options) =>
    Squad.run({ mode: 'relay', link: CLEAN }, async (squad) => {
      const others = [...(await squad.form(3))];
      for (const index of range(9)) squad.network.attach(ipOf(10 + index), CLEAN).cut();
      const members = [...range(9).map((index) => addressOf(10 + index)), addressOf(0)];
      const { group } = await squad.add(3, { join: { members } });
      const sent = group.send('contact', { ...URGENT, ...options });
      await squad.until(() => others[0]!.got.length === 1, 800);
      await Promise.all([sent, squad.network.sleep(5000)]);
      expect(others.map(({ texts }) => texts())).toEqual([['contact'], ['contact'], ['contact']]);
    }),
  );

  it('are not needed for a short urgent message', () =>
    Squad.run({ mode: 'relay', link: CLEAN }, async (squad) => {
      const [origin, ...others] = await squad.form(6);
      for (const alive of others) {
        for (const other of others) other.host[other === alive ? 'restore' : 'cut']();
        await origin.group.send('contact', { ...URGENT, ...BEST_EFFORT });
        await squad.network.sleep(400);
      }
      expect(others.map(({ got }) => got.length)).toEqual([1, 1, 1, 1, 1]);
    }));

  it('reject a best-effort send when the OS lets no greeting out', () =>
    Squad.run({ mode: 'relay' }, async (squad) => {
      const node = await squad.add(0, { join: { members: [addressOf(1)] } });
      const { group } = node;
      refuse(node, () => true);
      await expect(group.send('hello', BEST_EFFORT)).rejects.toMatchObject({ code: 'ENETUNREACH' });
    }));

  it('carry a stream of urgent messages that is too much to send to each', () =>
    Squad.run({ mode: 'relay', link: { profile: 'cnr', loss: 0 } }, async (squad) => {
      const [origin] = await squad.form(12);
      const before = origin.host.stats.bytesSent;
      for (const seed of range(30)) {
        void origin.group.send(noise(100, seed), { ...URGENT, ...BEST_EFFORT });
        await squad.network.sleep(1000);
      }
      expect(origin.host.stats.bytesSent - before).toBeLessThan(0.7 * 30 * 1250);
    }));

  it.each(range(4))('go on when a NAT gives member %i a new port', (who) =>
    Squad.run({ mode: 'relay', link: { profile: 'satcom', delay: 50 } }, async (squad) => {
      const { network } = squad;
      const nodes = await squad.form(4);
      const sent = nodes[0].group.send(noise(100_000));
      await network.sleep(2000);
      const outside: Address = [ipOf(who), PORT + 1];
      move(network, addressOf(who), outside);
      expect(await timeOf(squad, sent)).toBeLessThan(15_000);
      expect((await sent).delivered).toHaveLength(3);
      await network.sleep(1000);
      for (const { group } of nodes.toSpliced(who, 1)) expect(group.members).toContainEqual({ address: outside });
    }),
  );

  it('carry the message of a member that they dropped while it slept', () =>
    Squad.run({ mode: 'relay', link: { profile: 'satcom', loss: 0 } }, async (squad) => {
      const lid = new Lid(squad.network);
      const [other, sleeper] = await squad.form(6, (index) => ({ socket: index === 1 ? { scheduler: lid } : {} }));
      await lid.sleep(120_000, sleeper.host);
      expect(other.group.members).toHaveLength(4);
      const sent = sleeper.group.send('awake');
      expect(await timeOf(squad, sent)).toBeLessThan(4000);
      expect((await sent).delivered).toHaveLength(5);
    }));

  it.each([{}, { key: Buffer.from(range(32)) }])(
    'reach a member that is called at one address and answers from another',
    (socket) =>
      Squad.run({ mode: 'relay', link: CLEAN, socket }, async (squad) => {
        const { network } = squad;
        const second: Address = ['10.0.9.9', PORT];
        network.attach(second[0], CLEAN);
        network.intercept(
          (packet) => packet.to[0] === second[0] && divert(network, { ...packet, to: addressOf(0) }, 50),
          'sent',
        );
        const nodes = [await squad.add(0, { join: {} }), await squad.add(1, { join: { members: [second] } })];
        for (const { group } of [nodes[1]!, ...nodes]) {
          await group.send(noise(9000), { requireDelivery: true });
          await network.sleep(100_000);
        }
        expect(nodes.map(({ got }) => got.length)).toEqual([2, 1]);
      }),
  );

  it('keep one address for a member that speaks from two in turn', () =>
    Squad.run({ mode: 'relay', link: CLEAN }, async (squad) => {
      const { network } = squad;
      const [origin, other] = await squad.form(2);
      const second: Address = ['10.0.9.9', PORT];
      network.attach(second[0], CLEAN);
      let changes = -1;
      origin.group.members$.subscribe(() => changes++);
      network.intercept(({ from, to, data }) => {
        if (from[0] === other.ip && network.now() % 1000 < 500) return divert(network, { from: second, to, data }, 50);
        return to[0] === second[0] ? divert(network, { from, to: addressOf(1), data }, 50) : 0;
      }, 'sent');
      for (const turn of range(30)) {
        await origin.group.send(`${turn}`, { requireDelivery: true });
        await network.sleep(300);
      }
      expect(changes).toBe(1);
    }));

  it.each([1, 2, 3, 4])('do not take the slow link of member %i for silence', (slow) =>
    Squad.run({ mode: 'relay', link: CLEAN, socket: { deadline: 8000 } }, async (squad) => {
      const [origin] = await squad.form(5);
      squad.links.get(slow)!.set({ rate: 9600 });
      expect((await origin.group.send(noise(40_000))).delivered).toHaveLength(4);
    }),
  );
});

describe('multicast', () => {
  it.each([[[0]], [[1]], [[2]], [[3]], [[0, 1]]])('drops a crashed member that only %j had met', (met) =>
    Squad.run({ mode: 'multicast', link: CLEAN }, async (squad) => {
      const { network } = squad;
      const join = { multicast: MULTICAST, members: met.map(addressOf) };
      const nodes = [...(await squad.form(2, () => (met.length > 1 ? { join } : {})))];
      while (nodes.length < 4) nodes.push(await squad.add());
      await network.sleep(15_000);
      network.partition([...met, 4].map((index) => network.host(ipOf(index))));
      const { socket } = await squad.add(4, { join });
      await network.sleep(400);
      await socket.abort();
      network.heal();
      for (const index of met) expect(nodes[index]!.group.members).toHaveLength(4);
      await squad.agree(nodes, 150_000);
    }),
  );

  it.each([{}, { members: [addressOf(0)] }])('follows a sender to its new address, joined with %j', (named) =>
    Squad.run({ mode: 'multicast', link: CLEAN, join: { multicast: MULTICAST, ...named } }, async (squad) => {
      const [origin, ...others] = await squad.form(3);
      const sent = origin.group.send(noise(600_000));
      await squad.network.sleep(500);
      const outside: Address = [origin.ip, PORT + 1];
      move(squad.network, addressOf(0), outside);
      expect(await timeOf(squad, sent)).toBeLessThan(15_000);
      await squad.network.sleep(30_000);
      await origin.group.send('here now');
      for (const { got, group } of others) {
        expect(got).toMatchObject([{}, { address: outside }]);
        expect(group.members).toContainEqual({ address: outside });
      }
    }),
  );

  it('does not crawl through the rest of a message that relays took over in an outage', () =>
    Squad.run(
      { mode: 'multicast', link: CLEAN, join: { multicast: MULTICAST, members: [addressOf(0)] } },
      async (squad) => {
        const [origin] = await squad.form(3);
        const sent = origin.group.send(noise(500_000));
        await squad.network.sleep(300);
        const restore = squad.network.intercept(({ to }) => (to[0] === MULTICAST[0] ? 'drop' : 0));
        expect((await sent).delivered).toHaveLength(2);
        restore();
        await squad.until(() => origin.group.stats.multicastMembers === 2);
        expect(await timeOf(squad, origin.group.send('next'))).toBeLessThan(10_000);
      },
    ));

  it('keeps its rate when the way back is thin', () =>
    Squad.run({ mode: 'multicast', link: CLEAN }, async (squad) => {
      const { network } = squad;
      const [origin, other] = await squad.form(2);
      let freeAt = 0;
      network.intercept((packet) => {
        if (packet.from[0] !== other.ip) return;
        freeAt = Math.max(freeAt, network.now()) + (packet.size * 8000) / 2400;
        return divert(network, packet, freeAt - network.now() + 20);
      }, 'sent');
      expect((2e6 * 8000) / (await timeOf(squad, origin.group.send(Buffer.alloc(2e6))))).toBeGreaterThan(0.65 * 2e6);
    }));

  it('keeps its rate when answers are held up once', () =>
    Squad.run({ mode: 'multicast', link: CLEAN }, async (squad) => {
      const { network } = squad;
      const [origin] = await squad.form(2);
      const sent = origin.group.send(Buffer.alloc(600_000));
      await network.sleep(1000);
      const until = network.now() + 12_000;
      const stop = network.intercept((packet) => divert(network, packet, until - network.now()), 'sent');
      await network.sleep(12_000);
      stop();
      expect(await timeOf(squad, sent)).toBeLessThan(8000);
      expect(await timeOf(squad, origin.group.send(noise(100_000)))).toBeLessThan(2000);
    }));

  it('is not slowed when most of those that it asks are switched off', () =>
    Squad.run({ mode: 'multicast', link: CLEAN }, async (squad) => {
      const [origin, alive, ...dead] = await squad.form(4);
      for (const { host } of dead) host.cut();
      void origin.group.send(Buffer.alloc(500_000));
      expect(await squad.until(() => alive.got.length === 1)).toBeLessThan(8000);
    }));

  it.each([1, 2])('is not slowed by member %i when it comes back', (index) =>
    Squad.run({ mode: 'multicast', link: { profile: 'cnr' } }, async (squad) => {
      const nodes = await squad.form(3);
      const sent = nodes[0].group.send(noise(25_000));
      await squad.network.sleep(5000);
      nodes[index]!.host.cut();
      await squad.network.sleep(10_000);
      nodes[index]!.host.restore();
      await sent;
      expect(await timeOf(squad, nodes[0].group.send(noise(20_000)))).toBeLessThan(25_000);
      expect(squad.network.now()).toBeLessThan(75_000);
    }),
  );
});

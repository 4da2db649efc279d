import { describe, expect, it } from 'vitest';
import { InvalidArgumentError, QueueFullError, SocketClosedError, TooLargeError } from '../../../src/index.js';
import { addressOf, hostsOf, ipOf, MULTICAST, noise, range, Squad } from './squad.js';

const codesOf = ({ failed }) => failed.map(({ error }) => error.code);

describe.each(['multicast', 'relay'] as const)('delivery by %s', (mode) => {
  const slow = { mode, link: { profile: 'cnr', loss: 0 } } as const;

  it("gives each member each message once, in order, with the origin's address, and not to its sender", () =>
    Squad.run({ mode, link: { profile: 'broadband', loss: 0.1, duplicate: 0.05, reorder: 0.1 } }, async (squad) => {
      const [origin, ...others] = await squad.form(8);
      const messages = [0, 1, 460, 470, 480, 4090, 4096, 30_000, 3, 2].map((size, seed) => noise(size, seed));
      const sends = messages.map((message) => {
        const buffer = Buffer.from(message);
        const sent = origin.group.send(buffer, { channel: 7 });
        buffer.fill(0);
        return sent;
      });
      for (const { delivered } of await Promise.all(sends))
        expect(hostsOf(delivered)).toEqual(others.map(({ ip }) => ip));
      await squad.network.sleep(10_000);
      for (const { got } of others) {
        expect(got.map(({ data }) => data.toString('hex'))).toEqual(messages.map((data) => data.toString('hex')));
        expect(got[0]).toMatchObject({ address: addressOf(0), channel: 7, priority: 'normal', delivery: 'assured' });
      }
      expect(origin.got).toEqual([]);
      for (const { group } of squad.nodes) expect(group.stats).toMatchObject({ queuedBytes: 0, bufferedBytes: 0 });
    }));

  it.each([
    ['a good link', { profile: 'broadband' }, true],
    ['a lossy link', { profile: 'broadband', loss: 0.15 }, true],
    ['a long link that it was not told of', { profile: 'satcom' }, false],
  ] as const)('reaches every member with a message sent straight after joining, on %s', (_, link, told) =>
    Squad.run({ mode, link, told, seed: 1 }, async (squad) => {
      await squad.form(6);
      await squad.network.sleep(30_000);
      const { delivered } = await (await squad.add()).group.send('hello');
      expect(delivered).toHaveLength(6);
    }),
  );

  it('gives a late joiner what is sent after it, though earlier messages are unfinished', () =>
    Squad.run({ mode }, async (squad) => {
      const [origin, , dead] = await squad.form(3);
      await dead.socket.abort();
      const first = origin.group.send('before');
      const late = await squad.add();
      await squad.until(() => origin.group.members.length === 3);
      void origin.group.send('after');
      await squad.until(() => late.texts().includes('after'), 5000);
      expect(hostsOf((await first).delivered)).toEqual([ipOf(1)]);
    }));

  it.each(range(7).map((index) => index + 1))('is not held up by the death of member %i in mid-message', (victim) =>
    Squad.run({ mode, link: { profile: 'satcom', delay: 50 } }, async (squad) => {
      const [origin, ...others] = await squad.form(8);
      const sent = origin.group.send(noise(60_000));
      await squad.network.sleep(1000);
      await squad.nodes[victim]!.socket.abort();
      await squad.until(() => others.every(({ index, got }) => index === victim || got.length === 1), 18_000);
      const { delivered, failed } = await sent;
      expect(delivered).toHaveLength(6);
      expect(failed).toMatchObject([{ address: addressOf(victim), error: { code: 'ERR_PEER_UNREACHABLE' } }]);
    }),
  );

  it.each([1, 2, 3, 4, 5])('does not wait until the deadline for member %i, which only the others can reach', (index) =>
    Squad.run({ mode }, async (squad) => {
      const [origin] = await squad.form(6);
      const pair = [origin.ip, ipOf(index)];
      squad.network.intercept(
        ({ from }, host) =>
          pair.includes(from[0]) && [origin, squad.nodes[index]!].some((node) => node.host === host) ? 'drop' : 0,
        'arrived',
      );
      const start = squad.network.now();
      const { delivered, failed } = await origin.group.send(noise(5000));
      expect([delivered.length, hostsOf(failed)]).toEqual([4, [ipOf(index)]]);
      expect(squad.network.now() - start).toBeLessThan(90_000);
    }),
  );

  it('lets an urgent message pass a bulk one', () =>
    Squad.run(slow, async (squad) => {
      const [origin, ...others] = await squad.form(4);
      const bulk = origin.group.send(noise(30_000), { priority: 'bulk' });
      await squad.network.sleep(8000);
      void origin.group.send('contact', { priority: 'urgent' });
      await squad.until(() => others.every(({ got }) => got.length > 0), 5000);
      await bulk;
      for (const { got } of others) expect(got.map(({ priority }) => priority)).toEqual(['urgent', 'bulk']);
    }));

  it('drops what has expired, been replaced or been aborted, and delivers what follows', () =>
    Squad.run(slow, async (squad) => {
      const [{ group }, ...others] = await squad.form(4);
      const stop = new AbortController();
      void group.send('x'.repeat(3000));
      const expired = group.send(noise(50_000), { expiresAfter: 6000 });
      const aborted = group.send(noise(50_000), { signal: stop.signal });
      const positions = ['one', 'two', 'three'].map((text) => group.send(text, { latest: 'position' }));
      stop.abort();
      await expect(aborted).rejects.toMatchObject({ name: 'AbortError' });
      expect(codesOf(await expired)).toEqual(Array(3).fill('ERR_MESSAGE_EXPIRED'));
      expect(codesOf(await positions[1])).toEqual(Array(3).fill('ERR_MESSAGE_REPLACED'));
      expect((await positions[2]!).delivered).toHaveLength(3);
      for (const { texts } of others) expect(texts().slice(1)).toEqual(['three']);
    }));

  it('compresses, reports progress, and sends best-effort messages', () =>
    Squad.run({ mode, link: { profile: 'broadband', loss: 0 } }, async (squad) => {
      const [origin, ...others] = await squad.form(5);
      const [text, before, steps] = ['grid 4471 '.repeat(10_000), squad.bytesSent, [] as number[]];
      await origin.group.send(text, { compress: true });
      expect(squad.bytesSent - before).toBeLessThan(5000);
      const result = await origin.group.send(noise(20_000), {
        delivery: 'best-effort',
        onProgress: ({ bytes }) => steps.push(bytes),
      });
      expect(result).toEqual({ delivered: [], failed: [] });
      await squad.network.sleep(2000);
      expect(steps.length).toBeGreaterThan(2);
      expect(steps.at(-1)).toBe(20_000);
      for (const { got } of others) expect(got.map(({ data }) => data.length)).toEqual([text.length, 20_000]);
    }));

  it('names a member for which a message is too large', () =>
    Squad.run({ mode }, async (squad) => {
      const [origin, small] = await squad.form(5, (index) => (index === 1 ? { socket: { maxMessageSize: 1000 } } : {}));
      for (const compress of [false, true]) {
        const result = await origin.group.send(Buffer.alloc(9000), { compress });
        expect([result.delivered.length, codesOf(result)]).toEqual([3, ['ERR_MESSAGE_REFUSED']]);
      }
      await origin.group.send('fits');
      expect(small.texts()).toEqual(['fits']);
      await expect(small.group.send(Buffer.alloc(1001))).rejects.toThrow(TooLargeError);
    }));

  it('bounds what a stalled reader holds, serves the others, and catches it up later', () =>
    Squad.run({ mode, link: { delay: 5 }, socket: { mtu: 9000, rate: 1e9 } }, async (squad) => {
      const [origin, stalled, keen] = await squad.form(3, (index) => ({ reads: index !== 1 }));
      const sends = range(20).map((index) => origin.group.send(Buffer.alloc(2 ** 20, index), { compress: index > 0 }));
      await squad.until(() => keen.got.length === 20, 20_000);
      expect(stalled.group.stats.unreadBytes).toBeLessThan(18 * 2 ** 20);
      expect(origin.group.stats.queuedBytes).toBeGreaterThan(0);
      for (const index of range(20)) expect((await stalled.group.receive()).data[0]).toBe(index);
      for (const { failed } of await Promise.all(sends)) expect(failed).toEqual([]);
    }));

  it('gives up a straggler before it lets a full queue stop the rest', () =>
    Squad.run({ mode, link: { delay: 5 }, socket: { rate: 1e7 } }, async (squad) => {
      const [{ group }, , dead] = await squad.form(3);
      await dead.socket.abort();
      const [first] = range(4).map(() => group.send(Buffer.alloc(2 ** 24), { compress: true }));
      await expect(group.send('full')).rejects.toThrow(QueueFullError);
      await squad.network.sleep(3000);
      void group.send('room');
      expect(codesOf(await first)).toEqual(['ERR_MEMBER_TOO_SLOW']);
    }));

  it('keeps two groups on one port from hearing each other', () =>
    Squad.run({ mode }, async (squad) => {
      const [a, b, c] = await squad.form(3);
      const options = mode === 'relay' ? { members: [addressOf(0)] } : { multicast: MULTICAST };
      const [ours, theirs] = [await a.socket.join('medics', options), await b.socket.join('medics', options)];
      await expect(a.socket.join('medics', options)).rejects.toThrow(InvalidArgumentError);
      expect(hostsOf((await theirs.send('for medics')).delivered)).toEqual([a.ip]);
      await b.group.send('for the convoy');
      expect((await ours.receive()).data.toString()).toBe('for medics');
      await ours.leave();
      await b.group.send('still here');
      for (const { texts } of [a, c]) expect(texts()).toEqual(['for the convoy', 'still here']);
      expect(a.socket.poll()).toBeUndefined();
      await expect(ours.receive()).rejects.toThrow(SocketClosedError);
    }));

  it('finishes its messages when the socket closes, settles them when it aborts, and leaves no timer', () =>
    Squad.run({ mode }, async (squad) => {
      const [a, b, c] = await squad.form(3);
      const sent = a.group.send(noise(50_000));
      await Promise.all([a.socket.close(), a.socket.close(), a.group.leave()]);
      expect((await sent).delivered).toHaveLength(2);
      await expect(a.group.send('late')).rejects.toThrow(SocketClosedError);
      await expect(a.socket.join('other')).rejects.toThrow(SocketClosedError);
      await squad.agree([b, c], 1000);
      const cut = b.group.send(noise(50_000));
      const leaving = b.group.leave();
      await Promise.all([b.socket.abort(), c.socket.abort(), leaving]);
      expect(codesOf(await cut)).toEqual(['ERR_SOCKET_CLOSED']);
      await squad.network.sleep(1000);
      expect(squad.network.pending).toBe(0);
    }));
});

it('takes no more than 4,096 unfinished messages', () =>
  Squad.run({ mode: 'multicast' }, async (squad) => {
    const { group } = await squad.add();
    for (const index of range(4096)) void group.send(`${index}`);
    await expect(group.send('')).rejects.toThrow(QueueFullError);
  }));

describe('relays', () => {
  it('spare the origin a copy for each member', () =>
    Squad.run({ mode: 'relay' }, async (squad) => {
      const [origin] = await squad.form(17);
      const before = origin.host.stats.bytesSent;
      expect((await origin.group.send(noise(100_000))).delivered).toHaveLength(16);
      expect(origin.host.stats.bytesSent - before).toBeLessThan(350_000);
    }));

  it('bring the newest `latest` message to slow members without waiting for those that it replaced', () =>
    Squad.run({ mode: 'relay', link: { profile: 'cnr' } }, async (squad) => {
      const [origin, ...others] = await squad.form(8);
      await squad.network.sleep(20_000);
      for (const { index } of others) squad.links.get(index)!.set({ rate: 4000 });
      for (const index of range(100)) {
        void origin.group.send(noise(200, index), { latest: 'position' });
        await squad.network.sleep(200);
      }
      const newest = noise(200, 99);
      await squad.until(() => others.every(({ got }) => got.at(-1)?.data.equals(newest)), 90_000);
    }));

  it.each(range(7).map((index) => index + 1))('go round member %i when its link is slow', (victim) =>
    Squad.run({ mode: 'relay' }, async (squad) => {
      const [origin, ...others] = await squad.form(8);
      squad.links.get(victim)!.set({ rate: 16_000 });
      const sent = origin.group.send(noise(60_000));
      await squad.until(() => others.every(({ index, got }) => index === victim || got.length === 1), 12_000);
      expect((await sent).delivered).toHaveLength(7);
    }),
  );
});

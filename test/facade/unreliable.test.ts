import { firstValueFrom, lastValueFrom, toArray } from 'rxjs';
import { describe, expect, test } from 'vitest';
import { MiddlewareUnreliable } from '../../src/facade/index.js';
import { CARRIERS, failureOf, inWorld, seededBytes } from '../support/worlds.js';

async function pair({ near, far, host, own }, options = {}) {
  const receiver = own(new MiddlewareUnreliable(far));
  await receiver.bind([host, 0]);
  return { sender: own(new MiddlewareUnreliable({ ...near, ...options })), receiver, to: receiver.getsockname() };
}

test('knows its sizes before it opens anything', () => {
  const socket = new MiddlewareUnreliable();
  expect([socket.get_mtu(), socket.get_mss(), new MiddlewareUnreliable(64).get_mss()]).toEqual([512, 479, 31]);
  expect([socket.get_max_payload_size(), MiddlewareUnreliable.get_max_payload_size()]).toEqual([63_488, 63_488]);
  expect(() => new MiddlewareUnreliable(63)).toThrow(/from 64/);
});

describe.each(CARRIERS)('MiddlewareUnreliable on the %s carrier', (carrier) => {
  const it = (name, body) => test(name, inWorld(carrier, body));

  it('binds itself on sendto, returns the payload length, and gets a reply', async (world) => {
    const { sender, receiver, to } = await pair(world);
    const reply = sender.recvfrom();
    for (const size of [0, 1, 479, 480, 63_488]) {
      const data = seededBytes(size);
      const sent = sender.sendto(data, to);
      data.fill(0);
      expect(await sent).toBe(size);
      expect((await receiver.recvfrom())[0].equals(seededBytes(size))).toBe(true);
    }
    expect(await sender.sendto('blå', to)).toBe(4);
    const [, from] = await receiver.recvfrom();
    expect(sender.getsockname()).toEqual(['0.0.0.0', from[1]]);
    await receiver.sendto('back', from);
    expect(await reply).toEqual([Buffer.from('back'), to]);
    expect(sender.get_mss()).toBe(479);
  });

  it('refuses an oversized datagram with the limit, and stays usable', async (world) => {
    const { sender, receiver, to } = await pair(world);
    await expect(sender.sendto(Buffer.alloc(63_489), to)).rejects.toThrow(/63488/);
    await sender.sendto('next', to);
    expect(String((await receiver.recvfrom())[0])).toBe('next');
  });

  it('takes calls in the order made when none is awaited', async (world) => {
    const { receiver: spare, to } = await pair(world);
    await spare.close();
    const [receiver, sender] = [1, 2].map(() => world.own(new MiddlewareUnreliable(world.far)));
    await sender.bind([world.host, 0]);
    const calls = [receiver.bind(to), ...['a', 'b', 'c'].map((text) => sender.sendto(text, to)), sender.close()];
    const received = await Promise.all([receiver.recvfrom(), receiver.recvfrom(), receiver.recvfrom()]);
    expect(received.map(([data]) => data).join('')).toBe('abc');
    await Promise.all(calls);
  });

  it('refuses a second bind and a port in use', async (world) => {
    const { receiver, to } = await pair(world);
    const rival = world.own(new MiddlewareUnreliable(world.far));
    expect((await failureOf(receiver.bind([world.host, 0]))).code).toBe('EINVAL');
    expect((await failureOf(rival.bind(to))).code).toBe('EADDRINUSE');
    expect([receiver.getsockname(), rival.getsockname()]).toEqual([to, ['0.0.0.0', 0]]);
  });

  for (const [timeout, name] of [
    [0, 'BlockingIOError'],
    [0.05, 'TimeoutError'],
  ]) {
    it(`rejects with ${name}, and a loop that polls is not starved`, async (world) => {
      const { sender, receiver, to } = await pair(world);
      for (const socket of [sender, receiver]) socket.settimeout(timeout);
      for (const socket of [sender, receiver]) expect((await failureOf(socket.recvfrom())).name).toBe(name);
      sender.settimeout(0);
      expect(await sender.sendto('kept', to)).toBe(4);
      let received;
      while (!received) received = await receiver.recvfrom().catch((error) => void expect(error.name).toBe(name));
      expect(String(received[0])).toBe('kept');
    });
  }

  it('feeds a subscriber from before bind, and settles everything on close', async (world) => {
    const { sender: socket, receiver: other } = await pair(world);
    const first = firstValueFrom(socket.datagrams$);
    const everything = lastValueFrom(socket.datagrams$.pipe(toArray()));
    await socket.bind([world.nearHost, 0]);
    await other.sendto('hello', socket.getsockname());
    expect(String((await first).data)).toBe('hello');
    const unbound = new MiddlewareUnreliable(world.near);
    const waiting = [socket.recvfrom(), unbound.recvfrom()].map(failureOf);
    await Promise.all([socket.close(), socket.close(), unbound.close()]);
    waiting.push(failureOf(unbound.sendto('x', other.getsockname())), failureOf(unbound.bind([world.nearHost, 0])));
    for (const call of waiting) expect((await call).name).toBe('SocketClosedError');
    expect(await everything).toHaveLength(1);
  });

  it('reports the same real TOS before and after it opens', async (world) => {
    const { sender, to } = await pair(world);
    sender.set_tos(0xb9);
    const before = sender.get_tos();
    await sender.sendto('x', to);
    expect([before, sender.get_tos()]).toEqual(carrier === 'portable' ? [0, 0] : [0xb9, 0xb9]);
  });
});

describe('MiddlewareUnreliable in virtual time', () => {
  const it = (name, body) => test(name, inWorld('memory', body));

  it('marks each datagram with the TOS set before it, awaited or not', async (world) => {
    const { sender, to } = await pair(world);
    const sends = [4, 8, 8].map((tos) => (sender.set_tos(tos), sender.sendto('x', to)));
    await Promise.all(sends);
    await world.network.sleep(1);
    expect(world.link.forward.stats.tos).toEqual({ 4: 1, 8: 2 });
  });

  it('does not send a datagram that timed out behind a paced one', async (world) => {
    const { sender, receiver, to } = await pair(world, { rate: 16_000 });
    sender.settimeout(0);
    expect(await sender.sendto(Buffer.alloc(10_000), to)).toBe(10_000);
    expect((await failureOf(sender.sendto('blocked', to))).name).toBe('BlockingIOError');
    sender.settimeout(1);
    expect((await failureOf(sender.sendto('late', to))).name).toBe('TimeoutError');
    sender.settimeout(null);
    await sender.sendto('last', to);
    expect([(await receiver.recvfrom())[0].length, String((await receiver.recvfrom())[0])]).toEqual([10_000, 'last']);
  });

  it('allows for IPv6 in its fragment size', async ({ network, own }) => {
    const socket = own(new MiddlewareUnreliable({ carrier: network.host('fd00::1') }));
    await socket.sendto('x', ['fd00::1', 9]);
    expect([socket.get_mss(), socket.getsockname()[0]]).toEqual([459, '::']);
  });
});

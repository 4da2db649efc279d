import { expect, test, vi } from 'vitest';
import { MemoryNetwork, MiddlewareReliable, MiddlewareUnreliable } from '../../src/index.js';
import { Lid } from '../support/lid.js';

const DAY = 86_400;
const HERE = ['10.0.0.1', 5005] as const;

function onHost(play) {
  const network = new MemoryNetwork({ seed: 1 });
  return network.run(() => play(network, network.host(HERE[0])), { limit: Infinity });
}

test.each([MiddlewareReliable, MiddlewareUnreliable])('%o takes the timeouts that Python takes', (Socket) => {
  const socket = new Socket();
  for (const seconds of [1e-9, 0.55, 30 * DAY, 9_223_372_036.854774, true, 5n]) {
    socket.settimeout(seconds);
    expect(socket.gettimeout()).toBe(Number(seconds));
  }
  for (const seconds of [-1e-12, 9_223_372_036.854776, Infinity, NaN, '5']) {
    expect(() => socket.settimeout(seconds)).toThrow('from 0 to 9223372036 seconds');
  }
});

test('a timeout of 30 days ends after 30 days', () =>
  onHost(async (network, carrier) => {
    await using socket = new MiddlewareUnreliable({ carrier });
    await socket.bind(HERE);
    socket.settimeout(30 * DAY);
    await expect(socket.recvfrom()).rejects.toMatchObject({ code: 'ETIMEDOUT' });
    expect(network.now()).toBe(30 * DAY * 1000);
  }));

test('the longest timeout lets each call wait on the real clock', async () => {
  await using server = new MiddlewareReliable();
  await using client = new MiddlewareReliable();
  for (const socket of [server, client]) socket.settimeout(9e9);
  await server.bind(['127.0.0.1', 0]);
  await server.listen();
  const accepting = server.accept();
  await client.connect(server.getsockname());
  await using connection = (await accepting)[0];
  const receiving = client.recv(10);
  setTimeout(() => void connection.sendall('late'), 20);
  expect(String(await receiving)).toBe('late');
});

test('a leap of the clock takes only seconds off a timeout', () =>
  onHost(async (network, carrier) => {
    const scheduler = new Lid(network);
    await using socket = new MiddlewareReliable({ carrier, scheduler });
    await socket.listen();
    socket.settimeout(60);
    void network.sleep(1000).then(() => scheduler.leapWithTimers(3_600_000));
    await expect(socket.accept()).rejects.toMatchObject({ code: 'ETIMEDOUT' });
    expect(network.now()).toBeGreaterThan(55_000);
  }));

test("one socket's dead name lookup delays no other's connection or datagram", () =>
  onHost(async (network, carrier) => {
    const resolve = carrier.resolve.bind(carrier);
    vi.spyOn(carrier, 'resolve').mockImplementation(async (host) => {
      if (host === 'hq.example') await network.sleep(10_000);
      return resolve(host);
    });
    const [server, client, binder, caller] = Array.from({ length: 4 }, () => new MiddlewareReliable({ carrier }));
    const datagrams = new MiddlewareUnreliable({ carrier });
    const stuck = Promise.allSettled([binder.bind(['hq.example', 1]), caller.connect(['hq.example', 1])]);
    await Promise.all([server.bind(HERE), server.listen(), client.connect(HERE), datagrams.sendto('x', HERE)]);
    expect(network.now()).toBeLessThan(100);
    await stuck;
    await Promise.all([server, client, binder, caller, datagrams].map((socket) => socket.close()));
  }));

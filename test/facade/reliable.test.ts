import { lastValueFrom, toArray } from 'rxjs';
import { describe, expect, test } from 'vitest';
import { BlockingIOError, MiddlewareReliable } from '../../src/facade/index.js';
import { CARRIERS, failureOf, inWorld, seededBytes } from '../support/worlds.js';

async function listening({ far, host, own }, options = {}) {
  const server = own(new MiddlewareReliable({ ...far, ...options }));
  await server.bind([host, 0]);
  await server.listen(1);
  return server;
}

async function connected(world, options = {}) {
  const server = await listening(world, options);
  const client = world.own(new MiddlewareReliable({ ...world.near, ...options }));
  await client.connect(server.getsockname());
  const [conn, address] = await server.accept();
  return { server, client, conn: world.own(conn), address };
}

async function recvAll(socket, size = 65_536) {
  const parts = [];
  for (let part; (part = await socket.recv(size)).length > 0;) {
    if (part.length > size) throw new Error(`recv(${size}) gave ${part.length} bytes`);
    parts.push(part);
  }
  return Buffer.concat(parts);
}

async function freeAddress(world) {
  const spare = await listening(world);
  await spare.close();
  return spare.getsockname();
}

test('knows its sizes and settings before it opens anything', () => {
  const socket = new MiddlewareReliable();
  expect([socket.get_mtu(), socket.get_mss(), socket.get_tos(), socket.gettimeout()]).toEqual([512, 472, 0, null]);
  expect(socket.getsockname()).toEqual(['0.0.0.0', 0]);
  expect([new MiddlewareReliable(128).get_mss(), new MiddlewareReliable({ mtu: 1500 }).get_mss()]).toEqual([88, 1460]);
  expect(() => new MiddlewareReliable(127)).toThrow(/from 128/);
  expect(() => new MiddlewareReliable('512')).toThrow(/an MTU or options/);
  expect(() => socket.set_tos(256)).toThrow(/0 to 255/);
  for (const bad of [-1, NaN, Infinity, '1', undefined]) expect(() => socket.settimeout(bad)).toThrow(/null or from 0/);
});

describe.each(CARRIERS)('MiddlewareReliable on the %s carrier', (carrier) => {
  const it = (name, body) => test(name, inWorld(carrier, body));
  const FLOOD = (carrier === 'memory' ? 8 : 32) * 2 ** 20;

  it('sends, and receives at most n bytes until the empty end', async (world) => {
    const { client, conn, address } = await connected(world);
    expect(address).toEqual(client.getsockname());
    const data = seededBytes(50_000);
    expect(await client.send('blå')).toBe(4);
    await client.sendall(data);
    await client.close();
    expect(await conn.recv(0)).toHaveLength(0);
    expect((await recvAll(conn, 100)).equals(Buffer.concat([Buffer.from('blå'), data]))).toBe(true);
    expect(await conn.recv(1)).toHaveLength(0);
  });

  it('takes calls in the order made when none is awaited', async (world) => {
    const address = await freeAddress(world);
    const server = world.own(new MiddlewareReliable(world.far));
    const client = new MiddlewareReliable(world.far);
    const reused = Buffer.from('one ');
    const calls = [server.bind(address), server.listen(), client.connect(address), client.sendall(reused)];
    reused.fill(0);
    calls.push(client.send('two'), client.close());
    expect(server.getsockname()).toEqual(address);
    const [conn] = await server.accept();
    expect(String(await recvAll(world.own(conn)))).toBe('one two');
    await Promise.all(calls);
  });

  it('really binds: the port is known, taken, and used for connect', async (world) => {
    const server = await listening(world);
    const [client, rival] = [1, 2].map(() => world.own(new MiddlewareReliable(world.near)));
    await client.bind([world.nearHost, 0]);
    const bound = client.getsockname();
    expect(bound[1]).toBeGreaterThan(0);
    expect((await failureOf(rival.bind(bound))).code).toBe('EADDRINUSE');
    await client.connect(server.getsockname());
    const [conn, address] = await server.accept();
    world.own(conn);
    expect(address).toEqual(bound);
  });

  it('gives the error that Python would for a call in the wrong state', async (world) => {
    const { server, client } = await connected(world);
    const fresh = new MiddlewareReliable(world.near);
    const calls = [
      ...[fresh.recv(1), fresh.send('x'), server.sendall('x')],
      ...[fresh.accept(), client.listen(), server.bind([world.host, 0]), client.connect(server.getsockname())],
    ];
    const codes = (await Promise.all(calls.map(failureOf))).map(({ code }) => code);
    expect(codes).toEqual(['ENOTCONN', 'ENOTCONN', 'ENOTCONN', 'EINVAL', 'EINVAL', 'EINVAL', 'EISCONN']);
  });

  it('can connect again after a refusal', async (world) => {
    const client = world.own(new MiddlewareReliable(world.near));
    expect((await failureOf(client.connect(await freeAddress(world)))).code).toBe('ECONNREFUSED');
    await client.connect((await listening(world)).getsockname());
  });

  for (const [timeout, name] of [
    [0, 'BlockingIOError'],
    [0.01, 'TimeoutError'],
  ]) {
    it(`rejects with ${name} where it would wait, and consumes nothing`, async (world) => {
      const { server, client, conn } = await connected(world);
      for (const socket of [server, conn]) socket.settimeout(timeout);
      expect((await failureOf(server.accept())).name).toBe(name);
      expect((await failureOf(conn.recv(9))).name).toBe(name);
      await client.sendall('kept');
      let data;
      while (!data) data = await conn.recv(9).catch((error) => void expect(error.name).toBe(name));
      expect(String(data)).toBe('kept');
    });

    it(`stops a sendall with ${name}, and says how many bytes it took`, async (world) => {
      const { client, conn } = await connected(world, { mtu: 9000 });
      const data = seededBytes(FLOOD);
      client.settimeout(timeout);
      const error = await failureOf(client.sendall(data));
      expect(error).toMatchObject({ name, message: expect.stringContaining(`${error.bytesTaken} of ${FLOOD}`) });
      const [received] = await Promise.all([recvAll(conn), client.close()]);
      expect(received.equals(data.subarray(0, error.bytesTaken))).toBe(true);
    });

    it(`counts what each send takes, until ${name}`, async (world) => {
      const { client, conn } = await connected(world, { mtu: 9000 });
      const data = seededBytes(FLOOD);
      client.settimeout(timeout);
      let taken = 0;
      const sendUntilFull = async () => {
        while (taken < FLOOD) taken += await client.send(data.subarray(taken));
      };
      expect((await failureOf(sendUntilFull())).name).toBe(name);
      const [received] = await Promise.all([recvAll(conn), client.close()]);
      expect(received.equals(data.subarray(0, taken))).toBe(true);
    });
  }

  it('goes on connecting after a connect that does not wait', async (world) => {
    const server = await listening(world);
    const [client, refused] = [1, 2].map(() => world.own(new MiddlewareReliable(world.near)));
    const sendWhenReady = (socket) =>
      socket.send('x').catch((error) => (error instanceof BlockingIOError ? sendWhenReady(socket) : error.code));
    for (const [socket, address, outcome] of [
      [client, server.getsockname(), 1],
      [refused, await freeAddress(world), 'ECONNREFUSED'],
    ]) {
      socket.settimeout(0);
      await expect(socket.connect(address)).rejects.toThrow(BlockingIOError);
      expect(await sendWhenReady(socket)).toBe(outcome);
    }
  });

  it('lets a subscriber and recv both see the data', async (world) => {
    const { client, conn } = await connected(world);
    const logged = lastValueFrom(conn.data$.pipe(toArray()));
    const received = recvAll(conn, 2);
    await client.sendall('report');
    await client.close();
    expect([String(await received), (await logged).join('')]).toEqual(['report', 'report']);
  });

  it('settles every call on close: during bind, during connect, while waiting, and twice', async (world) => {
    const { server, conn } = await connected(world);
    const [binding, connecting] = [1, 2].map(() => new MiddlewareReliable(world.near));
    const data = lastValueFrom(connecting.data$.pipe(toArray()));
    const bound = binding.bind([world.nearHost, 0]);
    const calls = [connecting.connect(server.getsockname()), connecting.recv(1), server.accept(), conn.recv(1)].map(
      failureOf,
    );
    await Promise.all([binding, connecting, server, conn].flatMap((socket) => [socket.close(), socket.close()]));
    for (const call of [...calls, failureOf(conn.sendall('x'))]) expect((await call).name).toBe('SocketClosedError');
    expect(await data).toEqual([]);
    await bound;
    await world.own(new MiddlewareReliable(world.near)).bind(binding.getsockname());
  });

  it('takes a signal on a call and on the socket', async (world) => {
    const [call, whole] = [new AbortController(), new AbortController()];
    const server = await listening(world, { signal: whole.signal });
    server.settimeout(1000);
    const calls = [server.accept({ signal: call.signal }), server.accept()].map(failureOf);
    call.abort();
    expect((await calls[0]).name).toBe('AbortError');
    whole.abort();
    expect((await calls[1]).name).toBe('SocketClosedError');
  });

  it('reports the same real TOS before and after it connects, and hands it to connections', async (world) => {
    const { client, conn } = await connected(world, { tos: 0xbb, mtu: 300 });
    const [unopened, expected] = [new MiddlewareReliable(world.near), carrier === 'portable' ? 0 : 0xb8];
    unopened.set_tos(0xbb);
    expect([unopened, client, conn].map((socket) => socket.get_tos())).toEqual([expected, expected, expected]);
    conn.set_tos(0);
    expect([conn.get_tos(), conn.get_mss(), conn.gettimeout()]).toEqual([0, 260, null]);
  });
});

describe('MiddlewareReliable on a slow link', () => {
  const it = (name, body) => test(name, inWorld('memory', body, { profile: 'narrowband' }));

  it('counts a timeout over the whole call, however steady the progress', async (world) => {
    const { client } = await connected(world, { rate: 16_000 });
    client.settimeout(2.5);
    const start = world.network.now();
    expect((await failureOf(client.sendall(Buffer.alloc(20_000)))).name).toBe('TimeoutError');
    expect(world.network.now() - start).toBeCloseTo(2500);
  });

  it('times a connect out, and does not wait for ever to close on one', async (world) => {
    const address = (await listening(world)).getsockname();
    world.link.cut();
    const client = new MiddlewareReliable(world.near);
    client.settimeout(3);
    expect((await failureOf(client.connect(address))).name).toBe('TimeoutError');
    client.settimeout(null);
    const calls = [client.connect(address), client.sendall('x')].map(failureOf);
    await client.close({ linger: 4000 });
    expect(world.network.now()).toBeCloseTo(7000, -2);
    for (const call of calls) expect((await call).name).toBe('SocketClosedError');
  });

  it('does not hold calls without limit while it connects', async (world) => {
    const client = world.own(new MiddlewareReliable(world.near));
    void failureOf(client.connect((await listening(world)).getsockname()));
    const sends = Array.from({ length: 18 }, () => failureOf(client.sendall(Buffer.alloc(2 ** 20))));
    expect((await sends.at(-1)).name).toBe('QueueFullError');
  });

  it('allows for IPv6 in its segment size', async ({ network, own }) => {
    const socket = own(new MiddlewareReliable({ carrier: network.host('fd00::1') }));
    await socket.bind(['fd00::1', 0]);
    expect(socket.get_mss()).toBe(452);
  });
});

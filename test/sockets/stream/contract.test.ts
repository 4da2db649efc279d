import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { firstValueFrom, lastValueFrom, toArray } from 'rxjs';
import { describe, expect, test } from 'vitest';
import { StreamServer, StreamSocket } from '../../../src/sockets/stream/index.js';
import { MAX_QUEUED } from '../../../src/sockets/stream/outbox.js';
import { MAX_UNREAD } from '../../../src/sockets/stream/reader.js';
import { CARRIERS, failureOf, inWorld, readAll, seededBytes } from '../../support/worlds.js';
import { connectPair } from './connect-pair.js';

const all = (source$) => lastValueFrom(source$.pipe(toArray()));

describe.each(CARRIERS)('streams on the %s carrier', (carrier) => {
  const it = (name, body) => test(name, inWorld(carrier, body));
  /** More than the buffers between two ends hold. */
  const FLOOD = (carrier === 'memory' ? 8 : 32) * 2 ** 20;
  const WIDE = { mtu: 9000 };

  it('carries bytes both ways, and one direction outlives the other', async (world) => {
    const { client, peer } = await connectPair(world);
    const [request, reply] = [seededBytes(300_000, 1), seededBytes(200_000, 2)];
    const [received] = await Promise.all([readAll(peer), client.write(request), client.end()]);
    expect(received.equals(request)).toBe(true);
    const [answer] = await Promise.all([readAll(client), peer.write(reply), peer.end()]);
    expect(answer.equals(reply)).toBe(true);
    expect(client.stats).toMatchObject({ carrier, bytesSent: 300_000, bytesReceived: 200_000, queuedBytes: 0 });
    expect([peer.address, peer.remoteAddress]).toEqual([client.remoteAddress, client.address]);
    expect([client.mtu, client.mss]).toEqual([512, 472]);
  });

  it('keeps unawaited writes of every kind in order, and flush waits for them', async (world) => {
    const { client, peer } = await connectPair(world);
    const parts = ['æøå', new Uint8Array([1, 2, 3, 4]).subarray(1, 3), '', seededBytes(200_000), 'end'];
    const expected = Buffer.concat(parts.map((part) => Buffer.from(part)));
    const reading = readAll(peer);
    for (const part of parts) void client.write(part);
    await client.flush();
    expect(client.stats).toMatchObject({ queuedBytes: 0, bytesSent: expected.length });
    await client.close();
    expect((await reading).equals(expected)).toBe(true);
  });

  it('does not send what the caller writes into its buffer afterwards', async (world) => {
    const { client, peer } = await connectPair(world, WIDE, WIDE);
    const data = seededBytes(FLOOD);
    const written = client.write(data);
    data.fill(0);
    const [received] = await Promise.all([readAll(peer), written.then(() => client.end())]);
    expect(received.equals(seededBytes(FLOOD))).toBe(true);
  });

  it('keeps apart the blocks of a writer that refills one buffer', async (world) => {
    const { client, peer } = await connectPair(world, WIDE, WIDE);
    const [data, block, reading] = [seededBytes(200 * 30_000), Buffer.alloc(30_000), readAll(peer)];
    for (let index = 0; index < 200; index++) {
      data.copy(block, 0, index * block.length);
      const written = client.write(block);
      block.fill(0);
      if (index % 3 === 0) await written;
    }
    await client.end();
    expect((await reading).equals(data)).toBe(true);
  });

  it('holds the sender back while the consumer stalls, and loses nothing', async (world) => {
    const { client, peer } = await connectPair(world, WIDE, WIDE);
    const written = client.write(seededBytes(FLOOD));
    await world.until(() => peer.stats.bytesReceived > MAX_UNREAD / 2);
    let looks = 0;
    await world.until(() => ++looks > 30);
    expect(peer.stats.bytesReceived).toBeLessThan(2 * MAX_UNREAD);
    expect(client.stats.queuedBytes).toBeGreaterThan(0);
    const [received] = await Promise.all([readAll(peer), written.then(() => client.end())]);
    expect(received.length).toBe(FLOOD);
  });

  it('does not queue writes without limit', async (world) => {
    const { client } = await connectPair(world, WIDE, WIDE);
    const block = Buffer.alloc(2 ** 20);
    const writes = Array.from({ length: 64 }, () => failureOf(client.write(block)));
    expect(await writes.at(-1)).toMatchObject({
      name: 'QueueFullError',
      message: expect.stringContaining(`${MAX_QUEUED}`),
    });
    expect(client.stats.queuedBytes).toBeLessThanOrEqual(MAX_QUEUED + 2 * block.length);
  });

  it('sends exactly the bytes that an aborted write says it took', async (world) => {
    const { client, peer } = await connectPair(world, WIDE, WIDE);
    const stop = new AbortController();
    const data = seededBytes(FLOOD);
    const failure = failureOf(client.write(data, { signal: stop.signal }));
    await world.until(() => peer.stats.bytesReceived > 0);
    stop.abort();
    const { name, bytesTaken } = await failure;
    expect(name).toBe('AbortError');
    expect(bytesTaken).toBeLessThan(FLOOD);
    const [received] = await Promise.all([readAll(peer), client.write('next'), client.end()]);
    expect(received.equals(Buffer.concat([data.subarray(0, bytesTaken), Buffer.from('next')]))).toBe(true);
  });

  it('reads a header and then hands the rest to a subscriber', async (world) => {
    const { client, peer } = await connectPair(world);
    await client.write('HEADbody');
    await client.end();
    expect(String(await peer.read(4))).toBe('HEAD');
    expect((await all(peer.data$)).join('')).toBe('body');
  });

  it('answers reads that overlap in order, and an aborted one consumes nothing', async (world) => {
    const { client, peer } = await connectPair(world);
    const stop = new AbortController();
    const reads = [
      peer.read(2),
      failureOf(peer.read(2, { signal: stop.signal })),
      peer.read(2),
      peer.read(9),
      peer.read(),
    ];
    stop.abort();
    await client.write('abcde');
    await client.end();
    const [first, aborted, ...rest] = await Promise.all(reads);
    expect(aborted.name).toBe('AbortError');
    expect([first, ...rest].map((chunk) => chunk?.toString())).toEqual(['ab', 'cd', 'e', undefined]);
  });

  it('lets a subscriber pause the sender', async (world) => {
    const { client, peer } = await connectPair(world);
    peer.pause();
    const chunks = all(peer.data$);
    await client.write('held');
    await client.end();
    let looks = 0;
    await world.until(() => ++looks > 10);
    expect(peer.stats.bytesReceived).toBe(0);
    peer.resume();
    expect((await chunks).join('')).toBe('held');
  });

  it('leaves a loop on an idle socket at once, with the socket still open', async (world) => {
    const { client, peer } = await connectPair(world);
    const loop = peer[Symbol.asyncIterator]();
    const waiting = loop.next();
    await loop.return();
    expect((await waiting).done).toBe(true);
    await client.write('later');
    expect(String(await peer.read())).toBe('later');
  });

  it('delivers everything on close, though the peer keeps talking', async (world) => {
    const { client, peer } = await connectPair(world, WIDE, WIDE);
    await peer.write('never read');
    await world.until(() => client.stats.bytesReceived > 0);
    const data = seededBytes(2 ** 21);
    const [received] = await Promise.all([readAll(peer), client.write(data), client.close(), client.close()]);
    expect(received.equals(data)).toBe(true);
  });

  it('never shows a cut stream as a whole one when linger runs out', async (world) => {
    const { client, peer } = await connectPair(world, WIDE, WIDE);
    const events = all(client.events$);
    const write = failureOf(client.write(Buffer.alloc(FLOOD)));
    await client.close({ linger: 30 });
    expect((await write).name).toBe('SocketClosedError');
    expect((await events).at(-1)).toMatchObject({ type: 'undelivered' });
    expect((await failureOf(readAll(peer))).code).toBe('ECONNRESET');
  });

  it('does not take a reset right behind data for the end of the stream', async (world) => {
    const { client, peer } = await connectPair(world);
    await Promise.all([client.write('half of it'), client.abort()].map(failureOf));
    expect((await failureOf(readAll(peer))).code).toBe('ECONNRESET');
  });

  it('settles every pending call on abort, and resets the peer', async (world) => {
    const { client, peer } = await connectPair(world, WIDE, WIDE);
    const calls = [client.read(), client.write(Buffer.alloc(FLOOD)), client.flush(), client.end()].map(failureOf);
    const [chunks, peerEvents] = [all(client.data$), all(peer.events$)];
    await Promise.all([client.abort(), client.abort(), client.close()]);
    for (const call of [...calls, failureOf(client.write('x')), failureOf(client.read())]) {
      expect((await call).name).toBe('SocketClosedError');
    }
    expect(await chunks).toEqual([]);
    expect((await failureOf(all(peer.data$))).code).toBe('ECONNRESET');
    expect(await peerEvents).toMatchObject([{ type: 'error' }]);
  });

  it('does not let a write swallow the reset that a reader must see', async (world) => {
    const { client, peer } = await connectPair(world);
    await peer.abort();
    const read = failureOf(client.read());
    let failure;
    while (!failure) await client.write('x').catch((error) => (failure = error));
    expect(['ECONNRESET', 'EPIPE']).toContain(failure.code);
    expect(['ECONNRESET', 'EPIPE']).toContain((await read).code);
  });

  it('refuses a write after end', async (world) => {
    const { client } = await connectPair(world);
    await Promise.all([client.end(), client.end()]);
    await expect(client.write('late')).rejects.toThrow(/has been ended/);
  });

  it('reports a closed port and a port in use by their own codes, and connects later', async ({
    near,
    far,
    host,
    own,
  }) => {
    const first = await StreamServer.listen([host, 0], far);
    expect((await failureOf(StreamServer.listen(first.address, far))).code).toBe('EADDRINUSE');
    await first.close();
    expect((await failureOf(StreamSocket.connect(first.address, near))).code).toBe('ECONNREFUSED');
    own(await StreamServer.listen(first.address, far));
    expect(own(await StreamSocket.connect(first.address, near)).remoteAddress).toEqual(first.address);
  });

  it('connects from a given local address', async (world) => {
    const spare = await StreamServer.listen([world.nearHost, 0], world.near);
    await spare.close();
    const { peer } = await connectPair(world, { bind: spare.address });
    expect(peer.remoteAddress).toEqual(spare.address);
  });

  it('obeys a signal during opening and afterwards', async (world) => {
    const stop = new AbortController();
    const { server, client } = await connectPair(world, { signal: stop.signal }, { signal: stop.signal });
    const pending = [client.read(), server.accept()].map(failureOf);
    const opening = [
      StreamSocket.connect(server.address, { ...world.near, signal: stop.signal }),
      StreamServer.listen([world.host, 0], { ...world.far, signal: stop.signal }),
    ].map(failureOf);
    stop.abort();
    expect((await Promise.all(opening)).map(({ name }) => name)).toEqual(['AbortError', 'AbortError']);
    expect((await Promise.all(pending)).map(({ name }) => name)).toEqual(['SocketClosedError', 'SocketClosedError']);
  });

  it('keeps accepted connections open when the server closes, and resets the rest', async (world) => {
    const { server, client, peer } = await connectPair(world);
    const unaccepted = world.own(await StreamSocket.connect(server.address, world.near));
    await world.until(() => server.stats.waiting === 1);
    await Promise.all([server.close(), server.close()]);
    expect(await all(server.connections$)).toEqual([]);
    expect((await failureOf(unaccepted.read())).code).toBe('ECONNRESET');
    await client.write('open');
    expect(String(await peer.read())).toBe('open');
  });

  it('does not let unaccepted connections pile up past the backlog', async ({ near, far, host, own, until }) => {
    const server = own(await StreamServer.listen([host, 0], { ...far, backlog: 2 }));
    const connect = () => StreamSocket.connect(server.address, near).then(own, () => {});
    const connecting = Promise.all([connect(), connect(), connect()]);
    await until(() => server.stats.waiting === 2);
    if (carrier === 'portable') await until(() => server.stats.refused === 1);
    await connecting;
    expect(server.stats.waiting).toBe(2);
    own(await server.accept());
    own(await firstValueFrom(server.connections$));
    if (carrier !== 'portable') own(await server.accept());
    expect(server.stats).toMatchObject({ waiting: 0, connections: carrier === 'portable' ? 2 : 3 });
  });

  it('bridges to a Duplex that works in a pipeline', async (world) => {
    const { client, peer } = await connectPair(world);
    const data = seededBytes(500_000);
    const bridge = client.toDuplex();
    const [echoed] = await Promise.all([
      readAll(bridge),
      pipeline(Readable.from([data.subarray(0, 7), data.subarray(7)]), bridge),
      pipeline(peer.toDuplex(), peer.toDuplex()),
    ]);
    expect(echoed.equals(data)).toBe(true);
  });

  it('resets the peer when the Duplex is destroyed by an error', async (world) => {
    const { client, peer } = await connectPair(world);
    client
      .toDuplex()
      .on('error', () => {})
      .destroy(new Error('the camera failed'));
    expect((await failureOf(peer.read())).code).toBe('ECONNRESET');
  });

  it('reports the TOS that is really in use', async (world) => {
    const { server, client, peer } = await connectPair(world, { tos: 0xb8 }, { tos: 0x28 });
    const used = (tos) => (carrier === 'portable' ? 0 : tos);
    expect([client.tos, server.tos, peer.tos]).toEqual([0xb8, 0x28, 0x28].map(used));
    peer.tos = 0x20;
    expect([peer.tos, server.tos]).toEqual([0x20, 0x28].map(used));
    expect(() => (client.tos = 256)).toThrow(/tos must be an integer from 0 to 255/);
  });
});

import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { inspect } from 'node:util';
import { firstValueFrom, filter } from 'rxjs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { deriveKey } from '../../operators/security/cipher.js';
import { generateIdentity, MemoryNetwork, MiddlewareReliable, StreamServer, StreamSocket } from '../../src/index.js';

const key = randomBytes(32);

async function readAll(stream) {
  const chunks: Buffer[] = [];
  for await (const chunk of stream) chunks.push(chunk);
  return Buffer.concat(chunks);
}

async function listen(options) {
  const server = await StreamServer.listen(['127.0.0.1', 0], options);
  onTestFinished(() => server.close());
  return server;
}

/** A relay that records both directions, and lets a test replace what goes towards the server. */
async function tap([host, port]) {
  const state = { seen: [] as Buffer[], forward: (chunk, out) => void out.write(chunk), address: [host, 0] };
  const relay = createServer({ allowHalfOpen: true }, (near) => {
    const far = connect({ host, port, allowHalfOpen: true });
    near.on('data', (chunk) => state.seen.push(chunk) && state.forward(chunk, far)).on('end', () => far.end());
    far.on('data', (chunk) => state.seen.push(chunk)).pipe(near);
    state.far = far;
    for (const socket of [near, far]) socket.on('error', () => {});
    onTestFinished(() => [near, far].forEach((socket) => socket.destroy()));
  }).listen(0, host);
  onTestFinished(() => void relay.close());
  await once(relay, 'listening');
  state.address[1] = relay.address().port;
  return state;
}

describe.each(['linux', 'portable'])('streams with a key on the %s carrier', (carrier) => {
  test('show no plaintext, and half-close', async () => {
    const server = await listen({ key, carrier });
    const wire = await tap(server.address);
    const client = await StreamSocket.connect(wire.address, { key, carrier });
    const request = Buffer.from('attack at dawn '.repeat(100_000));
    const accepted = await server.accept();
    const reading = readAll(accepted);
    await client.write(request);
    await client.end();
    expect((await reading).equals(request)).toBe(true);
    await accepted.write('hold at dawn');
    await accepted.close();
    expect(String(await readAll(client))).toBe('hold at dawn');
    await client.close();
    expect(Buffer.concat(wire.seen).includes('at dawn')).toBe(false);
  });

  test.each([
    ['a changed bit', (chunk, out) => void out.write(Buffer.from(chunk).fill(chunk[9] ^ 1, 9, 10))],
    ['a forged end', (_, out) => void out.end()],
  ])('%s is an error, and never data or a clean end', async (_, tamper) => {
    const server = await listen({ key, carrier });
    const wire = await tap(server.address);
    const client = await StreamSocket.connect(wire.address, { key, carrier });
    const accepted = await server.accept();
    wire.forward = tamper;
    await client.write('attack at dawn');
    await expect(accepted.read()).rejects.toMatchObject({ code: 'ERR_AUTHENTICATION' });
    await client.abort();
  });

  test('a wrong key or none is never accepted', async () => {
    const server = await listen({ key, carrier });
    const event = firstValueFrom(server.events$.pipe(filter(({ type }) => type === 'authentication-failed')));
    await expect(StreamSocket.connect(server.address, { key: randomBytes(32), carrier })).rejects.toMatchObject({
      code: 'ERR_AUTHENTICATION',
      message: expect.stringContaining('the keys may differ'),
    });
    expect((await event).message).toContain('the keys may differ');
    const plain = await StreamSocket.connect(server.address, { carrier });
    await plain.write('in the clear');
    await readAll(plain).catch(() => {});
    await plain.abort();
    expect(server.stats).toMatchObject({ connections: 0, security: { unauthentic: 2 } });
  });

  test('ending a stream whose peer has ended and gone is no error', async () => {
    const server = await listen({ key, carrier });
    const wire = await tap(server.address);
    const client = await StreamSocket.connect(wire.address, { key, carrier });
    const accepted = await server.accept();
    await client.write('report');
    await client.end();
    expect(String(await readAll(accepted))).toBe('report');
    if (!wire.far.writableFinished) await once(wire.far, 'finish');
    await once(wire.far.resetAndDestroy(), 'close');
    await accepted.end();
    await Promise.all([accepted.close(), client.abort()]);
  });

  test('an abort is a reset for the peer', async () => {
    const server = await listen({ key, carrier });
    const client = await StreamSocket.connect(server.address, { key, carrier });
    const accepted = await server.accept();
    await client.abort();
    await expect(accepted.read()).rejects.toMatchObject({ code: expect.stringMatching(/ECONNRESET|ERR_AUTH/) });
  });
});

test('a server accepts each of its keys, until one is withdrawn', async () => {
  const next = randomBytes(32);
  const server = await listen({ key: [next, key] });
  for (const each of [key, next]) {
    await using client = await StreamSocket.connect(server.address, { key: each });
    await using accepted = await server.accept();
    expect(accepted.remoteAddress).toEqual(client.address);
  }
  server.setKey(next);
  await expect(StreamSocket.connect(server.address, { key })).rejects.toMatchObject({ code: 'ERR_AUTHENTICATION' });
});

test('any TLS 1.3 client can connect as documented, and there is a key exchange', async () => {
  const server = await listen({ key });
  const identity = `tmw1-${deriveKey(key, 'tmw stream name 1').toString('base64url', 0, 6)}`;
  const pskCallback = () => ({ psk: deriveKey(key, 'tmw stream 1'), identity });
  const wire = await tap(server.address);
  const client = connectTls({ host: wire.address[0], port: wire.address[1], pskCallback }).on('error', () => {});
  await once(client, 'secureConnect');
  expect(client.getProtocol()).toBe('TLSv1.3');
  // The server's key_share extension, with an X25519 key.
  expect(Buffer.concat(wire.seen).includes(Buffer.from('00330024001d0020', 'hex'))).toBe(true);
  client.destroy();
});

test('an abort ends a handshake with a server that has no key', async () => {
  const server = await listen({});
  const controller = new AbortController();
  const connecting = StreamSocket.connect(server.address, { key, signal: controller.signal });
  await using accepted = await server.accept();
  await accepted.read();
  controller.abort();
  await expect(connecting).rejects.toMatchObject({ code: 'ABORT_ERR' });
});

test('the MTU and TOS hold on a lossy radio, in virtual time', async () => {
  const network = new MemoryNetwork({ seed: 1 });
  const [a, b] = [network.host('10.0.0.1'), network.host('10.0.0.2')];
  const link = network.link(a, b, { profile: 'cnr' });
  const data = randomBytes(20_000);
  await network.run(async () => {
    await using server = await StreamServer.listen(['', 5001], { key, carrier: b });
    await using client = await StreamSocket.connect(['10.0.0.2', 5001], { key, carrier: a, tos: 184 });
    await using accepted = await server.accept();
    const [received] = await Promise.all([readAll(accepted), client.write(data), client.end()]);
    expect(received.equals(data)).toBe(true);
  });
  expect(link.forward.stats).toMatchObject({ largest: 512, tos: { 184: link.forward.stats.packets } });
});

test('MiddlewareReliable takes a key, allows for it, and does not show it', async () => {
  await using server = new MiddlewareReliable({ key });
  await using client = new MiddlewareReliable({ key });
  expect(client.get_mss()).toBe(512 - 40 - 22);
  await server.bind(['127.0.0.1', 0]);
  await server.listen();
  await client.connect(server.getsockname());
  await client.sendall('report');
  const [connection] = await server.accept();
  expect([String(await connection.recv(100)), connection.get_mss()]).toEqual(['report', 450]);
  const shown = inspect([server, client, connection], { depth: 12, showHidden: true, getters: true });
  expect(shown.replace(/[\s,]/g, '')).not.toMatch(
    new RegExp(`${key.toString('hex', 0, 8)}|${key.subarray(0, 8).join('')}`),
  );
  await connection.close();
});

test('MiddlewareReliable changes its keys while it listens', async () => {
  const next = randomBytes(32);
  await using server = new MiddlewareReliable({ key });
  await using updated = new MiddlewareReliable({ key });
  await using stale = new MiddlewareReliable({ key });
  await server.bind(['127.0.0.1', 0]);
  await server.listen();
  for (const socket of [server, updated]) socket.set_key(next);
  await updated.connect(server.getsockname());
  await (await server.accept())[0].close();
  await expect(stale.connect(server.getsockname())).rejects.toMatchObject({ code: 'ERR_AUTHENTICATION' });
});

test('a stream refuses an identity sooner than run in the clear', async () => {
  const options = { identity: generateIdentity() };
  await expect(StreamServer.listen(['127.0.0.1', 0], options)).rejects.toThrow('cannot use identities');
  expect(() => new MiddlewareReliable(options)).toThrow('cannot use identities');
});

import { generateKeyPairSync, sign, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { connect as connectTls, createServer } from 'node:tls';
import { describe, expect, onTestFinished, test } from 'vitest';
import { generateKey, MemoryNetwork, StreamServer, StreamSocket } from '../../src/index.js';
import { Lid } from '../support/lid.js';
import { CARRIERS, failureOf, inWorld, readAll } from '../support/worlds.js';
import { key, MINUTE } from './nodes.js';

const TO = ['10.0.0.2', 5001] as const;

function onLink(options, play) {
  const network = new MemoryNetwork({ seed: 1 });
  const link = network.link('10.0.0.1', TO[0], options);
  const listen = (more = {}) => StreamServer.listen(['', TO[1]], { carrier: network.host(TO[0]), ...more });
  const connect = (more = {}) => StreamSocket.connect(TO, { carrier: network.host('10.0.0.1'), ...more });
  return network.run(() => play({ network, link, listen, connect }));
}

// The slow link's queue drains within the 15 minutes after which TCP gives up, whatever the size of OpenSSL's greeting.
describe.each([{ delay: MINUTE }, { delay: MINUTE, loss: 0.1 }, { rate: 30, queue: 1500 }])(
  'on the link %j',
  (link) => {
    test('a stream with a key carries a request and its answer', () =>
      onLink(link, async ({ listen, connect }) => {
        await using server = await listen({ key });
        await using client = await connect({ key });
        await client.write('report');
        await client.end();
        await using accepted = await server.accept();
        expect(String(await readAll(accepted))).toBe('report');
        await accepted.write('roger');
        await accepted.end();
        expect(String(await readAll(client))).toBe('roger');
      }));

    test('all arrives from a client that writes and does not stay', () =>
      onLink(link, async ({ listen, connect }) => {
        await using server = await listen({ key });
        const client = await connect({ key });
        await client.write(Buffer.alloc(20_000));
        await client.close({ linger: 1000 });
        expect(await readAll(await server.accept())).toHaveLength(20_000);
      }));
  },
);

test("at the longest delay, a handshake outlasts the loss of the server's answers for three minutes", () =>
  onLink({ delay: MINUTE }, async ({ network, listen, connect }) => {
    await using server = await listen({ key });
    network.intercept(({ from, data }) => from[0] === TO[0] && data.length > 0 && network.now() < 6 * MINUTE && 'drop');
    await using client = await connect({ key });
    await using accepted = await server.accept();
    expect(accepted.remoteAddress).toEqual(client.address);
  }));

test('close does not give up before an acknowledgement could have come', () =>
  onLink({ delay: MINUTE }, async ({ listen, connect }) => {
    await using server = await listen();
    server.connections$.subscribe();
    const client = await connect();
    const events = [];
    client.events$.subscribe(({ type }) => events.push(type));
    await client.write('report');
    await client.close();
    expect(events).toEqual([]);
  }));

test('a handshake with a server that says nothing ends after two minutes, and both ends name the cause', () =>
  onLink({ delay: 10 }, async ({ network, listen, connect }) => {
    await using server = await listen();
    const events = [];
    server.events$.subscribe(({ message }) => events.push(message));
    const error = await failureOf(connect({ key }));
    expect(error).toMatchObject({
      code: 'ETIMEDOUT',
      message: expect.stringContaining('for 120 s: it may have no key'),
    });
    expect(network.now()).toBeLessThan(2 * MINUTE + 1000);
    expect(events).toEqual([expect.stringContaining('has a key and this server has none')]);
  }));

test('a server resets a client that says nothing for two minutes', () =>
  onLink({ delay: 10 }, async ({ network, listen, connect }) => {
    await using server = await listen({ key });
    expect((await failureOf((await connect()).read())).code).toBe('ECONNRESET');
    expect([Math.round(network.now() / 1000), server.stats.security.unauthentic]).toEqual([120, 1]);
  }));

test("a leap of either end's clock does not end a handshake", () =>
  onLink({ delay: 500 }, async ({ network, listen, connect }) => {
    const scheduler = new Lid(network);
    await using server = await listen({ key, scheduler });
    void network.sleep(1700).then(() => scheduler.leapWithTimers(60 * MINUTE));
    await using client = await connect({ key, scheduler });
    await using accepted = await server.accept();
    expect(accepted.remoteAddress).toEqual(client.address);
  }));

test('a key that is withdrawn during a handshake does not let the client in', () =>
  onLink({ delay: 500 }, async ({ network, listen, connect }) => {
    await using server = await listen({ key });
    void network.sleep(1700).then(() => server.setKey(generateKey()));
    await failureOf(connect({ key }).then((client) => client.read({ signal: AbortSignal.timeout(2000) })));
    expect(server.stats.connections).toBe(0);
  }));

describe.each(CARRIERS)('on the %s carrier', (carrier) => {
  test.each(['x', 'a longer report in plain text'])('a server with a key resets a client that writes %j', (text) =>
    inWorld(carrier, async ({ near, far, host, own }) => {
      const server = own(await StreamServer.listen([host, 0], { ...far, key }));
      const events = [];
      server.events$.subscribe(({ type, message }) => type === 'authentication-failed' && events.push(message));
      const client = own(await StreamSocket.connect(server.address, near));
      await client.write(text);
      const error = await failureOf(client.read());
      expect(error).toMatchObject({ code: 'ECONNRESET', message: expect.stringContaining('if it has a key') });
      expect(events).toEqual([expect.stringContaining('it sent plain text')]);
    })(),
  );

  test.each([
    ['greets', (stream) => stream.write('220 ready')],
    ['echoes', async (stream) => stream.write(await stream.read())],
  ])('a client with a key says that a server that %s has none', (_, serve) =>
    inWorld(carrier, async ({ near, far, host, own }) => {
      const server = own(await StreamServer.listen([host, 0], far));
      const failure = failureOf(StreamSocket.connect(server.address, { ...near, key }));
      await serve(own(await server.accept()));
      expect(await failure).toMatchObject({
        code: 'ERR_AUTHENTICATION',
        message: expect.stringContaining('so it has no key'),
      });
    })(),
  );
});

test('there is no way down to TLS 1.2', async () => {
  await using server = await StreamServer.listen(['127.0.0.1', 0], { key });
  const wire = [];
  const options = { maxVersion: 'TLSv1.2', ciphers: 'ALL', pskCallback: () => void wire.push('asked for the key') };
  const [error] = await once(connectTls({ host: '127.0.0.1', port: server.address[1], ...options }), 'error');
  expect([error.code, wire]).toEqual([expect.stringMatching(/PROTOCOL_VERSION|ECONNRESET/), []]);
});

function selfSigned() {
  const { publicKey, privateKey } = generateKeyPairSync('ed25519');
  const der = (tag: number, ...parts: Buffer[]) => {
    const body = Buffer.concat(parts);
    return Buffer.from([tag, ...(body.length < 128 ? [] : [0x81]), body.length, ...body]);
  };
  const ed25519 = der(0x30, der(6, Buffer.of(43, 101, 112)));
  const name = der(0x30, der(0x31, der(0x30, der(6, Buffer.of(85, 4, 3)), der(12, Buffer.from('x')))));
  const validity = der(0x30, ...['200101000000Z', '491231000000Z'].map((time) => der(23, Buffer.from(time))));
  const body = der(
    0x30,
    der(2, Buffer.of(1)),
    ed25519,
    name,
    validity,
    name,
    publicKey.export({ type: 'spki', format: 'der' }),
  );
  const certificate = new X509Certificate(der(0x30, body, ed25519, der(3, Buffer.of(0), sign(null, body, privateKey))));
  return { cert: certificate.toString(), key: privateKey.export({ type: 'pkcs8', format: 'pem' }) };
}

test('a certificate is no proof of the key', async () => {
  const server = createServer(selfSigned(), (socket) => socket.on('error', () => {})).listen(0, '127.0.0.1');
  onTestFinished(() => void server.close());
  await once(server, 'listening');
  const error = await failureOf(StreamSocket.connect(['127.0.0.1', server.address().port], { key }));
  expect(error).toMatchObject({ code: 'ERR_AUTHENTICATION', cause: { code: 'DEPTH_ZERO_SELF_SIGNED_CERT' } });
});

import fc from 'fast-check';
import { expect, test } from 'vitest';
import { MemoryNetwork, StreamServer, StreamSocket } from '../../../src/index.js';
import type { DuplexLinkOptions, StreamOptions } from '../../../src/index.js';

const [A, B] = ['10.0.0.1', '10.0.0.2'];
const bytes = (length: number) => Buffer.alloc(length, Buffer.from(Array.from({ length: 251 }, (_, index) => index)));

async function readAll(stream: StreamSocket) {
  const chunks = [];
  for await (const chunk of stream) chunks.push(chunk);
  return Buffer.concat(chunks);
}

function setUp(options: DuplexLinkOptions, seed = 1) {
  const network = new MemoryNetwork({ seed });
  const link = network.link(A, B, options);
  const connect = async (clientOptions: StreamOptions = {}, serverOptions: StreamOptions = {}) => {
    const server = await StreamServer.listen(['', 5001], { carrier: network.host(B), ...serverOptions });
    const client = await StreamSocket.connect([B, 5001], { carrier: network.host(A), ...clientOptions });
    const peer = await server.accept();
    await server.close();
    return { client, peer };
  };
  return { network, link, connect };
}

async function exchange(stream: StreamSocket, data: Buffer) {
  const [received] = await Promise.all([readAll(stream), stream.write(data).then(() => stream.end())]);
  await stream.close({ linger: 600_000 });
  return received;
}

test('bytes cross a radio channel both ways, through its collisions', async () => {
  const network = new MemoryNetwork();
  const channel = network.channel([A, B], { rate: 9600, keyUp: 300, loss: 0.02, maxBurst: 1000, senseDelay: 150 });
  const received = await network.run(async () => {
    const server = await StreamServer.listen(['', 5001], { carrier: network.host(B) });
    const client = await StreamSocket.connect([B, 5001], { carrier: network.host(A) });
    return Promise.all([exchange(client, bytes(20_000)), exchange(await server.accept(), bytes(9000))]);
  });
  expect([received[0].equals(bytes(9000)), received[1].equals(bytes(20_000))]).toEqual([true, true]);
  expect(channel.stats.collided).toBeGreaterThan(0);
});

test('bytes arrive whole and in order both ways on any link, and nothing is left behind', async () => {
  const share = fc.constantFrom(0, 0.02, 0.15);
  const link = fc.record({
    rate: fc.constantFrom(1200, 16_000, 2e6, Infinity),
    delay: fc.nat(600),
    jitter: fc.nat(150),
    loss: fc.constantFrom(0, 0.02, 0.1),
    duplicate: share,
    reorder: share,
  });
  const size = fc.oneof(fc.constantFrom(0, 1, 472, 473), fc.nat(100_000));
  const property = fc.asyncProperty(link, size, size, fc.nat(), async (options, up, down, seed) => {
    const { network, connect } = setUp(options, seed);
    await network.run(async () => {
      const { client, peer } = await connect();
      const [atClient, atPeer] = await Promise.all([exchange(client, bytes(up)), exchange(peer, bytes(down))]);
      expect([atPeer.equals(bytes(up)), atClient.equals(bytes(down))]).toEqual([true, true]);
      await network.sleep(1_000_000);
    });
    expect(network.pending).toBe(0);
  });
  await fc.assert(property, { seed: 1, numRuns: 100 });
});

test.each([
  ['cnr', 48_000, 0.7],
  ['narrowband', 48_000, 0.7],
  ['satcom', 1_000_000, 0.75],
] as const)('a transfer fills most of %s', async (profile, size, least) => {
  const { network, link, connect } = setUp({ profile });
  await network.run(async () => {
    const { client, peer } = await connect();
    void client.write(bytes(size)).then(() => client.end());
    await readAll(peer);
  });
  const goodput = (size * 8000) / network.now() / link.forward.settings.rate;
  expect(goodput).toBeGreaterThan(least);
  expect(goodput).toBeLessThan(472 / 512);
});

test('the smaller MTU holds both ways, and each end has its TOS from the handshake on', async () => {
  const { network, link, connect } = setUp({ delay: 10 });
  await network.run(async () => {
    const { client, peer } = await connect({ mtu: 1500, tos: 185 }, { mtu: 300, tos: 32 });
    await Promise.all([exchange(client, bytes(5000)), exchange(peer, bytes(5000))]);
  });
  expect([link.forward.stats.largest, link.back.stats.largest]).toEqual([300, 300]);
  expect([link.forward.stats.tos, link.back.stats.tos].map(Object.keys)).toEqual([['184'], ['32']]);
});

test('a stalled reader holds the writer back, also when the reopened window is lost', async () => {
  const { network, link, connect } = setUp({ delay: 10 });
  await network.run(async () => {
    const { client, peer } = await connect({ mtu: 9000 }, { mtu: 9000 });
    const data = bytes(12_000_000);
    const written = client.write(data).then(() => client.end());
    await network.sleep(3_600_000);
    expect(link.forward.stats.bytes).toBeLessThan(3_000_000);
    expect(client.stats.queuedBytes).toBeGreaterThan(6_000_000);
    link.back.cut();
    void network.sleep(1000).then(() => link.restore());
    expect((await readAll(peer)).equals(data)).toBe(true);
    await written;
  });
});

test('a transfer resumes after an outage, and an idle connection sends nothing', async () => {
  const { network, link, connect } = setUp({ profile: 'satcom', outages: [{ start: 5000, duration: 60_000 }] });
  await network.run(async () => {
    const { client, peer } = await connect();
    void client.write(bytes(300_000)).then(() => client.end());
    expect((await readAll(peer)).equals(bytes(300_000))).toBe(true);
    expect(client.stats.transport!.retransmissions).toBeGreaterThan(0);
    await network.sleep(10_000);
    expect(network.pending).toBe(0);
    expect(link.forward.stats.lost).toBeGreaterThan(0);
  });
});

test('a fade does not kill an idle connection, and a peer that is gone is noticed by its deadline', async () => {
  const { network, link, connect } = setUp({ delay: 100, outages: [{ start: 20_000, duration: 10_000 }] });
  await network.run(async () => {
    const { client } = await connect({ keepAlive: 5000, peerTimeout: 30_000 });
    const failed = client.read().catch((error) => [error.code, network.now()]);
    await network.sleep(100_000);
    link.cut();
    const [code, at] = (await failed) as [string, number];
    expect(code).toBe('ETIMEDOUT');
    expect(at).toBeGreaterThan(124_000);
    expect(at).toBeLessThan(131_000);
  });
});

test('connecting fails as it does in the kernel', async () => {
  const { network, link } = setUp({ delay: 100 });
  const connect = (host: string, signal?: AbortSignal) =>
    StreamSocket.connect([host, 1], { carrier: network.host(A), signal });
  await network.run(async () => {
    await expect(connect('10.9.9.9')).rejects.toMatchObject({ code: 'ENETUNREACH' });
    await expect(connect('nobody')).rejects.toMatchObject({ code: 'ENOTFOUND' });
    await expect(connect(B)).rejects.toMatchObject({ code: 'ECONNREFUSED' });
    expect(network.now()).toBe(200);
    link.cut();
    await expect(connect(B)).rejects.toMatchObject({ code: 'ETIMEDOUT' });
    const controller = new AbortController();
    void network.sleep(5000).then(() => controller.abort());
    await expect(connect(B, controller.signal)).rejects.toMatchObject({ code: 'ABORT_ERR' });
  });
  expect(network.pending).toBe(0);
});

test('one local port cannot have two connections to one peer', async () => {
  const { network } = setUp({});
  await network.run(async () => {
    await StreamServer.listen(['', 1], { carrier: network.host(B) });
    const connect = () => StreamSocket.connect([B, 1], { carrier: network.host(A), bind: ['', 9] });
    await connect();
    await expect(connect()).rejects.toMatchObject({ code: 'EADDRNOTAVAIL' });
  });
});

test('an abort resets the peer', async () => {
  const { network, connect } = setUp({ delay: 100 });
  await network.run(async () => {
    const { client, peer } = await connect();
    await client.abort();
    await expect(peer.read()).rejects.toMatchObject({ code: 'ECONNRESET' });
  });
});

test('connections beyond the backlog wait until there is room', async () => {
  const { network } = setUp({ delay: 10 });
  await network.run(async () => {
    const server = await StreamServer.listen(['', 1], { carrier: network.host(B), backlog: 1 });
    const clients = ['a', 'b', 'c', 'd', 'e'].map(async (name) => {
      await exchange(await StreamSocket.connect([B, 1], { carrier: network.host(A) }), Buffer.from(name));
    });
    await network.sleep(5000);
    expect(server.stats.waiting).toBe(1);
    const names = [];
    while (names.length < 5) names.push(`${await exchange(await server.accept(), bytes(0))}`);
    await Promise.all(clients);
    expect(names.sort().join('')).toBe('abcde');
  });
});

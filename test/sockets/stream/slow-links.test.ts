import { afterEach, expect, test, vi } from 'vitest';
import { StreamServer, StreamSocket } from '../../../src/sockets/stream/index.js';
import { failureOf, inWorld, readAll, seededBytes } from '../../support/worlds.js';
import { connectPair } from './connect-pair.js';

const over = (link, name, body) => test(name, inWorld('memory', body, link));

afterEach(() => void vi.useRealTimers());

/** The world's near carrier, with a resolver that gives these addresses for every name. */
function resolvingTo({ near: { carrier } }, hosts) {
  const overrides = { resolve: async () => hosts };
  const member = (name) => (typeof carrier[name] === 'function' ? carrier[name].bind(carrier) : carrier[name]);
  return new Proxy({}, { get: (_, name) => overrides[name] ?? member(name) });
}

over({ delay: 2000 }, 'a slow handshake is not abandoned for the next address', async (world) => {
  world.network.link(world.nearHost, '10.0.0.3').cut();
  const { client } = await connectPair(world, { carrier: resolvingTo(world, [world.host, '10.0.0.3']) });
  expect(client.remoteAddress[0]).toBe(world.host);
  expect(world.network.now()).toBeLessThan(6100);
});

over({}, "a name's silent address does not hide the one that answers", async (world) => {
  world.network.link(world.nearHost, '10.0.0.3').cut();
  const { client } = await connectPair(world, { carrier: resolvingTo(world, ['10.0.0.3', world.host]) });
  expect(client.remoteAddress[0]).toBe(world.host);
  expect(world.network.now()).toBeLessThan(3100);
});

over({}, 'rate is a ceiling on IP bytes, and is nearly reached', async (world) => {
  const { client, peer } = await connectPair(world, { rate: 16_000 });
  const data = seededBytes(100_000);
  const reading = readAll(peer);
  const sending = client.write(data).then(() => client.end());
  for (let second = 1; second <= 50; second++) {
    await world.network.sleep(1000);
    expect(world.link.forward.stats.bytes).toBeLessThanOrEqual(2000 * second + 2 * 512);
  }
  expect(world.link.forward.stats.bytes).toBeGreaterThan(2000 * 50 * 0.95);
  await sending;
  expect((await reading).equals(data)).toBe(true);
});

over({}, 'small writes cannot slip under the rate by their headers', async (world) => {
  const { client } = await connectPair(world, { rate: 8000, noDelay: true });
  while (world.network.now() < 20_000) await client.write('x');
  expect(world.link.forward.stats.bytes).toBeLessThanOrEqual(1000 * 20 + 512);
});

over({}, "a server's connections share its rate evenly", async (world) => {
  const { server, client, peer } = await connectPair(world, {}, { rate: 80_000 });
  const other = world.own(await StreamSocket.connect(server.address, world.near));
  for (const stream of [peer, world.own(await server.accept())]) void failureOf(stream.write(Buffer.alloc(200_000)));
  await world.network.sleep(10_000);
  expect(world.link.back.stats.bytes).toBeLessThanOrEqual(100_000 + 2 * 512);
  for (const stream of [client, other]) expect(stream.stats.bytesReceived).toBeGreaterThan(43_000);
});

over({}, "a profile's rate is no ceiling", async (world) => {
  const { client, peer } = await connectPair(world, { profile: 'cnr' });
  await Promise.all([readAll(peer), client.write(Buffer.alloc(100_000)), client.end()]);
  expect(world.network.now()).toBeLessThan(1000);
});

over({ profile: 'narrowband' }, 'close outlasts its linger time while there is progress', async (world) => {
  const { client, peer } = await connectPair(world);
  const [data, reading] = [seededBytes(60_000), readAll(peer)];
  await client.write(data);
  await client.close();
  expect(world.network.now()).toBeGreaterThan(30_000);
  expect(peer.stats.bytesReceived).toBe(data.length);
  expect((await reading).equals(data)).toBe(true);
  expect(world.link.forward.stats.largest).toBe(512);
});

over({ profile: 'satcom' }, 'close in a blackout gives up after linger and says what is in doubt', async (world) => {
  const { client } = await connectPair(world);
  const events = [];
  client.events$.subscribe((event) => events.push(event));
  world.link.cut();
  await client.write('lost');
  const start = world.network.now();
  await client.close({ linger: 5000 });
  expect(world.network.now() - start).toBeCloseTo(5000, -2);
  expect(events).toMatchObject([{ type: 'undelivered' }]);
});

for (const options of [{}, { keepAlive: 1000 }, { peerTimeout: 40_000 }]) {
  over(
    { profile: 'satcom' },
    `a 10 s fade does not kill an idle connection with ${JSON.stringify(options)}`,
    async (world) => {
      const { client, peer } = await connectPair(world, options, options);
      await world.network.sleep(4000);
      world.link.cut();
      await world.network.sleep(10_000);
      world.link.restore();
      await world.network.sleep(60_000);
      await client.write('alive');
      expect(String(await peer.read())).toBe('alive');
    },
  );
}

over({ profile: 'satcom' }, 'a peer that is gone is noticed by peerTimeout', async (world) => {
  const { client } = await connectPair(world, { peerTimeout: 30_000 });
  world.link.cut();
  const start = world.network.now();
  expect((await failureOf(client.read())).code).toBe('ETIMEDOUT');
  expect(world.network.now() - start).toBeLessThan(33_000);
});

test('a step of the wall clock does not change a paced transfer', async () => {
  vi.useFakeTimers({ toFake: ['Date'] });
  await inWorld('portable', async (world) => {
    const { client, peer } = await connectPair(world, { rate: 4_000_000 });
    let step = 3_600_000;
    peer.data$.subscribe(() => vi.setSystemTime(Date.now() + (step = -step)));
    const data = seededBytes(20_000);
    const [received] = await Promise.all([readAll(peer), client.write(data), client.close()]);
    expect(received.equals(data)).toBe(true);
  })();
});

over({ profile: 'cnr' }, 'closing leaves no timer behind', async ({ near, far, host, network }) => {
  const server = await StreamServer.listen([host, 0], far);
  const client = await StreamSocket.connect(server.address, { ...near, rate: 1000, peerTimeout: 9000 });
  void failureOf(client.write(Buffer.alloc(10_000)));
  await Promise.all([client.abort(), server.close()]);
  await network.sleep(300_000);
  expect(network.pending).toBe(0);
});

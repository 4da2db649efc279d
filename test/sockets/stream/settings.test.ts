import { describe, expect, test } from 'vitest';
import { selectCarrier } from '../../../src/carriers/select.js';
import { StreamServer, StreamSocket } from '../../../src/sockets/stream/index.js';
import { CARRIERS, inWorld } from '../../support/worlds.js';
import { connectPair } from './connect-pair.js';

function warningsOf(socket) {
  const warnings = [];
  socket.events$.subscribe((event) => event.type === 'warning' && warnings.push(event)).unsubscribe();
  return warnings;
}

const hasIpv6 = await StreamServer.listen(['::1', 0]).then(
  (server) => server.close().then(() => true),
  () => false,
);

test.each([
  [{ mtu: 127 }, /mtu must be an integer from 128/],
  [{ tos: -1 }, /tos must be an integer from 0 to 255/],
  [{ rate: 0 }, /rate must be/],
  [{ peerTimeout: 500 }, /peerTimeout must be from 2000/],
  [{ keepAlive: 9000, peerTimeout: 5000 }, /peerTimeout must be from 10000/],
  [{ keepAlive: true }, /keepAlive must be from 1000/],
  [{ noDelay: 'yes' }, /noDelay must be true or false/],
  [{ backlog: 0 }, /backlog must be an integer from 1 to 65535/],
])('refuses %o, and names the limit', async (options, message) => {
  await expect(StreamServer.listen(['127.0.0.1', 0], options)).rejects.toThrow(message);
});

test('refuses a bad address, and an MTU too small for IPv6', async () => {
  await expect(StreamSocket.connect(['127.0.0.1', 0])).rejects.toThrow(/port must be an integer from 1 to 65535/);
  await expect(StreamServer.listen(['::1', 0], { mtu: 147 })).rejects.toThrow(/at least 148 for TCP over IPv6/);
});

describe.each(CARRIERS.filter((name) => name !== 'memory'))('addresses on the %s carrier', (name) => {
  const it = (title, body) => test.skipIf(!hasIpv6)(title, inWorld(name, body));
  const carrier = { ...selectCarrier(name), resolve: async () => ['::1', '127.0.0.1'] };

  for (const host of ['127.0.0.1', '::1']) {
    it(`a name with both families does not miss a listener on ${host}`, async ({ own, far }) => {
      const server = own(await StreamServer.listen([host, 0], far));
      const client = own(await StreamSocket.connect(['localhost', server.address[1]], { carrier }));
      expect(client.remoteAddress).toEqual(server.address);
      expect(client.mss).toBe(host === '::1' ? 452 : 472);
    });
  }

  it('a dual-stack listener shows IPv4 peers in their plain form', async ({ own, near, far }) => {
    const server = own(await StreamServer.listen(['::', 0], far));
    const client = own(await StreamSocket.connect(['::ffff:127.0.0.1', server.address[1]], near));
    expect(own(await server.accept()).remoteAddress).toEqual(['127.0.0.1', client.address[1]]);
  });

  it('a local address of the other family is refused', async ({ own, near, far }) => {
    const server = own(await StreamServer.listen(['::1', 0], far));
    await expect(StreamSocket.connect(server.address, { ...near, bind: ['127.0.0.1', 0] })).rejects.toThrow(/family/);
  });
});

describe.skipIf(!CARRIERS.includes('linux'))('the Linux carrier', () => {
  const it = (title, body) => test(title, inWorld('linux', body));

  it('uses the first congestion algorithm that the kernel has, at both ends', async (world) => {
    const options = { congestionAlgorithms: ['absent', 'reno', 'cubic'] };
    const { server, client, peer } = await connectPair(world, options, options);
    expect([client, peer].map(({ stats }) => stats.transport.congestionAlgorithm)).toEqual(['reno', 'reno']);
    expect([...warningsOf(client), ...warningsOf(server)]).toEqual([]);
  });

  it('works, and warns once with the remedy, when the kernel has none of them', async (world) => {
    const { client } = await connectPair(world, { congestionAlgorithms: ['absent'] });
    const message = expect.stringContaining('modprobe tcp_absent');
    expect(warningsOf(client)).toMatchObject([{ setting: 'congestion_algorithm', message }]);
  });

  it('takes an MTU above the largest segment size', async (world) => {
    const { client } = await connectPair(world, { mtu: 65_535 }, { mtu: 65_535 });
    expect(warningsOf(client)).toEqual([]);
  });

  it('does not starve timers under a writer that never has to wait', async (world) => {
    const { client } = await connectPair(world);
    let ticked = false;
    setTimeout(() => (ticked = true));
    while (!ticked) await client.write('');
    expect(client.stats.bytesSent).toBe(0);
  });
});

test(
  'the portable carrier warns once of each setting that it cannot apply',
  inWorld('portable', async (world) => {
    const { client } = await connectPair(world, { tos: 4, congestionAlgorithms: ['reno'], peerTimeout: 60_000 });
    client.tos = 8;
    const warnings = warningsOf(client);
    expect(warnings.map(({ setting }) => setting)).toEqual(['mtu', 'tos', 'congestion_algorithm', 'peerTimeout']);
    for (const { message } of warnings) expect(message).toContain('Linux carrier');
  }),
);

import { describe, expect } from 'vitest';
import { generateKey } from '../../../src/index.js';
import { rootTest, twoHosts } from '../../support/namespaces.js';

const SIZE = 100_000;
const IMPORTS = `
  import net from 'node:net';
  import { once } from 'node:events';
  import { StreamServer, StreamSocket } from 'tactical-middleware';`;

const ourEcho = (bind, options) => `${IMPORTS}
  const server = await StreamServer.listen(['${bind}', 5001], ${JSON.stringify(options)});
  console.log('ready');
  const stream = await server.accept();
  for await (const chunk of stream) await stream.write(chunk);
  await Promise.all([stream.close(), server.close()]);`;

const plainEcho = () => `${IMPORTS}
  const server = net.createServer({ allowHalfOpen: true }, (socket) => { socket.pipe(socket); server.close(); });
  server.listen(5001, () => console.log('ready'));`;

const ourClient = (host, options) => `${IMPORTS}
  const stream = await StreamSocket.connect(['${host}', 5001], ${JSON.stringify(options)});
  const sent = stream.write(Buffer.alloc(${SIZE})).then(() => stream.end());
  for await (const chunk of stream);
  await sent;
  console.log(JSON.stringify(stream.stats));`;

const plainClient = (host) => `${IMPORTS}
  net.connect(5001, '${host}').end(Buffer.alloc(${SIZE})).resume();`;

async function exchange([a, b], client, server) {
  const stop = await a.capture();
  const serving = b.node(server);
  await serving.line();
  const [output] = await a.node(client).finished();
  await serving.finished();
  const captured = await stop();
  expect(captured.filter((packet) => packet.fragment)).toEqual([]);
  const tcp = captured.filter((packet) => packet.protocol === 'tcp');
  const forward = tcp.filter((packet) => packet.destinationPort === 5001);
  const back = tcp.filter((packet) => packet.sourcePort === 5001);
  for (const direction of [forward, back]) {
    expect(direction[0].syn).toBe(true);
    expect(total(direction.map(({ data }) => data.length))).toBeGreaterThanOrEqual(SIZE);
    expect(direction.every((packet) => packet.dontFragment)).toBe(true);
  }
  return { forward, back, output };
}

const total = (numbers) => numbers.reduce((sum, number) => sum + number, 0);
const largest = (packets) => Math.max(...packets.map(({ size }) => size));
const marks = (packets) => [...new Set(packets.map(({ tos }) => tos))];

describe.each(['ipv4', 'ipv6'])('on the wire over %s', (family) => {
  const wildcard = family === 'ipv4' ? '' : '::';

  rootTest('with a key, both ends keep to the MTU and mark every packet', async () => {
    const hosts = await twoHosts();
    const options = { mtu: 512, tos: 0xb8, key: generateKey() };
    const { forward, back } = await exchange(hosts, ourClient(hosts[1][family], options), ourEcho(wildcard, options));
    expect([largest(forward), largest(back)]).toEqual([512, 512]);
    expect(marks([...forward, ...back].filter(({ data }) => data.length > 0))).toEqual([0xb8]);
    expect(forward.some(({ data }) => Buffer.from(data).includes(Buffer.alloc(64)))).toBe(false);
  });

  rootTest('a client holds a plain server to its MTU, and marks every packet from the SYN on', async () => {
    const hosts = await twoHosts();
    const client = ourClient(hosts[1][family], { mtu: 512, tos: 0xb8 });
    const { forward, back, output } = await exchange(hosts, client, plainEcho());
    expect([largest(forward), largest(back)]).toEqual([512, 512]);
    expect(marks(forward)).toEqual([0xb8]);
    const { wireBytesSent } = JSON.parse(output).transport;
    expect(wireBytesSent / total(forward.map(({ size }) => size))).toBeCloseTo(1, 1);
  });

  rootTest('a server holds a plain client to its MTU, and marks every packet from the SYN-ACK on', async () => {
    const hosts = await twoHosts();
    const server = ourEcho(wildcard, { mtu: 300, tos: 0x28 });
    const { forward, back } = await exchange(hosts, plainClient(hosts[1][family]), server);
    expect([largest(forward), largest(back)]).toEqual([300, 300]);
    expect(marks(back)).toEqual([0x28]);
  });

  rootTest('the smallest MTU holds while loss puts SACK blocks in the headers', async () => {
    const hosts = await twoHosts();
    const mtu = family === 'ipv4' ? 128 : 148;
    const loseSome = 'add table inet t; add chain inet t c { type filter hook input priority 0; }';
    for (const host of hosts) {
      host.exec('nft', `${loseSome}; add rule inet t c meta length > 110 numgen inc mod 97 == 20 drop`);
    }
    const client = ourClient(hosts[1][family], { mtu });
    const { forward, back, output } = await exchange(hosts, client, ourEcho(wildcard, { mtu: 1500 }));
    expect(JSON.parse(output).transport.retransmissions).toBeGreaterThan(0);
    expect([largest(forward), largest(back)]).toEqual([mtu, mtu]);
  });

  rootTest('a new TOS holds from the next packet on, at both ends', async () => {
    const [a, b] = await twoHosts();
    const stop = await a.capture();
    const server = b.node(`${IMPORTS}
      const server = await StreamServer.listen(['::', 5001], { tos: 4 });
      server.tos = 8;
      console.log('ready');
      const stream = await server.accept();
      await stream.read();
      await stream.write('first');
      await stream.read();
      stream.tos = 16;
      await stream.write('second');
      await Promise.all([stream.close(), server.close()]);`);
    await server.line();
    const client = a.node(`${IMPORTS}
      const stream = await StreamSocket.connect(['${b[family]}', 5001], { tos: 32 });
      await stream.write('first');
      await stream.read();
      stream.tos = 64;
      await stream.write('second');
      await stream.read();
      await stream.close();`);
    await Promise.all([client.finished(), server.finished()]);
    const tcp = (await stop()).filter(({ protocol }) => protocol === 'tcp');
    const seen = tcp.filter(({ syn, data }) => syn || data.length > 0).map(({ data, tos }) => `${data}:${tos}`);
    expect([...new Set(seen)]).toEqual([':32', ':8', 'first:32', 'first:8', 'second:64', 'second:16']);
  });
});

rootTest('a dual-stack listener keeps the MTU and TOS for an IPv4 peer', async () => {
  const hosts = await twoHosts();
  const { forward, back } = await exchange(hosts, plainClient(hosts[1].ipv4), ourEcho('::', { mtu: 512, tos: 0x28 }));
  expect([largest(forward), largest(back)]).toEqual([492, 492]);
  expect(marks(back)).toEqual([0x28]);
});

rootTest('the MTU is filled and not passed when the peer has no timestamps', async () => {
  const hosts = await twoHosts();
  hosts[1].exec('sh', '-c', 'echo 0 > /proc/sys/net/ipv4/tcp_timestamps');
  const { forward, back } = await exchange(hosts, ourClient(hosts[1].ipv4, { mtu: 512 }), plainEcho());
  expect([largest(forward), largest(back)]).toEqual([512, 512]);
});

rootTest('a connection made by SYN cookie keeps the MTU or warns', async () => {
  const hosts = await twoHosts();
  hosts[1].exec('sh', '-c', 'echo 2 > /proc/sys/net/ipv4/tcp_syncookies');
  const stop = await hosts[0].capture();
  const server = hosts[1].node(ourEcho('', { mtu: 512 }));
  await server.line();
  await Promise.all([hosts[0].node(plainClient(hosts[1].ipv4)).finished(), server.finished()]);
  expect(server.stderr.includes('SYN cookie')).toBe(largest(await stop()) > 512);
});

describe('when the link goes silent', () => {
  const CUT = 'add table inet cut; add chain inet cut c { type filter hook input priority 0; policy drop; }';

  async function idleConnection(options) {
    const [a, b] = await twoHosts();
    await b.node(ourEcho('', {})).line();
    const client = a.node(`${IMPORTS}
      const stream = await StreamSocket.connect(['${b.ipv4}', 5001], ${JSON.stringify(options)});
      console.log('connected');
      process.stdin.once('data', (data) => stream.write(data)).unref();
      console.log(await stream.read().then(String, (error) => error.code));
      await stream.abort();`);
    await client.line();
    return { b, client };
  }

  rootTest('a peer that is gone does not go unnoticed past peerTimeout', async () => {
    const { b, client } = await idleConnection({ peerTimeout: 2000 });
    b.exec('nft', CUT);
    expect(await client.finished()).toEqual(['ETIMEDOUT']);
  });

  rootTest('a fade that swallows keep-alive probes does not kill an idle connection', async () => {
    const { b, client } = await idleConnection({ keepAlive: 1000, peerTimeout: 100_000 });
    b.exec('nft', `${CUT}; add rule inet cut c tcp dport 5001 counter`);
    await expect.poll(() => b.exec('nft', 'list ruleset'), { timeout: 60_000, interval: 250 }).toMatch(/packets [1-9]/);
    b.exec('nft', 'delete table inet cut');
    client.child.stdin.write('still here');
    expect(await client.finished()).toEqual(['still here']);
  });

  rootTest('closing during a handshake that gets no answer lets the process exit', async () => {
    const [a, b] = await twoHosts();
    b.exec('nft', CUT);
    const client = a.node(`
      import { StreamSocket } from 'tactical-middleware';
      for (const carrier of ['linux', 'portable']) {
        const connecting = StreamSocket.connect(['${b.ipv4}', 5001], { carrier, signal: AbortSignal.timeout(20) });
        console.log(await connecting.catch((error) => error.name));
      }`);
    expect(await client.finished()).toEqual(['AbortError', 'AbortError']);
  });

  rootTest('a missing route is an error, and connecting works once it is back', async () => {
    const [a, b] = await twoHosts();
    await b.node(ourEcho('', {})).line();
    a.ip('route delete 10.9.0.0/24');
    const client = a.node(`${IMPORTS}
      const connect = () => StreamSocket.connect(['${b.ipv4}', 5001]);
      console.log(await connect().catch((error) => error.code));
      await once(process.stdin.resume(), 'end');
      await (await connect()).close();`);
    expect(await client.line()).toBe('ENETUNREACH');
    a.ip('route add 10.9.0.0/24 dev eth0');
    client.child.stdin.end();
    await client.finished();
  });
});

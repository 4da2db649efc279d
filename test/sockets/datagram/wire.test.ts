import { expect } from 'vitest';
import { Namespace, rootTest, twoHosts } from '../../support/namespaces.js';

const PRELUDE = `
  import { DatagramSocket } from 'tactical-middleware';
  const outcome = (sending) => sending.then(() => 'sent', ({ code }) => code);`;
const LINUX = { TMW_CARRIER: 'linux' };

async function receiverOn(host: Namespace, datagrams: number) {
  const program = host.node(`${PRELUDE}
    const socket = await DatagramSocket.open({ bind: ['::', 5005] });
    console.log('ready');
    for (let n = 0; n < ${datagrams}; n++) console.log((await socket.receive()).data.length);
    await socket.close();`);
  await program.line();
  return program;
}

for (const [family, bind] of [
  [4, ''],
  [4, '::'],
  [6, '::'],
] as const) {
  rootTest(`over IPv${family} from '${bind}', every packet fits the MTU, is whole and has its TOS`, async () => {
    const [a, b] = await twoHosts();
    const [receiver, stop] = await Promise.all([receiverOn(b, 3), b.capture()]);
    const sender = a.node(
      `${PRELUDE}
      const socket = await DatagramSocket.open({ bind: ['${bind}', 0], mtu: 512, tos: 0xb8 });
      const to = ['${family === 4 ? b.ipv4 : b.ipv6}', 5005];
      await socket.send(Buffer.alloc(63_488), to);
      const queued = socket.send(Buffer.alloc(900), to);
      socket.tos = 0x20;
      await Promise.all([queued, socket.send(Buffer.alloc(1200), to), socket.close()]);`,
      LINUX,
    );
    await sender.finished();
    expect(await receiver.finished()).toEqual(['63488', '900', '1200']);
    const packets = (await stop()).filter(({ protocol, fragment }) => protocol === 'udp' || fragment);
    expect(packets.map(({ tos }) => tos)).toEqual([...Array(family === 4 ? 135 : 141).fill(0xb8), 0x20, 0x20, 0x20]);
    expect(Math.max(...packets.map(({ size }) => size))).toBe(512);
    for (const packet of packets) expect(packet).toMatchObject({ family, fragment: false, dontFragment: true });
  });
}

rootTest("an MTU above the link's is refused rather than IP-fragmented, and a lost route comes back", async () => {
  const [a, b] = await twoHosts({ mtu: 1280 });
  const stop = await b.capture();
  const sender = a.node(
    `${PRELUDE}
    import { execSync } from 'node:child_process';
    const socket = await DatagramSocket.open({ mtu: 1500 });
    const tell = async (size, host) => console.log(await outcome(socket.send(Buffer.alloc(size), [host, 5005])));
    await tell(2 * 1467, '${b.ipv4}');
    await tell(2 * 1447, '${b.ipv6}');
    execSync('ip route del 10.9.0.0/24');
    await tell(100, '${b.ipv4}');
    execSync('ip route add 10.9.0.0/24 dev eth0');
    await tell(100, '${b.ipv4}');
    await socket.close();`,
    LINUX,
  );
  expect(await sender.finished()).toEqual(['EMSGSIZE', 'EMSGSIZE', 'ENETUNREACH', 'sent']);
  expect((await stop()).filter(({ protocol, fragment }) => protocol === 'udp' || fragment)).toMatchObject([
    { size: 133 },
  ]);
});

rootTest('the portable carrier keeps the MTU, and warns once of one that it cannot keep whole', async () => {
  const [a, b] = await twoHosts();
  const stop = await b.capture();
  const sender = a.node(`${PRELUDE}
    for (const [mtu, port] of [[512, 1], [9000, 2]]) {
      const socket = await DatagramSocket.open({ carrier: 'portable', mtu });
      socket.events$.subscribe(({ setting }) => console.log(mtu, setting));
      await socket.send(Buffer.alloc(20_000), ['${b.ipv4}', port]);
      await socket.close();
    }`);
  expect(await sender.finished()).toEqual(['9000 mtu']);
  const small = (await stop()).filter(({ destinationPort }) => destinationPort === 1);
  expect(small.map(({ size }) => size)).toEqual([...Array(41).fill(512), 394]);
});

rootTest('a full kernel holds the sender back, and nothing is lost', async (context) => {
  const [a, b] = await twoHosts();
  const drainAt = (rate: string) =>
    a.exec('tc', 'qdisc', 'replace', 'dev', 'eth0', 'root', 'tbf', 'rate', rate, 'burst', '20k', 'limit', '100m');
  try {
    drainAt('1mbit');
  } catch {
    context.skip('needs tc and the tbf queue');
  }
  // Each socket's buffer holds all of its share, so nothing is lost however long the receiver waits for a processor.
  const receiver = b.node(`${PRELUDE}
    const open = (_, n) => DatagramSocket.open({ bind: ['', 5000 + n], fragmentTimeout: 600_000 });
    const sockets = await Promise.all(Array.from({ length: 10 }, open));
    console.log('ready');
    for (const socket of sockets) {
      for (let n = 0; n < 20; n++) console.log((await socket.receive()).data.length);
      await socket.close();
    }`);
  await receiver.line();
  const sender = a.node(
    `${PRELUDE}
    const socket = await DatagramSocket.open({ mtu: 1500 });
    const send = (_, n) => socket.send(Buffer.alloc(60_000), ['${b.ipv4}', 5000 + (n % 10)]);
    await Promise.all(Array.from({ length: 200 }, send));
    await socket.close();`,
    LINUX,
  );
  const timesFull = () => {
    const [names, counts] = a.exec('grep', '^Udp:', '/proc/net/snmp').split('\n');
    return Number(counts.split(' ')[names.split(' ').indexOf('SndbufErrors')]);
  };
  await expect.poll(timesFull, { timeout: 60_000 }).toBeGreaterThan(0);
  drainAt('100mbit');
  await sender.finished();
  expect(await receiver.finished()).toEqual(Array(200).fill('60000'));
});

for (const carrier of ['linux', 'portable']) {
  rootTest(`multicast on the ${carrier} carrier reaches a member of either family until it leaves`, async () => {
    const [a, b] = await twoHosts();
    const opening = `
      import { selectCarrier } from './dist/src/carriers/select.js';
      const open = (host) => selectCarrier('${carrier}').openPackets({ bind: [host, 7000], tos: 0, warn() {} });`;
    for (const [any, group, from, at, unicast] of [
      ['0.0.0.0', '239.1.2.3', a.ipv4, b.ipv4, b.ipv4],
      ['::', '239.1.2.3', a.ipv4, b.ipv4, b.ipv4],
      ['::', 'ff15::7', '::%eth0', '::%eth0', b.ipv6],
    ]) {
      const member = b.node(`${opening}
        const port = await open('${any}');
        port.joinMulticast('${group}', '${at}');
        console.log('joined');
        port.packets$.subscribe(({ data, address }) => {
          console.log(String(data));
          if (String(data) === 'end') return port.close();
          port.leaveMulticast('${group}', '${at}');
          port.send({ data, address });
        });`);
      await member.line();
      const sender = a.node(`${opening}
        const port = await open('${any}');
        port.routeMulticast({ interfaceAddress: '${from}', hops: 1 });
        port.send({ data: Buffer.from('member'), address: ['${group}', 7000] });
        port.packets$.subscribe(() => {
          port.send({ data: Buffer.from('no longer'), address: ['${group}', 7000] });
          port.send({ data: Buffer.from('end'), address: ['${unicast}', 7000] }, () => port.close());
        });`);
      await sender.finished();
      expect(await member.finished()).toEqual(['member', 'end']);
    }
  });
}

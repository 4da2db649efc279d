import { firstValueFrom, lastValueFrom, take, toArray } from 'rxjs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { libcUnavailable } from '../../src/carriers/linux/libc.js';
import { MAX_PEERS, Sources } from '../../src/carriers/linux/sources.js';
import { selectCarrier } from '../../src/carriers/select.js';
import { generateKey } from '../../src/index.js';
import { rootTest, twoHosts, type Host } from '../support/namespaces.js';

const PRELUDE = `
  import { createInterface } from 'node:readline';
  import { DatagramSocket } from 'tactical-middleware';
  const orders = createInterface({ input: process.stdin });
`;

/** A post with a second address in each family, and a patrol. Each sends where it is told, and the post answers. */
async function postAndPatrol(env = {}, bind = '::') {
  const [near, far] = await twoHosts();
  // A deprecated address is never the kernel's choice.
  far.ip('address add 10.9.0.3/24 dev eth0', 'address add fd09::3/64 dev eth0 nodad preferred_lft 0');
  far.ip('address add fe80::2/64 dev eth0 nodad', 'address add fe80::3/64 dev eth0 nodad preferred_lft 0');
  near.ip('address add fe80::1/64 dev eth0 nodad');
  const start = async (host: Host, source: string, env = {}) => {
    const program = host.node(`${PRELUDE} ${source}; console.log('ready')`, env);
    await program.line();
    return program;
  };
  const sendOnOrder = `orders.on('line', (host) => socket.send(Buffer.alloc(3000), [host, 7000]).catch(() => {}))`;
  const [post, patrol] = await Promise.all([
    start(
      far,
      `const socket = await DatagramSocket.open({ bind: ['${bind}', 7000] });
      socket.events$.subscribe(({ setting }) => setting && console.log(setting));
      socket.datagrams$.subscribe(({ data, address }) => socket.send(data, address).then(() => console.log('answered')));
      ${sendOnOrder}`,
      env,
    ),
    start(
      near,
      `const socket = await DatagramSocket.open({ bind: ['::', 7000] });
      socket.datagrams$.subscribe(({ address }) => console.log(address[0]));
      ${sendOnOrder}`,
    ),
  ]);
  /** Resolves to the address that the patrol next hears from. */
  const order = (program: typeof post) => (host: string) => (program.child.stdin.write(`${host}\n`), patrol.line());
  return { near, far, post, call: order(patrol), postSends: order(post) };
}

describe.skipIf(libcUnavailable())('the linux carrier', () => {
  const open = async (host: string) => {
    const port = await selectCarrier('linux').openPackets({ bind: [host, 0], tos: 0, warn() {} });
    onTestFinished(() => port.close());
    return port;
  };

  test('answers each packet of one batch from the address that it came to, with any TOS', async () => {
    const [post, a, b] = [await open('0.0.0.0'), await open('127.0.0.1'), await open('127.0.0.1')];
    post.packets$.subscribe(({ data, address }) => post.send({ data, address, tos: 0x20 }));
    const hosts = ['2', '2', '2', '1', '3', '3', '2'].map((last) => `127.0.0.${last}`);
    const answers = [a, b].map((port) => lastValueFrom(port.packets$.pipe(take(hosts.length), toArray())));
    for (const host of hosts)
      for (const port of [a, b]) port.send({ data: Buffer.from(host), address: [host, post.address[1]] });
    for (const packets of await Promise.all(answers)) {
      expect(packets.map(({ data, address }) => [String(data), address[0]])).toEqual(hosts.map((host) => [host, host]));
    }
  });

  test('keeps apart two peers on one host, however late it answers', async () => {
    const [post, a, b] = [await open('0.0.0.0'), await open('127.0.0.1'), await open('127.0.0.1')];
    const heard = lastValueFrom(post.packets$.pipe(take(2)));
    a.send({ data: Buffer.alloc(1), address: ['127.0.0.2', post.address[1]] });
    b.send({ data: Buffer.alloc(1), address: ['127.0.0.3', post.address[1]] });
    await heard;
    const answers = [a, b].map((port) => firstValueFrom(port.packets$));
    for (const { address } of [a, b]) post.send({ data: Buffer.alloc(1), address });
    expect((await Promise.all(answers)).map(({ address }) => address[0])).toEqual(['127.0.0.2', '127.0.0.3']);
  });

  test('forgets the peer that has been quiet for longest, and a flood costs few route look-ups', () => {
    let lookups = 0;
    const sources = new Sources(() => (lookups++, '10.0.0.1'));
    onTestFinished(() => sources.close());
    const peer = (n: number) => [`10.1.${n >> 8}.${n & 255}`, 7000] as const;
    for (let n = 0; n < MAX_PEERS; n++) sources.heard(peer(n), '10.0.0.2');
    for (const n of [0, MAX_PEERS]) sources.heard(peer(n), '10.0.0.2');
    expect([0, 1, 2, MAX_PEERS].map((n) => sources.of(peer(n))?.ip)).toEqual([
      '10.0.0.2',
      undefined,
      '10.0.0.2',
      '10.0.0.2',
    ]);
    expect(lookups).toBeLessThan(MAX_PEERS / 2);
  });

  rootTest('answers from the address called, in both families, and from another once that has gone', async () => {
    const { far, call, postSends } = await postAndPatrol();
    for (const host of ['10.9.0.2', '10.9.0.3', 'fd09::2', 'fd09::3', 'fe80::2%eth0', 'fe80::3%eth0']) {
      expect(await call(host)).toBe(host);
    }
    expect([await postSends('10.9.0.1'), await postSends('fd09::1')]).toEqual(['10.9.0.3', 'fd09::3']);
    far.ip('address delete 10.9.0.3/24 dev eth0', 'address delete fd09::3/64 dev eth0');
    expect([await postSends('10.9.0.1'), await postSends('fd09::1')]).toEqual(['10.9.0.2', 'fd09::2']);
    far.ip('address add 10.9.0.3/24 dev eth0');
    expect(await call('10.9.0.3')).toBe('10.9.0.3');
  });

  rootTest('still follows its routes to a peer that called the address that they gave', async () => {
    const { far, call, postSends } = await postAndPatrol({}, '');
    expect(await call('10.9.0.2')).toBe('10.9.0.2');
    far.ip('route add 10.9.0.1/32 dev eth0 src 10.9.0.3');
    expect(await postSends('10.9.0.1')).toBe('10.9.0.3');
  });

  rootTest('gives up the address of a link that has gone down', async () => {
    const { near, far, call, postSends } = await postAndPatrol();
    far.ip('link add spare type veth peer name other', 'address add 10.8.0.1/24 dev spare');
    far.ip('link set other up', 'link set spare up');
    while (!far.exec('ip', 'link', 'show', 'spare').includes('state UP'));
    near.ip('route add 10.8.0.0/24 via 10.9.0.2');
    expect(await call('10.8.0.1')).toBe('10.8.0.1');
    far.ip('link set spare down');
    await expect.poll(() => postSends('10.9.0.1'), { timeout: 30_000 }).toBe('10.9.0.2');
  });

  rootTest('learns nothing from a broadcast or a multicast', async () => {
    const [near, far] = await twoHosts();
    far.ip('address add 10.9.0.3/24 dev eth0', 'address add fd09::3/64 dev eth0 nodad preferred_lft 0');
    const post = far.node(`
      import { selectCarrier } from './dist/src/carriers/select.js';
      const port = await selectCarrier().openPackets({ bind: ['::', 7000], tos: 0, warn() {} });
      port.joinMulticast('239.1.2.3', '10.9.0.2');
      port.joinMulticast('ff15::7', '::%eth0');
      port.packets$.subscribe((packet) => port.send(packet));
      console.log('ready');
    `);
    await post.line();
    const patrol = near.node(`
      import { createSocket } from 'node:dgram';
      import { once } from 'node:events';
      for (const [type, own, hosts] of [
        ['udp4', '10.9.0.1', ['10.9.0.3', '10.9.0.255', '239.1.2.3']],
        ['udp6', 'fd09::1', ['fd09::3', 'ff15::7']],
      ]) {
        const socket = createSocket(type).bind(0, own);
        await once(socket, 'listening');
        socket.setBroadcast(true);
        for (const host of hosts) {
          socket.send('x', 7000, host);
          console.log((await once(socket, 'message'))[1].address);
        }
        socket.close();
      }
    `);
    expect(await patrol.finished()).toEqual(['10.9.0.3', '10.9.0.3', '10.9.0.3', 'fd09::3', 'fd09::3']);
  });
});

rootTest('the portable carrier warns that it cannot, unless it is bound to the address called', async () => {
  const wildcard = await postAndPatrol({ TMW_CARRIER: 'portable' }, '');
  expect([await wildcard.call('10.9.0.3'), await wildcard.post.line()]).toEqual(['10.9.0.2', 'bind']);
  const bound = await postAndPatrol({ TMW_CARRIER: 'portable' }, '10.9.0.3');
  expect([await bound.call('10.9.0.3'), await bound.post.line()]).toEqual(['10.9.0.3', 'answered']);
});

rootTest('one socket with a key reaches both addresses of a peer, together and in turn', async () => {
  const [near, far] = await twoHosts();
  far.ip('address add 10.9.0.3/24 dev eth0');
  const opening = `
    import { MessageSocket } from 'tactical-middleware';
    const socket = await MessageSocket.open({ bind: ['', 7000], key: '${generateKey()}', deadline: 10_000 });`;
  await far.node(`${opening} socket.messages$.subscribe(); console.log('ready');`).line();
  const patrol = near.node(`${opening}
    const send = (host) => socket.send(Buffer.alloc(5000), [host, 7000]).then(() => console.log('delivered'));
    await Promise.all([send('10.9.0.2'), send('10.9.0.3')]);
    for (const host of ['10.9.0.2', '10.9.0.3']) await send(host);
    await socket.close();`);
  expect(await patrol.finished()).toEqual(Array(4).fill('delivered'));
});

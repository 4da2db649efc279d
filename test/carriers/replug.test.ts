import { describe, expect } from 'vitest';
import { Namespace, rootTest } from '../support/namespaces.js';

const PRELUDE = `
  import { createInterface } from 'node:readline';
  import { selectCarrier } from './dist/src/carriers/select.js';
  const carrier = selectCarrier();
  const options = { mtu: 1280, tos: 0, congestionAlgorithms: [], warn() {} };
  const open = (host, port) => carrier.openPackets({ ...options, bind: [host, port] });
  const orders = createInterface({ input: process.stdin });
  /** Each way of reaching the vehicle: where it binds, where the post sends, and each end's multicast interface. */
  const WAYS = {
    'IPv4 group': ['0.0.0.0', '239.1.2.3', '10.9.0.2', '10.9.0.1'],
    'IPv4 group on both families': ['::', '239.1.2.4', '10.9.0.2', '10.9.0.1'],
    'IPv4 group by route': ['239.9.2.3', '239.9.2.3'],
    'IPv6 group': ['ff15::7', 'ff15::7', 'fd09::2', 'fd09::1'],
    'IPv6 group by route': ['::', 'ff15::8'],
    'IPv6 group of the link': ['ff02::7%radio', 'ff02::7%radio'],
    'link-local peer': ['::', 'fe80::2%radio'],
    'link-local bind': ['fe80::2%radio', 'fe80::2%radio'],
  };
  const ways = Object.entries(WAYS).map(([name, way], index) => [name, 7000 + index, ...way]);
`;

/** Sends no packet. Says when a round has reached it in every way. */
const VEHICLE = `${PRELUDE}
  const [heard, closables] = [new Map(), []];
  function hear(round, name, [host]) {
    const names = heard.get(round) ?? new Set();
    if (names.has(name)) return;
    if (name.startsWith('link-local') && host !== 'fe80::1%radio') throw new Error(name + ' came from ' + host);
    heard.set(round, names.add(name));
    if (names.size === ways.length + 1) console.log(round);
  }
  for (const [name, number, host, target, own] of ways) {
    const port = await open(host, number);
    if (name.includes('group')) port.joinMulticast(target, own);
    port.packets$.subscribe(({ data, address }) => hear(String(data), name, address));
    closables.push(port);
  }
  const listener = await carrier.listen(['fe80::2%radio', 7100], options);
  listener.connections$.subscribe(({ duplex, remoteAddress }) =>
    duplex.on('data', (data) => hear(String(data), 'TCP', remoteAddress)).on('end', () => duplex.destroy()));
  console.log('ready');
  for await (const order of orders) {
    console.log(await open('0.0.0.0', 7000).catch(({ code }) => code));
  }
  await Promise.all([listener, ...closables].map((each) => each.close()));
`;

/** Keeps sending the latest round's name in every way. */
const POST = `${PRELUDE}
  let round = 'first';
  orders.on('line', (line) => (round = line));
  for (const [name, number, , target, , own] of ways) {
    const port = await open(target.includes(':') ? '::' : '0.0.0.0', 0);
    port.routeMulticast({ interfaceAddress: own });
    setInterval(() => port.send({ data: Buffer.from(round), address: [target, number] }), 50);
  }
  setInterval(async () => {
    const data = round;
    const signal = AbortSignal.timeout(5000);
    (await carrier.connect(['fe80::2%radio', 7100], { ...options, signal }).catch(() => {}))?.duplex.end(data).resume();
  }, 200);
`;

describe.each(['linux', 'portable'])('on the %s carrier', (name) => {
  rootTest('multicast and link-local addresses work again after each replug, at any address', async () => {
    const hosts = await Promise.all([Namespace.create(), Namespace.create()]);
    const [post, vehicle] = hosts;
    vehicle.exec('sh', '-c', 'echo 2 > /proc/sys/net/ipv4/igmp_max_memberships');
    function plug(tens: string): void {
      post.ip(`link add radio type veth peer name radio netns ${vehicle.pid}`);
      hosts.forEach((host, index) =>
        host.ip(
          'link set radio addrgenmode none',
          `address add 10.9.0.${tens}${index + 1}/24 dev radio`,
          `address add fd09::${tens}${index + 1}/64 dev radio nodad`,
          `address add fe80::${index + 1}/64 dev radio nodad`,
          'link set radio up',
          'route add 239.9.0.0/16 dev radio',
        ),
      );
    }
    plug('');
    // The kernel reports a link as running a moment after it has come up.
    for (const host of hosts) while (!host.exec('ip', 'link', 'show', 'radio').includes('state UP'));
    const listening = vehicle.node(VEHICLE, { TMW_CARRIER: name });
    expect(await listening.line()).toBe('ready');
    const sending = post.node(POST, { TMW_CARRIER: name });
    expect(await listening.line()).toBe('first');

    for (const [round, tens] of Object.entries({ 'same address': '', 'past the limit': '', 'new address': '5' })) {
      post.ip('link delete radio');
      sending.child.stdin.write(`${round}\n`);
      plug(tens);
      expect(await listening.line()).toBe(round);
    }
    listening.child.stdin.end('try to take a port\n');
    expect(await listening.finished()).toEqual(['EADDRINUSE']);
  });
});

rootTest('a group of one IPv6 link is joined by its interface alone', async () => {
  const host = await Namespace.create();
  host.ip('link add radio type veth peer name far', 'link set far up', 'link set radio up');
  host.ip('address add fd09::1/64 dev radio nodad');
  while (!host.exec('ip', 'link', 'show', 'radio').includes('state UP'));
  const program = host.node(`
    import { MessageSocket } from 'tactical-middleware';
    for (const carrier of ['linux', 'portable']) {
      const socket = await MessageSocket.open({ mtu: 1280, carrier });
      await socket.join('convoy', { multicast: ['ff02::7', 7100], interface: 'fd09::1' });
      const memberships = (await import('node:fs')).readFileSync('/proc/net/igmp6', 'latin1');
      console.log(/(\\S+) +ff020{27}7/.exec(memberships)[1]);
      await socket.close();
    }
  `);
  expect(await program.finished()).toEqual(['radio', 'radio']);
});

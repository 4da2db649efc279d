import { createHash } from 'node:crypto';
import { expect } from 'vitest';
import { Namespace, rootTest, twoHosts } from '../../support/namespaces.js';
import { range } from './squad.js';

const SIZE = 8;
const BYTES = 100_000;

/** Joins, waits for all, and on a line of input sends or reports. Odd members take a free port on both IP families. */
const member = (index: number, join: object) => `
  import { createHash } from 'node:crypto';
  import { once } from 'node:events';
  import { filter, firstValueFrom } from 'rxjs';
  import { MessageSocket } from 'tactical-middleware';
  const socket = await MessageSocket.open({ profile: 'broadband', ${index % 2 ? '' : "bind: ['', 7000]"} });
  const group = await socket.join('convoy', ${JSON.stringify(join)});
  const members = (count) => firstValueFrom(group.members$.pipe(filter(({ length }) => length === count)));
  await members(${SIZE - 1});
  console.log('ready');
  await once(process.stdin.resume(), 'end');
  if (${index} === 0) {
    const before = socket.stats.bytesSent;
    const { delivered } = await group.send(Buffer.alloc(${BYTES}, 'convoy'));
    const { multicastMembers } = group.stats;
    console.log(JSON.stringify({ delivered: delivered.length, multicastMembers, sent: socket.stats.bytesSent - before }));
  } else {
    const { data, address } = await group.receive();
    console.log(address[0], createHash('sha256').update(data).digest('hex'));
    await firstValueFrom(group.members$.pipe(filter((all) => all.every(({ address }) => address[0] !== '10.8.0.1'))));
  }
  await socket.close();
`;

async function bridged(blocked: boolean) {
  const [hub, ...hosts] = await Promise.all(range(SIZE + 1).map(() => Namespace.create()));
  hub!.ip('link add hub type bridge mcast_snooping 0', 'link set hub up');
  hosts.forEach((host, index) => {
    hub!.ip(
      `link add port${index} mtu 512 type veth peer name eth0 mtu 512 netns ${host.pid}`,
      `link set port${index} master hub up`,
      `link set port${index} type bridge_slave mcast_flood ${blocked ? 'off' : 'on'}`,
    );
    host.ip(`address add 10.8.0.${index + 1}/24 dev eth0`, 'link set eth0 gso_max_segs 1 up');
  });
  return hosts;
}

async function sendToAll(blocked: boolean) {
  const programs = (await bridged(blocked)).map((host, index) => {
    const members = blocked ? [['10.8.0.1', 7000]] : [];
    return host.node(member(index, { multicast: ['239.1.2.3', 7100], interface: `10.8.0.${index + 1}`, members }));
  });
  await Promise.all(programs.map((program) => program.line()));
  for (const { child } of programs) child.stdin.end();
  const [origin, ...receivers] = await Promise.all(programs.map((program) => program.finished()));
  const hash = createHash('sha256').update(Buffer.alloc(BYTES, 'convoy')).digest('hex');
  expect(receivers).toEqual(range(SIZE - 1).map(() => [`10.8.0.1 ${hash}`]));
  return JSON.parse(origin![0]!);
}

rootTest('eight hosts on a bridge share a message that is multicast once', async () => {
  const { delivered, multicastMembers, sent } = await sendToAll(false);
  expect({ delivered, multicastMembers }).toEqual({ delivered: SIZE - 1, multicastMembers: SIZE - 1 });
  expect(sent).toBeLessThan(1.4 * BYTES);
});

rootTest('eight hosts on a bridge that blocks multicast relay the message', async () => {
  const { delivered, multicastMembers, sent } = await sendToAll(true);
  expect({ delivered, multicastMembers }).toEqual({ delivered: SIZE - 1, multicastMembers: 0 });
  expect(sent).toBeLessThan((SIZE - 1) * BYTES);
});

rootTest('a host with no route for multicast says so, and goes by a member if it knows one', async () => {
  const program = (await Namespace.create()).node(`
    import { MessageSocket } from 'tactical-middleware';
    const [a, b] = await Promise.all([1, 2].map((port) => MessageSocket.open({ bind: ['', port] })));
    const multicast = ['239.1.2.3', 7100];
    console.log(await a.join('convoy', { multicast }).catch(({ code, message }) => code + ' ' + message));
    await a.join('convoy');
    const group = await b.join('convoy', { multicast, members: [['localhost', 1]] });
    console.log((await group.send('hello')).delivered.length);
    await Promise.all([a.close(), b.close()]);
  `);
  expect(await program.finished()).toEqual([expect.stringMatching(/^ENODEV no interface carries/), '1']);
  expect(program.stderr).toContain('uses relays');
});

rootTest('a group works over IPv6 multicast', async () => {
  const programs = (await twoHosts()).map((host) =>
    host.node(`
      import { filter, firstValueFrom } from 'rxjs';
      import { MessageSocket } from 'tactical-middleware';
      const socket = await MessageSocket.open({ mtu: 1280 });
      const group = await socket.join('convoy', { multicast: ['ff15::7', 7100], interface: '${host.ipv6}' });
      await firstValueFrom(group.members$.pipe(filter(({ length }) => length > 0)));
      const [, { data, address }] = await Promise.all([group.send(Buffer.alloc(5000)), group.receive()]);
      console.log(data.length, address[0]);
      await socket.close();
    `),
  );
  expect(await Promise.all(programs.map((program) => program.finished()))).toEqual([
    ['5000 fd09::2'],
    ['5000 fd09::1'],
  ]);
});

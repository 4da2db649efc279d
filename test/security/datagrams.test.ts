import { randomBytes } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { join } from 'node:path';
import { lastValueFrom, of, toArray } from 'rxjs';
import { expect, onTestFinished, test } from 'vitest';
import { encrypt, fragment } from '../../operators/index.js';
import { DatagramSocket, generateIdentity, generateKey, MemoryNetwork, MiddlewareUnreliable } from '../../src/index.js';
import { scratch } from '../cli/run.js';

const key = randomBytes(32);
const bind = ['127.0.0.1', 0] as const;

test.each(['linux', 'portable'])('on the %s carrier, only the untouched packet is delivered, once', async (carrier) => {
  await using sender = await DatagramSocket.open({ bind, key, carrier });
  await using receiver = await DatagramSocket.open({ bind, key });
  const tap = createSocket('udp4').bind(0, '127.0.0.1');
  onTestFinished(() => void tap.close());
  await once(tap, 'listening');
  const capture = async (text) => {
    const [[packet]] = await Promise.all([once(tap, 'message'), sender.send(text, ['127.0.0.1', tap.address().port])]);
    return packet;
  };
  const [first, last] = [await capture('attack at dawn'), await capture('end')];
  expect([first.length, first.includes('dawn')]).toEqual([5 + 14 + 28, false]);

  const changed = [...first.keys()].map((index) => Buffer.from(first).fill(first[index] ^ 1, index, index + 1));
  const plain = Buffer.from('000800000078', 'hex');
  for (const packet of [...changed, first.subarray(0, -1), plain, first, first, last]) {
    await new Promise((sent) => tap.send(packet, receiver.address[1], '127.0.0.1', sent));
  }
  expect([String((await receiver.receive()).data), String((await receiver.receive()).data)]).toEqual([
    'attack at dawn',
    'end',
  ]);
  expect(receiver.stats).toMatchObject({ packetsSent: 0, security: { unauthentic: first.length + 2, repeated: 1 } });
});

test('a socket can send to itself', async () => {
  await using socket = await DatagramSocket.open({ bind: ['', 0], key });
  await socket.send('note', ['127.0.0.1', socket.address[1]]);
  expect(String((await socket.receive()).data)).toBe('note');
});

test('the facade allows for the key, and its largest datagram still arrives', async () => {
  await using a = new MiddlewareUnreliable({ key });
  await using b = new MiddlewareUnreliable({ key });
  expect(a.get_mss()).toBe(512 - 33 - 28);
  await b.bind(bind);
  const data = randomBytes(a.get_max_payload_size());
  await a.sendto(data, b.getsockname());
  expect((await b.recvfrom())[0].equals(data)).toBe(true);
  expect(() => new MiddlewareUnreliable({ key, mtu: 64 })).toThrow('mtu must be at least 92');
});

test('an identity in the INI file stops a datagram socket, unless a key is there too', async () => {
  const section = '[middleware_configuration]\nidentity_file = me.key\n';
  const folder = scratch({
    'me.key': generateIdentity().secretKey,
    'net.key': generateKey(),
    'identity.ini': section,
    'both.ini': `${section}key_file = net.key\n`,
  });
  await expect(DatagramSocket.open({ config: join(folder, 'identity.ini') })).rejects.toThrow('cannot use identities');
  await using socket = await DatagramSocket.open({ bind, config: join(folder, 'both.ini') });
  expect(socket.maxFragmentSize).toBe(512 - 33 - 28);
});

test('a socket that was opened without a key cannot be given one', async () => {
  await using socket = await DatagramSocket.open({ bind });
  expect(() => socket.setKey(key)).toThrow('opened with a key');
});

test('a key in the wrong place is refused, and not shown', async () => {
  await expect(DatagramSocket.open(key)).rejects.toThrow('such as { key }');
  expect(() => new MiddlewareUnreliable(key)).toThrow('such as { key }');
  expect(() => new MiddlewareUnreliable(512, { key })).toThrow('give one argument');
  expect(() => new MiddlewareUnreliable(generateKey())).toThrow(/^give a key as { key }$/);
});

test("the facade's key changes in the order of the calls", async () => {
  const next = generateKey();
  await using receiver = new MiddlewareUnreliable({ key });
  await using sender = new MiddlewareUnreliable({ key });
  const bound = receiver.bind(bind);
  receiver.set_key(next);
  await bound;
  const withdrawn = sender.sendto('old', receiver.getsockname());
  sender.set_key(next);
  await Promise.all([withdrawn, sender.sendto('new', receiver.getsockname())]);
  expect(String((await receiver.recvfrom())[0])).toBe('new');
  expect(() => new MiddlewareUnreliable().set_key(next)).toThrow('opened with a key');
});

test('a discard names the address that its sender is at', () => {
  const network = new MemoryNetwork({ seed: 1 });
  const [first, moved, here] = [1, 2, 3].map((host) => [`10.0.0.${host}`, 7000] as const);
  return network.run(async () => {
    await using socket = await DatagramSocket.open({ bind: here, carrier: network.host(here[0]), key });
    const events = [];
    socket.events$.subscribe((event) => events.push(event));
    const datagram = { data: Buffer.alloc(2000), address: here };
    const packets = await lastValueFrom(of(datagram).pipe(fragment({ mtu: 512 }), encrypt({ key }), toArray()));
    [first, moved].forEach((from, index) => network.inject({ data: packets[index].data, from, to: here }));
    await network.sleep(10_000);
    expect(events).toMatchObject([{ type: 'discard', reason: 'timeout', address: moved }]);
  });
});

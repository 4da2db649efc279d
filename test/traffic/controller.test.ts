import { expect, test } from 'vitest';
import { MemoryNetwork } from '../../src/emulation/memory/memory-network.js';
import { DatagramSocket } from '../../src/sockets/datagram/datagram-socket.js';
import { StreamSocket } from '../../src/sockets/stream/stream-socket.js';
import { Conversation } from '../../src/traffic/channels/conversation.js';
import { DatagramChannel } from '../../src/traffic/channels/datagram-channel.js';
import { IDLE_LOOK } from '../../src/traffic/controller/controller.js';
import { MAX_FLOWS, Service } from '../../src/traffic/controller/service.js';
import { Tokens } from '../../src/traffic/controller/tokens.js';
import { MAX_MEASURERS, Trains } from '../../src/traffic/controller/trains.js';
import { decode, encodeControl } from '../../src/traffic/wire/codec.js';
import { LAYOUTS } from '../../src/traffic/wire/records.js';
import { CONTROLLER, fileOf, rig } from './rig.js';

const hello = { kind: 'hello', version: 1, nonce: 0, tail: Buffer.alloc(8) };
const pattern = { name: 'status', via: 'datagram', packet_size: 100, total_packets: 3 };

/** A peer on `port` that talks to the service directly, and has been greeted. */
function peerOf(service, port) {
  const replies = [];
  const peer = { via: 'datagram', address: ['10.0.0.1', port], reply: (record) => replies.push(record) };
  const say = (record) => (service.receive(peer, { slot: 0, ...record }), replies.pop());
  const { token } = say(hello);
  const open = (run = 1) => say({ kind: 'open', token, run, count: 9, roundTrip: 0, tail: Buffer.from(`${port}`) });
  return { say, token, open };
}

test('an address without its token draws less than it sent, and leaves no state', () => {
  const service = new Service(new MemoryNetwork().scheduler, fileOf(pattern).json);
  const { token } = peerOf(service, 1);
  const answered = [];
  for (const [kind, [, ...names]] of Object.entries(LAYOUTS)) {
    for (const value of [0, 1, 900, token]) {
      for (let padding = 0; padding < 12; padding++) {
        const fields = Object.fromEntries(names.map((name) => [name, value]));
        const request = encodeControl({ kind, ...fields, tail: Buffer.alloc(padding) });
        const reply = (record) => answered.push([record.kind, encodeControl(record).length < request.length]);
        service.receive({ via: 'datagram', address: ['10.0.0.9', 1], reply }, decode(request));
      }
    }
  }
  expect(new Set(answered.map(String))).toEqual(new Set(['welcome,true']));
  expect(service.report().workers).toEqual([]);
});

test('a token expires', async () => {
  const network = new MemoryNetwork();
  const tokens = new Tokens(network.scheduler);
  const token = tokens.issue('peer');
  await network.run(() => network.sleep(601_000));
  expect(tokens.accepts('peer', token)).toBe(true);
  await network.run(() => network.sleep(600_000));
  expect(tokens.accepts('peer', token)).toBe(false);
});

test('a full table refuses, until a pattern has ended or fallen silent', async () => {
  const network = new MemoryNetwork();
  const service = new Service(network.scheduler);
  const peers = Array.from({ length: MAX_FLOWS + 1 }, (_, port) => peerOf(service, port));
  expect(peers.map(({ open }) => open().kind).lastIndexOf('tally')).toBe(MAX_FLOWS - 1);

  peers[5].say({ kind: 'close', run: 1, sent: 0, sentBytes: 0, wireBytes: 0, flags: 0 });
  expect(peers[MAX_FLOWS].open().kind).toBe('tally');
  expect(peers[5].open(2).kind).toBe('refusal');
  await network.run(() => network.sleep(600_000));
  expect(peers[5].open(2).kind).toBe('tally');
  expect(service.report()).toMatchObject({ omitted: 2, workers: { length: MAX_FLOWS } });
});

test('a repeated open is one pattern, and a restarted worker another', () => {
  const service = new Service(new MemoryNetwork().scheduler);
  const { open, say } = peerOf(service, 1);
  open(1);
  say({ kind: 'data', sequence: 4, stamp: 0, size: 10 });
  say({ kind: 'data', sequence: 9, stamp: 0, size: 10 });
  open(1);
  open(2);
  expect(service.report().workers).toMatchObject([
    { status: 'failed', sent: 5, received: 1, lost: 4, bytes: { sent: null } },
    { status: 'running', sent: 0 },
  ]);
});

test('the table of measurements is bounded', () => {
  const tokens = new Tokens(new MemoryNetwork().scheduler);
  const trains = new Trains(tokens);
  trains.probe('stranger', { token: 1, train: 1, index: 0 }, 0);
  expect(trains.size).toBe(0);
  for (let peer = 0; peer < 1000; peer++)
    trains.probe(`${peer}`, { token: tokens.issue(`${peer}`), train: 1, index: 0 }, 0);
  expect(trains.size).toBe(MAX_MEASURERS);
});

test('junk and idle connections are dropped, and disturb no worker', async () => {
  const { serve, worker, near, network } = rig({ delay: 5 });
  await serve(async () => {
    const [idle, junk] = await Promise.all([0, 1].map(() => StreamSocket.connect(CONTROLLER, { carrier: near })));
    await junk.write(Buffer.alloc(100, 0xff));
    const socket = await DatagramSocket.open({ carrier: near });
    for (const text of ['', 'A', 'GET / HTTP/1.1']) await socket.send(text, CONTROLLER);
    const long = { ...pattern, via: 'stream', send_interval: IDLE_LOOK };
    expect((await worker([long]).run()).workers).toMatchObject([{ received: 3, status: 'complete' }]);
    await expect(idle.read()).rejects.toMatchObject({ code: 'ECONNRESET' });
    expect(await junk.read()).toBeUndefined();
    expect(socket.stats.packetsReceived).toBe(0);
    expect(network.now()).toBeGreaterThan(2 * IDLE_LOOK);
  });
});

test('a controller of another version is named as such', async () => {
  const { network, near, far } = rig();
  const greeting = network.run(async () => {
    const future = await DatagramSocket.open({ carrier: far, bind: CONTROLLER });
    future.datagrams$.subscribe(({ data, address }) => {
      void future.send(encodeControl({ kind: 'welcome', version: 2, nonce: decode(data).nonce, token: 0 }), address);
    });
    const channel = new DatagramChannel(await DatagramSocket.open({ carrier: near }), CONTROLLER);
    await new Conversation(channel, near.scheduler, near.random).greet({ timeout: 1000 });
  });
  await expect(greeting).rejects.toThrow('speaks version 2 of the test service, and this is version 1');
});

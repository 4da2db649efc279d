import { expect, test } from 'vitest';
import { MAX_SENDERS } from '../../src/emulation/live-channel.js';
import { relayUdp, relayUdpOnChannel } from '../../src/emulation/udp-relay.js';
import { DatagramSocket, MemoryNetwork, type Address } from '../../src/index.js';

async function setUp(to: Address = ['localhost', 5005]) {
  const network = new MemoryNetwork();
  const carrier = network.host('10.0.0.1');
  const links = { forward: { rate: 8000, delay: 100 }, back: { delay: 7 }, seed: 1 };
  const relay = await relayUdp({ ...links, carrier, listen: ['', 6000], to, tos: 0, warn() {}, onError() {} });
  const echo = await DatagramSocket.open({ carrier, bind: ['', 5005] });
  const senders = new Set<number>();
  echo.datagrams$.subscribe(({ data, address }) => {
    senders.add(address[1]);
    void echo.send(data, address);
  });
  const ask = async (text: string) => {
    const socket = await DatagramSocket.open({ carrier });
    await socket.send(text, ['127.0.0.1', 6000]);
    const { data, address } = await socket.receive();
    return { text: `${data}`, port: address[1], at: network.now() };
  };
  return { network, carrier, relay, senders, ask };
}

test('senders share the link, the target tells them apart, and each gets its own answer', async () => {
  const { network, relay, senders, ask } = await setUp();
  expect(await network.run(() => Promise.all([ask('one'), ask('two')]))).toEqual([
    { text: 'one', port: 6000, at: 36 + 107 },
    { text: 'two', port: 6000, at: 72 + 107 },
  ]);
  expect(senders.size).toBe(2);
  expect(relay.stats('back')).toMatchObject({ packets: 2, bytes: 72 });
});

test('the table of senders is bounded, and closing frees every port', async () => {
  const { network, carrier, relay, senders, ask } = await setUp();
  await network.run(async () => {
    for (let count = 0; count < MAX_SENDERS + 10; count++) expect((await ask(`${count}`)).text).toBe(`${count}`);
  });
  const taken = () => [...senders].filter((port) => carrier.packetPorts.find(['127.0.0.1', port])).length;
  expect(taken()).toBe(MAX_SENDERS);
  await relay.close();
  expect([taken(), network.pending]).toEqual([0, 0]);
});

test('a relay that would send to itself is refused', async () => {
  await expect(setUp(['127.0.0.1', 6000])).rejects.toThrow('would send to itself');
});

async function onChannel() {
  const network = new MemoryNetwork();
  const carrier = network.host('10.0.0.1');
  const channel = { rate: 8000, keyUp: 300, persistence: 1, delay: 5 };
  const ends = { listen: ['', 6000], to: ['localhost', 5005] } as const;
  const relay = await relayUdpOnChannel({ channel, seed: 1, carrier, ...ends, tos: 0, warn() {}, onError() {} });
  const echo = await DatagramSocket.open({ carrier, bind: ['', 5005] });
  echo.datagrams$.subscribe(({ data, address }) => void echo.send(data, address));
  const say = async (text: string) => {
    const socket = await DatagramSocket.open({ carrier });
    await socket.send(text, ['127.0.0.1', 6000]);
    return socket;
  };
  return { network, relay, say };
}

test('on a radio channel each way pays a key-up, and two senders are two stations that collide', async () => {
  const { network, relay, say } = await onChannel();
  await network.run(async () => {
    const { data } = await (await say('one')).receive();
    expect([`${data}`, network.now()]).toEqual(['one', 2 * (300 + 36 + 5)]);
    await Promise.all([say('two'), say('three')]);
    await network.sleep(10_000);
  });
  expect(relay.stats()).toMatchObject({ keyUps: 4, collided: 2, stations: { target: { packets: 1 } } });
});

test("a radio channel's stations are bounded, and closing it drops what waits", async () => {
  const { network, relay, say } = await onChannel();
  await network.run(async () => {
    for (let count = 0; count < MAX_SENDERS + 10; count++) await say('x');
    await network.sleep(1);
  });
  expect(Object.keys(relay.stats().stations)).toHaveLength(1 + MAX_SENDERS);
  await relay.close();
  expect(network.pending).toBe(0);
});

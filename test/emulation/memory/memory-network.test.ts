import { describe, expect, test } from 'vitest';
import { DatagramSocket, MemoryNetwork, type MemoryHost } from '../../../src/index.js';

const [A, B, C, D] = ['10.0.0.1', '10.0.0.2', '10.0.0.3', '10.0.0.4'];
const GROUP = '239.1.1.1';

/** A port 7 on each host. Each packet is 500 IP bytes, which take 400 ms at 10 kbit/s. */
async function stations(network: MemoryNetwork, ...addresses: string[]) {
  const open = async (host: MemoryHost) => {
    const port = await host.openPackets({ bind: ['::', 7], tos: 0, warn() {} });
    const heard: { from: string; at: number; text: string }[] = [];
    port.packets$.subscribe(({ data, address }) => {
      heard.push({ from: address[0], at: network.now(), text: data.toString().trim() });
    });
    const send = (to: string, text = '') =>
      new Promise((done) => port.send({ data: Buffer.from(text.padEnd(472)), address: [to, 7] }, done));
    return {
      host,
      port,
      heard,
      send,
      times: () => heard.map(({ at }) => at),
      texts: () => heard.map(({ text }) => text),
    };
  };
  return Promise.all(addresses.map((address) => open(network.host(address))));
}

const settle = (network: MemoryNetwork) => network.run(() => network.sleep(1_000_000));

describe('links', () => {
  test('are full duplex, and may differ each way', async () => {
    const network = new MemoryNetwork();
    const link = network.link(A, B, { rate: 10_000, delay: 100, back: { rate: 5000 } });
    const [a, b] = await stations(network, A, B);
    await Promise.all([a.send(B), b.send(A)]);
    await settle(network);
    expect([b.times(), a.times()]).toEqual([[500], [900]]);
    expect(link.forward.stats).toMatchObject({ packets: 1, bytes: 500 });
    expect(a.host.stats).toEqual({ packetsSent: 1, bytesSent: 500, packetsReceived: 1, bytesReceived: 500 });
  });

  test('are one bottleneck for the hosts at one end', async () => {
    const network = new MemoryNetwork();
    network.link([A, B], [C, D], { rate: 10_000 });
    const [a, b, c, d] = await stations(network, A, B, C, D);
    await Promise.all([a.send(C), b.send(D)]);
    await settle(network);
    expect([c.times(), d.times()]).toEqual([[400], [800]]);
  });

  test('can be cut, restored and changed while running', async () => {
    const network = new MemoryNetwork();
    const link = network.link(A, B, { delay: 10 });
    const [a, b] = await stations(network, A, B);
    await a.send(B, 'before');
    link.forward.cut();
    expect(await a.send(B, 'during')).toBeUndefined();
    await b.send(A, 'back');
    link.restore();
    link.set({ delay: 30 });
    await a.send(B, 'after');
    await settle(network);
    expect([b.texts(), b.times(), a.texts()]).toEqual([['before', 'after'], [10, 30], ['back']]);
  });

  test('where there is none, the sender hears ENETUNREACH and can send later', async () => {
    const network = new MemoryNetwork();
    const [a, b] = await stations(network, A, B);
    expect(await a.send(B)).toMatchObject({ code: 'ENETUNREACH' });
    network.link(A, B);
    await Promise.all([a.send(B, 'far'), a.send('127.0.0.1', 'near')]);
    await settle(network);
    expect([b.texts(), a.heard]).toEqual([['far'], [{ from: '127.0.0.1', at: 0, text: 'near' }]]);
  });
});

describe('a channel', () => {
  test('carries one packet at a time, whoever sends it', async () => {
    const network = new MemoryNetwork();
    const channel = network.channel([A, B, C], { rate: 10_000 });
    const [a, b, c] = await stations(network, A, B, C);
    await Promise.all([a.send(B), b.send(A), a.send(D), b.send(C)]);
    await settle(network);
    expect([b.times(), a.times(), c.times(), channel.stats.bytes]).toEqual([[400], [800], [1600], 2000]);
  });

  test('sends multicast once, and each member loses its own packets', async () => {
    const network = new MemoryNetwork();
    const channel = network.channel([A, B, C, D], { loss: 0.5 });
    const [a, b, c, d] = await stations(network, A, B, C, D);
    for (const { port } of [b, c]) port.joinMulticast(GROUP);
    for (let index = 0; index < 2000; index++) await a.send(GROUP, `${index}`);
    await settle(network);
    const atB = new Set(b.texts());
    expect(atB.size / 2000).toBeCloseTo(0.5, 1);
    expect(c.texts().filter((text) => atB.has(text)).length / 2000).toBeCloseTo(0.25, 1);
    expect([d.heard, channel.stats.packets]).toEqual([[], 2000]);
  });

  test('can block multicast and lose a host', async () => {
    const network = new MemoryNetwork();
    const channel = network.channel([A, B], { multicast: false });
    const [a, b] = await stations(network, A, B);
    b.port.joinMulticast(GROUP);
    await Promise.all([a.send(GROUP, 'blocked'), a.send(B, 'unicast')]);
    channel.multicast = true;
    await a.send(GROUP, 'multicast');
    channel.remove(b.host);
    await a.send(GROUP, 'gone');
    await settle(network);
    expect(b.texts()).toEqual(['unicast', 'multicast']);
  });
});

describe('a radio channel', () => {
  const RADIO = { rate: 10_000, keyUp: 300, persistence: 1 };

  async function setUp(options = {}) {
    const network = new MemoryNetwork();
    const channel = network.channel([A, B, C], { ...RADIO, ...options });
    const [a, b, c] = await stations(network, A, B, C);
    const pause = (milliseconds: number) => network.run(() => network.sleep(milliseconds));
    return { network, channel, a, b, c, pause };
  }

  test('sends multicast once to the members in range, and leaves no timer behind', async () => {
    const { network, channel, a, b, c } = await setUp({ hears: [[A, B]] });
    for (const { port } of [b, c]) port.joinMulticast(GROUP);
    await a.send(GROUP);
    await settle(network);
    expect([b.times(), c.times(), network.pending]).toEqual([[700], [], 0]);
    expect(channel.stats).toMatchObject({ keyUps: 1, unheard: 1, stations: { [A]: { airTime: 700 } } });
  });

  test('lets hidden stations collide until they hear each other', async () => {
    const { channel, a, b, c, pause } = await setUp();
    for (const [text, hears] of [
      [
        'hidden',
        [
          [A, b.host],
          [B, C],
        ],
      ],
      ['heard', undefined],
    ] as const) {
      channel.set({ hears });
      await a.send(B, text);
      await pause(100);
      await c.send(B, text);
      await pause(5000);
    }
    expect([b.texts(), channel.stats.collided]).toEqual([['heard', 'heard'], 2]);
  });

  test('can be cut, restored and changed while a station sends', async () => {
    const { channel, a, b, pause } = await setUp();
    for (const text of '123') await a.send(B, text);
    channel.cut();
    await pause(800);
    channel.restore();
    channel.set({ rate: 5000 });
    await pause(5000);
    expect([b.texts(), b.times(), channel.stats.lost]).toEqual([['2', '3'], [1100, 1900], 1]);
    expect(channel.settings).toMatchObject({ rate: 5000, keyUp: 300 });
  });

  test.each(['partition', 'cut'])('a host behind a %s neither arrives nor collides', async (how) => {
    const { network, a, b, c } = await setUp();
    await Promise.all([a.send(B, 'a'), c.send(B, 'c')]);
    if (how === 'cut') c.host.cut();
    else network.partition([C]);
    await settle(network);
    expect(b.texts()).toEqual(['a']);
  });

  test("drops a removed host's queue, and takes the host back", async () => {
    const { network, channel, a, b, pause } = await setUp();
    await a.send(B, 'dropped');
    await pause(100);
    channel.remove(a.host);
    expect(network.pending).toBe(0);
    channel.add(a.host);
    await a.send(B, 'back');
    await settle(network);
    expect(b.texts()).toEqual(['back']);
  });

  test('refuses wrong options', async () => {
    const { network, channel } = await setUp();
    expect(() => network.channel([A, B], { maxBurst: 1000 })).toThrow('maxBurst is an option of a radio channel');
    expect(() => network.channel([A, B], { keyup: 1 } as object)).toThrow('did you mean keyUp?');
    expect(() => network.channel([A, B], { keyUp: 1, hears: [[A, D]] })).toThrow(`on this channel, not '${D}'`);
    expect(() => channel.set({ hears: [A, B] as never })).toThrow('a list of lists');
    expect(() => channel.set({ hears: [[A, null as never]] })).toThrow('on this channel, not null');
  });
});

describe('attached hosts', () => {
  test('each have an uplink and a downlink, and a path has the delay once', async () => {
    const network = new MemoryNetwork();
    for (const host of [A, B, C]) network.attach(host, { rate: 10_000, delay: 100 });
    const [a, b, c] = await stations(network, A, B, C);
    await Promise.all([a.send(C), a.send(B), b.send(C)]);
    await settle(network);
    expect([c.times(), b.times()]).toEqual([[900, 1300], [1300]]);
  });

  test('can be partitioned, healed and cut off', async () => {
    const network = new MemoryNetwork();
    const addresses = Array.from({ length: 250 }, (_, index) => `10.1.0.${index + 1}`);
    for (const address of addresses) network.attach(address);
    const all = await stations(network, ...addresses);
    const reached = async (text: string) => {
      await Promise.all(addresses.slice(1).map((address) => all[0].send(address, text)));
      await settle(network);
      return all.filter((station) => station.texts().includes(text)).length;
    };
    network.partition(addresses.slice(0, 100));
    expect(await reached('split')).toBe(99);
    network.heal();
    all[7].host.cut();
    expect(await reached('whole')).toBe(248);
    all[0].host.cut();
    expect(await reached('dead')).toBe(0);
  });
});

test('hooks watch, drop and alter packets, and a test can inject its own', async () => {
  const network = new MemoryNetwork();
  const link = network.link(A, B, { delay: 5 });
  const [a, b] = await stations(network, A, B);
  const arrived: unknown[] = [];
  network.intercept(({ size }, host) => arrived.push([host.address, size]), 'arrived');
  const stop = network.intercept(({ data }) => (data.includes('drop') ? 'drop' : Buffer.from('altered')));
  await Promise.all([a.send(B, 'drop'), a.send(B, 'alter')]);
  stop();
  await a.send(B, 'drop no more');
  network.inject({ from: ['192.0.2.1', 9], to: [B, 7], data: 'injected' });
  await settle(network);
  expect(b.texts()).toEqual(['injected', 'altered', 'drop no more']);
  expect(arrived).toEqual([36, 35, 500].map((size) => [B, size]));
  expect(link.forward.stats.bytes).toBe(535);
});

test('binding fails as it does in the kernel', async () => {
  const host = new MemoryNetwork().host(A);
  const open = (bind: [string, number], reuseAddress = false) =>
    host.openPackets({ bind, reuseAddress, tos: 0, warn() {} });
  const first = await open(['0.0.0.0', 7]);
  await expect(open([A, 7], true)).rejects.toMatchObject({ code: 'EADDRINUSE' });
  await expect(open([B, 8])).rejects.toMatchObject({ code: 'EADDRNOTAVAIL' });
  await first.close();
  await expect(Promise.all([open([A, 7], true), open([A, 7], true)])).resolves.toHaveLength(2);
});

test('wrong hosts and options are refused', () => {
  const network = new MemoryNetwork();
  expect(() => network.host('alpha')).toThrow('unicast IP address');
  expect(() => network.link(A, new MemoryNetwork().host(B))).toThrow('a host of this network');
  expect(() => network.link(A, B, { back: { loss: 2 } })).toThrow('loss must be');
  expect(() => network.inject({ from: [A, 1], to: [D, 1], data: '' })).toThrow('a host on this network');
});

describe('DatagramSocket', () => {
  async function hourOfCnr(seed: number) {
    const network = new MemoryNetwork({ seed });
    const link = network.link(A, network.host(B, { name: 'base' }), { profile: 'cnr' });
    const ids: number[] = [];
    await network.run(async () => {
      const sender = await DatagramSocket.open({ carrier: network.host(A), profile: 'cnr', tos: 184 });
      const receiver = await DatagramSocket.open({ carrier: network.host(B), bind: ['', 5005] });
      receiver.datagrams$.subscribe(({ id }) => ids.push(id));
      while (network.now() < 3_600_000) await sender.send(Buffer.alloc(958), ['base', 5005]);
      await network.sleep(1000);
      await Promise.all([sender.close(), receiver.close()]);
    });
    return { ids, stats: link.forward.stats, pending: network.pending };
  }

  test('runs an hour of cnr, the same each time', async () => {
    const { ids, stats, pending } = await hourOfCnr(1);
    expect((stats.bytes * 8) / 3600).toBeCloseTo(10_000, -2);
    expect(ids.length / (stats.packets / 2)).toBeCloseTo(0.95 ** 2, 1.5);
    expect(stats).toMatchObject({ overflowed: 0, largest: 512, tos: { 184: stats.packets } });
    expect(pending).toBe(0);
    expect((await hourOfCnr(1)).ids).toEqual(ids);
    expect((await hourOfCnr(2)).ids).not.toEqual(ids);
  });

  test('an unpaced loop of sends does not stop the clock, over IPv6 too', async () => {
    const network = new MemoryNetwork();
    const link = network.link('fd00::1', 'fd00:0::2');
    await network.run(async () => {
      const sender = await DatagramSocket.open({ carrier: network.host('fd00::1') });
      for (let count = 0; count < 10_000; count++) await sender.send('x', ['fd00::2', 1]);
    });
    expect(network.now()).toBe(2);
    expect(link.forward.stats.largest).toBe(48 + 5 + 1);
  });
});

test('a misspelt option does not pass for a perfect link', async () => {
  const network = new MemoryNetwork();
  expect(() => new MemoryNetwork({ sead: 2 })).toThrow('did you mean seed?');
  expect(() => network.link(A, B, 'cnr')).toThrow('options must be an object');
  expect(() => network.link(A, B, { back: { los: 1 } })).toThrow('did you mean loss?');
  expect(() => network.attach(A, { dealy: 1 })).toThrow('did you mean delay?');
  expect(() => network.channel([A], { multicats: false })).toThrow('did you mean multicast?');
  expect(() => network.channel([A]).set({ rat: 1 })).toThrow('did you mean rate?');
  await expect(network.run(() => {}, { limt: 1 })).rejects.toThrow('did you mean limit?');
});

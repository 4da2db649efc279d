import { expect, test } from 'vitest';
import { encodeKiss, KISS_DATA, KISS_TX_DELAY, KissDecoder } from '../../operators/kiss/framing.js';
import { MAX_CLIENTS, openModems } from '../../src/emulation/modems.js';
import { MemoryNetwork, type Address } from '../../src/index.js';

async function setUp(ports = [8001, 8002, 8003], rate = 8000) {
  const network = new MemoryNetwork();
  const carrier = network.host('10.0.0.1');
  const modems = new Map(ports.map((port, index) => [`${index + 1}`, ['', port] as Address]));
  const options = { channel: { rate, keyUp: 300, persistence: 1 }, seed: 1, modems, carrier, warn() {} };
  async function connect(port: number) {
    const { duplex } = await carrier.connect(['127.0.0.1', port], {
      mtu: 1500,
      tos: 0,
      congestionAlgorithms: [],
      warn() {},
    });
    const heard: [number, string][] = [];
    const decoder = new KissDecoder(({ data }) => heard.push([network.now(), data.toString('hex')]));
    duplex.on('data', (chunk) => decoder.push(chunk)).on('error', () => {});
    const send = (hex: string, type = KISS_DATA) => duplex.write(encodeKiss({ type, data: Buffer.from(hex, 'hex') }));
    return { duplex, heard, send };
  }
  return { network, carrier, connect, open: () => openModems(options) };
}

test('a frame reaches every client of every other modem, and commands and noise stay off the air', async () => {
  const { network, connect, open } = await setUp();
  const channel = await open();
  await network.run(async () => {
    const [sender, ...others] = await Promise.all([8001, 8002, 8002].map(connect));
    sender.duplex.write('noise');
    sender.send('1e', KISS_TX_DELAY);
    sender.send('c0db01');
    await network.sleep(5000);
    expect([sender, ...others].map(({ heard }) => heard)).toEqual([[], [[303, 'c0db01']], [[303, 'c0db01']]]);
  });
  expect(channel.stats()).toMatchObject({ packets: 1, bytes: 3, lost: 0 });
});

test('a modem has a limit on its clients, and one that leaves makes room', async () => {
  const { network, connect, open } = await setUp();
  await open();
  await network.run(async () => {
    const clients = [];
    for (let count = 0; count <= MAX_CLIENTS; count++) clients.push(await connect(8001));
    await network.sleep(10);
    expect(clients.map(({ duplex }) => duplex.destroyed).indexOf(true)).toBe(MAX_CLIENTS);
    clients[0].duplex.end();
    await network.sleep(10);
    const late = await connect(8001);
    (await connect(8002)).send('01');
    await network.sleep(1000);
    expect(late.heard).toHaveLength(1);
  });
});

test('a client that does not read misses frames', async () => {
  const { network, connect, open } = await setUp([8001, 8002], Infinity);
  const channel = await open();
  await network.run(async () => {
    const [sender, deaf] = await Promise.all([8001, 8002].map(connect));
    deaf.duplex.pause();
    for (let count = 0; count < 400; count++) sender.send('00'.repeat(4000));
    await network.sleep(1000);
  });
  expect(channel.stats().lost).toBeGreaterThan(0);
});

test('a port that is taken frees those already opened', async () => {
  const { network, connect, open } = await setUp([8001, 8001]);
  await expect(open()).rejects.toThrow('EADDRINUSE');
  await expect(network.run(() => connect(8001))).rejects.toThrow('ECONNREFUSED');
});

import { describe, expect, test } from 'vitest';
import { decodeStationFrame } from '../../../operators/kiss/station-frame.js';
import { DatagramSocket, MessageSocket, type KissCarrier } from '../../../src/index.js';
import { seededBytes } from '../../support/worlds.js';
import { kissAir, openPort } from './air.js';

const FULL = seededBytes(506);

/** Offers everything at once, as a datagram socket may. */
async function flood(radio: KissCarrier, count: number, data = FULL) {
  const port = await openPort(radio, 0);
  const send = () => new Promise((resolve) => port.send({ data, address: ['99', 7000] }, resolve));
  await Promise.all(Array.from({ length: count }, send));
}

/** Offers a packet whenever the port asks for one, as a message socket does. */
async function heed(radio: KissCarrier, count: number) {
  const port = await openPort(radio, 0);
  while (count-- > 0) if (!port.send({ data: FULL, address: ['99', 7000] })) await port.ready();
}

describe.each([1200, 9600])('at %i bit/s', (rate) => {
  test.each([flood, heed])('a burst costs one key-up, and the modem holds three frames: %o', async (offer) => {
    const { network, station, stats } = kissAir({ rate, maxBurst: Infinity, persistence: 1 });
    await network.run(async () => {
      await offer(await station(1), 20);
      await network.sleep(20_000);
    });
    expect(stats).toMatchObject({ packets: 20, keyUps: 1, deepestQueue: 3 * 512 });
  });

  test('a thousand frames do not pile up in a modem that is a little slower than its rate', async () => {
    // So much do HDLC's flags, checksum and stuffed bits cost.
    const { network, station, stats } = kissAir({ rate: rate / 1.024 });
    const count = 1000;
    await network.run(async () => flood(await station(1, { rate }), count), { limit: 5e6 });
    expect(stats.deepestQueue).toBeLessThanOrEqual(6 * 512);
    expect((count * 512 * 8000) / rate / network.now()).toBeGreaterThan(0.92);
  });

  test("frames do not pile up while another station's are heard", async () => {
    const { network, station, stats } = kissAir({ rate, maxBurst: Infinity, persistence: 1 });
    await network.run(async () => {
      const [talker, waiter] = [await station(1), await station(2)];
      const talking = flood(talker, 20);
      await network.sleep(100);
      await Promise.all([talking, flood(waiter, 20)]);
    });
    expect(stats.stations['2'].deepestQueue).toBeLessThanOrEqual(4 * 512);
  });
});

test('short frames go three quarters of a second ahead', async () => {
  const { network, station } = kissAir({ rate: 9600 });
  const radio = await station(1);
  void flood(radio, 100, seededBytes(54));
  await network.run(() => network.sleep(1));
  expect(radio.stats).toMatchObject({ framesSent: 15, queuedPackets: 85, backlog: 300 + 15 * 50 - 1 });
});

test('ports take turns, whether they queue their packets or wait to be asked', async () => {
  const { network, station } = kissAir();
  const radio = await station(1);
  await network.run(() => Promise.all([flood(radio, 30), heed(radio, 30), heed(radio, 30)]));
  const sources = radio.modem.given.slice(6, 66).map(({ data }) => decodeStationFrame(data).from[1]);
  const shares = [...new Set(sources)].map((port) => sources.filter((source) => source === port).length);
  expect(shares).toEqual([20, 20, 20]);
});

test("an urgent message passes another socket's long queue of datagrams", async () => {
  const { network, station } = kissAir({ rate: 9600 });
  await network.run(async () => {
    const [near, far] = [await station(1), await station(2)];
    const bulk = await DatagramSocket.open({ carrier: near, rate: 1e6 });
    const sender = await MessageSocket.open({ carrier: near });
    const receiver = await MessageSocket.open({ carrier: far, bind: ['', 7000] });
    bulk.send(seededBytes(60_000), ['2', 5005]).catch(() => {});
    await network.sleep(3000);
    sender.send('contact', receiver.address, { priority: 'urgent' }).catch(() => {});
    await receiver.receive();
    expect(network.now() - 3000).toBeLessThan(2500);
    expect(near.stats.queuedPackets).toBeGreaterThan(100);
    await Promise.all([near.close(), far.close()]);
  });
});

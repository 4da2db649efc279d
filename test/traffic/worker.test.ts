import { describe, expect, test } from 'vitest';
import { DatagramSocket } from '../../src/sockets/datagram/datagram-socket.js';
import { StreamServer } from '../../src/sockets/stream/stream-server.js';
import { fetchPatterns } from '../../src/traffic/worker/fetch-patterns.js';
import { Worker } from '../../src/traffic/worker/worker.js';
import { seededTest, seedsFrom } from '../soak/seeds.js';
import { CONTROLLER, fileOf, rig } from './rig.js';

const steady = { name: 'steady', via: 'datagram', packet_size: 200, send_interval: 500, total_packets: 200 };
const near = (value, expected, share) => expect(Math.abs(value / expected - 1)).toBeLessThan(share);

/** The first byte of the record in a datagram's only packet. */
const isData = ({ data, to }) => to[0] === CONTROLLER[0] && data[5] >= 0x80;

describe.each(['datagram', 'stream', 'message'])('via %s', (via) => {
  test('counts, goodput, round trip and wire bytes match the link', async () => {
    const { run, link, network } = rig({ rate: 1e6, delay: 200 });
    const [report] = await run([{ ...steady, via }]);
    expect(report).toMatchObject({ status: 'complete', sent: 200, received: 200, lost: 0, corrupt: 0, unconfirmed: 0 });
    expect(report.bytes).toEqual({ sent: 40_000, received: 40_000, lost: 0 });
    near(report.goodput, 3200, 0.02);
    near(report.roundTrip.p50, 403, 0.02);
    near(report.wire.bytes, link.forward.stats.bytes + link.back.stats.bytes, via === 'stream' ? 0.1 : 0.02);
    for (const point of report.timeline.slice(1)) near(point.goodput, 3200, 0.05);
    await network.run(() => network.sleep(1000));
    expect(network.pending).toBe(0);
  });

  test('sizes below the header and at the limit of a datagram are counted as drawn', async () => {
    const patterns = [0, 1, 63_488].map((size) => ({ name: `${size}`, via, packet_size: size, total_packets: 3 }));
    const reports = await rig().run(patterns);
    expect(reports.map(({ received, bytes }) => [received, bytes.received])).toEqual([
      [3, 0],
      [3, 3],
      [3, 190_464],
    ]);
  });

  test('an interruption ends the run, and both ends keep their figures', async () => {
    const { run, network } = rig({ delay: 50 });
    const stop = new AbortController();
    network.scheduler.schedule(() => stop.abort(), 10_000);
    const [report] = await run([{ ...steady, via }], { signal: stop.signal });
    expect(report).toMatchObject({ status: 'interrupted', planned: 200, sent: 20, received: 20, lost: 0 });
    expect(network.now()).toBeLessThan(13_000);
  });

  test('a controller that stops ends the pattern', async () => {
    const { serve, worker, network } = rig({ delay: 50 });
    const { workers } = await serve((controller) => {
      network.scheduler.schedule(() => void controller.close(), 10_000);
      return worker([{ ...steady, via }]).run();
    });
    expect(workers[0]).toMatchObject({ status: 'failed', received: 20, error: expect.stringContaining('has stopped') });
  });

  test('a silent controller is an error that names it', async () => {
    const { worker, network, link } = rig();
    link.cut();
    const { workers } = await network.run(() => worker([{ ...steady, via }]).run());
    expect(workers[0]).toMatchObject({
      status: 'failed',
      sent: 0,
      error: expect.stringMatching(/no answer .* 10.0.0.2:500/),
    });
  });

  test('the local port is used, or left for another if it is taken', async () => {
    const { serve, worker, near: carrier } = rig({ delay: 5 });
    const warnings = [];
    const start = () =>
      worker([{ ...steady, via, port: 4000, total_packets: 3 }], { warn: (text) => warnings.push(text) }).run();
    const { workers } = await serve(async (controller) => {
      await start();
      await Promise.all([
        StreamServer.listen(['', 4000], { carrier }),
        DatagramSocket.open({ carrier, bind: ['', 4000] }),
      ]);
      await start();
      return controller.service.report();
    });
    expect(workers.map(({ peer, received }) => [peer === '10.0.0.1:4000', received])).toEqual([
      [true, 3],
      [false, 3],
    ]);
    expect(warnings).toEqual(['steady: local port 4000 is in use, so another is taken']);
  });
});

test('lost, corrupt and repeated datagrams are told apart, the last one too', async () => {
  const { run, network } = rig({ delay: 100, duplicate: 0.1, reorder: 0.1, reorderDelay: 700 });
  let seen = 0;
  network.intercept((packet) => {
    if (!isData(packet)) return undefined;
    return ++seen % 10 === 0 ? 'drop' : undefined;
  }, 'sent');
  const [lossy] = await run([steady]);
  expect(lossy).toMatchObject({ sent: 200, received: 180, lost: 20, corrupt: 0, bytes: { lost: 4000 } });
  expect(lossy.duplicates).toBeGreaterThan(5);

  const other = rig();
  other.network.intercept((packet) => {
    if (!isData(packet) || ++seen % 20 !== 0) return undefined;
    return Buffer.from(packet.data).fill(0x55, 100, 104);
  }, 'sent');
  expect(await other.run([steady])).toMatchObject([{ received: 190, lost: 0, corrupt: 10 }]);
});

test('the clocks of the two ends need not agree', async () => {
  const { run, network } = rig({ delay: 300, back: { delay: 100 } });
  const { scheduler } = network;
  const skewed = { now: () => scheduler.now() + 3_600_000, schedule: scheduler.schedule.bind(scheduler) };
  const [report] = await run([steady], { socket: { scheduler: skewed } });
  near(report.roundTrip.max, 400, 0.01);
  near(report.roundTrip.min, 400, 0.01);
});

test.each([
  ['small and frequent', { packet_size: 50, send_interval: 100, total_packets: 1000 }],
  ['small and rare', { packet_size: 50, send_interval: 2000, total_packets: 100 }],
  ['filling the link', { packet_size: 470, send_interval: 420, total_packets: 200 }],
])('bookkeeping takes under a twentieth of 10 kbit/s when messages are %s', async (_, shape) => {
  const { run, link, network } = rig({ profile: 'cnr' });
  const [report] = await run([{ ...steady, ...shape }]);
  const bookkeeping = link.forward.stats.bytes + link.back.stats.bytes - report.sent * (shape.packet_size + 33);
  expect((bookkeeping * 8000) / network.now()).toBeLessThan(500);
  expect(report.lost).toBeGreaterThan(0);
});

seededTest('a run that loses one packet in five still ends with both reports', seedsFrom(1, 5), async (seed) => {
  const [report] = await rig({ profile: 'cnr', loss: 0.2 }, seed).run([steady]);
  expect(report.status).toBe('complete');
  near(report.lost, 40, 0.5);
});

test('what is still on its way at an interruption is not called lost', async () => {
  const { serve, worker, network } = rig({ profile: 'narrowband' });
  const stop = new AbortController();
  network.scheduler.schedule(() => stop.abort(), 8000);
  const flood = { ...steady, send_interval: 0, total_packets: 60 };
  const { workers } = await serve(() => worker([flood, { ...steady, name: 'slow' }], { signal: stop.signal }).run());
  expect(workers[0]).toMatchObject({ sent: 60, lost: 0, unconfirmed: 60 - workers[0].received });
});

test("each pattern has its own MTU and TOS, which the controller's default does not override", async () => {
  const { run, link } = rig();
  await run([{ ...steady, via: 'stream', mtu: 1200, TOS: 'AF41', packet_size: 5000, total_packets: 2 }]);
  expect(link.forward.stats.largest).toBe(1200);
  expect(Object.keys(link.forward.stats.tos)).toEqual(['136']);
});

describe('patterns from the controller', () => {
  const many = Array.from({ length: 200 }, (_, index) => ({
    ...{ ...steady, name: `unit ${index * 7919}`, destIP: '10.0.0.3', total_packets: 1 },
    destPort: index % 2 ? 6001 : 7001,
  }));

  test('cross a lossy link in pages, and go only to that controller, on its ports', async () => {
    const { serve, near, network, link } = rig({ profile: 'cnr', loss: 0.2 });
    const bystander = network.host('10.0.0.3');
    network.link(near, bystander);
    const socket = { carrier: near };
    const { workers } = await serve(
      async () => {
        const patterns = await fetchPatterns([CONTROLLER[0], 6001], { socket });
        expect(patterns).toHaveLength(200);
        link.set({ loss: 0 });
        return new Worker(patterns.slice(0, 2), { socket }).run();
      },
      { file: fileOf(...many) },
    );
    expect(workers).toMatchObject([
      { peer: '10.0.0.2:7001', received: 1 },
      { peer: '10.0.0.2:6001', received: 1 },
    ]);
    expect(bystander.stats.packetsReceived).toBe(0);
  });

  test('keep to the port that the controller was told to use', async () => {
    const { serve, near } = rig();
    const patterns = await serve(() => fetchPatterns([CONTROLLER[0], 9000], { socket: { carrier: near } }), {
      file: fileOf(...many),
      bind: ['', 9000],
    });
    expect(new Set(patterns.map(({ port }) => port))).toEqual(new Set([9000]));
  });

  test('are refused clearly when it has none', async () => {
    const { serve, near } = rig();
    await expect(serve(() => fetchPatterns(CONTROLLER, { socket: { carrier: near } }))).rejects.toThrow(
      'has no patterns',
    );
  });
});

test('a controller whose next port is taken still serves the other kinds', async () => {
  const { run, network, far } = rig();
  await network.run(() => DatagramSocket.open({ carrier: far, bind: ['', 5002] }));
  expect(await run([{ ...steady, total_packets: 2 }])).toMatchObject([{ received: 2 }]);
});

import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { MessageSocket } from '../../src/sockets/message/message-socket.js';
import { readPatternFile } from '../../src/traffic/patterns/pattern-file.js';
import { encodeControl } from '../../src/traffic/wire/codec.js';
import { CONTROLLER, rig } from './rig.js';

const bulk = { name: 'map', packet_size: 48_000, total_packets: 1 };
const reports = { name: 'report', packet_size: 50, send_interval: 2000, total_packets: 15 };
const cnr = { socket: { profile: 'cnr' } };

test('an urgent pattern passes a bulk one as messages, and waits behind it over TCP', async () => {
  const { run, link } = rig({ profile: 'cnr' });
  const messages = [
    { ...bulk, via: 'message', priority: 'bulk', TOS: 32 },
    { ...reports, via: 'message', priority: 'urgent', TOS: 'EF' },
  ];
  const [map, urgent] = await run(messages, cnr);
  const [, overTcp] = await rig({ profile: 'cnr' }).run(
    [bulk, reports].map((each) => ({ ...each, via: 'stream' })),
    cnr,
  );
  expect([map.received, urgent.received, overTcp.received]).toEqual([1, 15, 15]);
  expect(urgent.roundTrip.p50).toBeLessThan(overTcp.roundTrip.p50 / 2);
  expect(link.forward.stats.tos[32]).toBeGreaterThan(100);
  expect(link.forward.stats.tos[184]).toBeGreaterThan(15);
  expect([map.wire.estimated, urgent.wire.estimated]).toEqual([true, true]);
  expect((map.wire.bytes + urgent.wire.bytes) / (link.forward.stats.bytes + link.back.stats.bytes)).toBeCloseTo(1, 1);
});

test('patterns with two TOS values at one priority each keep theirs', async () => {
  const { run, link } = rig({ delay: 10 });
  await run([40, 80].map((TOS) => ({ ...reports, name: `${TOS}`, via: 'message', TOS })));
  expect(Math.min(link.forward.stats.tos[40], link.forward.stats.tos[80])).toBeGreaterThanOrEqual(15);
});

test.each([{ latest: true }, { expires_after: 3000 }])(
  'with %j, what the link has no room for counts as lost',
  async (choice) => {
    const flood = { name: 'track', via: 'message', packet_size: 400, send_interval: 50, total_packets: 300, ...choice };
    const [report] = await rig({ profile: 'narrowband' }).run([flood], { socket: { profile: 'narrowband' } });
    expect(report).toMatchObject({ status: 'complete', sent: 300, lost: 300 - report.received });
    expect(report.received).toBeGreaterThan(5);
    expect(report.received).toBeLessThan(150);
  },
);

test('redundancy saves best-effort messages', async () => {
  const blind = { via: 'message', delivery: 'best-effort', packet_size: 4000, send_interval: 500, total_packets: 100 };
  const [plain, coded] = await rig({ profile: 'broadband', loss: 0.05 }).run(
    [
      { ...blind, name: 'plain' },
      { ...blind, name: 'coded', redundancy: 0.35 },
    ],
    { socket: { profile: 'broadband' } },
  );
  expect(plain.lost).toBeGreaterThan(20);
  expect(coded.lost).toBeLessThan(5);
});

test("a pattern with no interval does not overrun the socket's queue", async () => {
  const flood = { name: 'flood', via: 'message', packet_size: 20, total_packets: 10_000 };
  expect(await rig({ rate: 1e7, delay: 10 }).run([flood])).toMatchObject([{ status: 'complete', received: 10_000 }]);
});

test('streams and assured messages outlast an outage, and datagrams show it', async () => {
  const patterns = ['stream', 'message', 'datagram'].map((via) => ({ ...reports, name: via, via, total_packets: 60 }));
  const [stream, message, datagram] = await rig({
    profile: 'satcom',
    outages: [{ start: 20_000, duration: 80_000 }],
  }).run(patterns);
  expect([stream.received, message.received, datagram.lost]).toEqual([60, 60, 40]);
  expect(message.roundTrip.max).toBeGreaterThan(75_000);
});

test("the example's rounds do not overlap, so one run compares TCP with messages", async () => {
  const { json } = readPatternFile(fileURLToPath(new URL('../../examples/patterns.json', import.meta.url)));
  const workers = await rig({ profile: 'cnr' }).run(JSON.parse(json).workers, cnr);
  const [mapTcp, reportTcp, map, report, voice] = workers;
  expect(workers.map(({ status }) => status)).toEqual(Array(5).fill('complete'));
  expect([mapTcp.start, reportTcp.start, report.start]).toEqual([0, 0, map.start]);
  expect(map.start).toBeGreaterThan(mapTcp.duration);
  expect(voice.start).toBeGreaterThan(map.start + map.duration);
  expect(report.roundTrip.p50).toBeLessThan(reportTcp.roundTrip.p50);
});

test('an interruption starts no later round', async () => {
  const { serve, worker, network } = rig({ delay: 10 });
  const stop = new AbortController();
  network.scheduler.schedule(() => stop.abort(), 5000);
  const rounds = ['message', 'stream', 'message', 'datagram'].map((via, at) => ({
    ...reports,
    name: `${at}`,
    via,
    round: at + 1,
  }));
  const { workers } = await serve(() => worker(rounds, { signal: stop.signal }).run());
  expect(workers.map(({ status, sent }) => `${status} ${sent}`)).toEqual([
    'interrupted 3',
    ...Array(3).fill('interrupted 0'),
  ]);
});

test.each(['assured', 'best-effort'])(
  'one %s hello from a host that then falls silent draws at most three times its size',
  async (delivery) => {
    const { serve, near, link, network } = rig({ delay: 10 });
    await serve(async () => {
      const socket = await MessageSocket.open({ carrier: near });
      const hello = encodeControl({ kind: 'hello', version: 1, nonce: 0, tail: Buffer.alloc(8) });
      socket.send(hello, [CONTROLLER[0], CONTROLLER[1] + 1], { delivery }).catch(() => {});
      await network.sleep(5);
      await socket.abort();
      await network.sleep(3_600_000);
    });
    expect(link.back.stats.bytes).toBeGreaterThan(0);
    expect(link.back.stats.bytes).toBeLessThanOrEqual(3 * link.forward.stats.bytes);
  },
);

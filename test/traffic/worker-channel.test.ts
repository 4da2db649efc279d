import { expect, test } from 'vitest';
import { generateKey } from '../../src/index.js';
import { fetchPatterns } from '../../src/traffic/worker/fetch-patterns.js';
import { Worker } from '../../src/traffic/worker/worker.js';
import { CONTROLLER, fileOf, rig } from './rig.js';

const file = fileOf(
  { name: 'map', via: 'message', packet_size: 2000, total_packets: 1 },
  { name: 'alarm', via: 'message', priority: 'urgent', packet_size: 50, send_interval: 5000, total_packets: 3 },
  { name: 'position', via: 'datagram', packet_size: 50, send_interval: 5000, total_packets: 3 },
);

test.each([1, 2, 3])(
  'told the key-up, a worker gets its patterns and runs them on a slow channel, seed %i',
  async (seed) => {
    const { serve, near, far } = rig({ rate: 1200, keyUp: 1500, maxBurst: 3000, loss: 0.05 }, seed);
    const told = { rate: 1200, keyUp: 1500, key: generateKey() };
    const options = { socket: { carrier: near, ...told }, seed };
    const { workers } = await serve(async () => new Worker(await fetchPatterns(CONTROLLER, options), options).run(), {
      file,
      socket: { carrier: far, ...told },
    });
    expect(workers.map(({ status }) => status)).toEqual(['complete', 'complete', 'complete']);
    expect(workers.slice(0, 2).map(({ received }) => received)).toEqual([1, 3]);
  },
);

test('told the key-up, a worker repeats no request that is only waiting for the channel', async () => {
  const { serve, near, far, link } = rig({ rate: 2400, keyUp: 1000, persistence: 1 });
  await serve(() => fetchPatterns(CONTROLLER, { socket: { carrier: near, rate: 2400, keyUp: 1000 } }), {
    file,
    socket: { carrier: far },
  });
  expect(link.stats.packets).toBe(4);
});

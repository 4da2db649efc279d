import { expect, test } from 'vitest';
import { measureLink } from '../../src/traffic/measure/measure-link.js';
import { natFor } from '../services/files/nat.js';
import { CONTROLLER, rig } from './rig.js';

const STEADY = { name: 'a', packet_size: 300, send_interval: 500, total_packets: 120 };

test.each([
  ['message', 20_000, 0],
  ['datagram', 20_000, 22],
  ['datagram', 59_400, 2],
])('a %s pattern goes on when its address changes after %i ms', (via, after, mostLost) => {
  const { network, near, serve, worker } = rig({ delay: 50 });
  const rebind = natFor(network, near.address);
  return serve(async ({ service }) => {
    void network.sleep(after).then(rebind);
    const [mine] = (await worker([{ ...STEADY, via }]).run()).workers;
    expect(mine).toMatchObject({ status: 'complete', sent: 120 });
    expect(mine.lost).toBeLessThanOrEqual(mostLost);
    expect(service.report().workers).toMatchObject([{ status: 'complete', received: mine.received }]);
  });
});

test('a measurement is not spoilt by a change of address', async () => {
  const { network, near, serve } = rig({ rate: 250_000, delay: 50, mtu: 1280 });
  const rebind = natFor(network, near.address);
  const onStep = (step) => step !== 'round trip' && rebind();
  const { mtu, loss, rate } = await serve(() => measureLink(CONTROLLER, { socket: { carrier: near }, onStep }));
  expect([mtu, loss, Math.round(rate / 25_000)]).toEqual([1280, 0, 10]);
});

test("a request that stands behind another pattern's data is not taken for silence", async () => {
  const { run } = rig({ rate: 16_000, delay: 50, queue: 100_000 });
  const patterns = [
    { name: 'flood', via: 'datagram', packet_size: 400, total_packets: 150 },
    { name: 'late', via: 'datagram', packet_size: 50, send_interval: 1000, total_packets: 2 },
  ];
  const reports = await run(patterns, { timeout: 5000 });
  expect(reports.map(({ status, lost }) => [status, lost])).toEqual(patterns.map(() => ['complete', 0]));
});

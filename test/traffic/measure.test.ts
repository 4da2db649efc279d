import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { seededRandom } from '../../operators/core/random.js';
import { LINK_PROFILES } from '../../operators/link/profiles.js';
import { loadConfig } from '../../src/config/settings.js';
import { measureLink } from '../../src/traffic/measure/measure-link.js';
import { measuredIni } from '../../src/traffic/measure/measured-ini.js';
import { findPathMtu } from '../../src/traffic/measure/path-mtu.js';
import { seededTest } from '../soak/seeds.js';
import { scratch } from '../cli/run.js';
import { CONTROLLER, rig } from './rig.js';

const near = (value, expected, share = 0.15) => expect(Math.abs(value / expected - 1)).toBeLessThan(share);

/** What the printed file loads as. */
async function measure(linkOptions, { seed = 1, socket = {} } = {}) {
  const { serve, near: carrier, network, link } = rig(linkOptions, seed);
  const measured = await serve(() => measureLink(CONTROLLER, { socket: { carrier, ...socket } }));
  const ini = measuredIni(measured, CONTROLLER);
  const config = loadConfig(join(scratch({ 'middleware.ini': ini }), 'middleware.ini'));
  return { ...config, ini, took: network.now(), link };
}

const SEEDS = { cnr: [1, 2, 3, 4, 5, 6, 7, 8], narrowband: [1], satcom: [1], broadband: [1, 2], '5g': [1] };

async function findsProfile(profile: string, seed: number) {
  const truth = LINK_PROFILES[profile];
  const found = await measure({ profile }, { seed });
  near(found.rate, truth.rate);
  near(found.delay, truth.delay);
  // Loss is counted in so few packets that chance alone breaks this bound at about one seed in a hundred.
  if (SEEDS[profile].includes(seed)) expect(Math.abs(found.loss - truth.loss)).toBeLessThanOrEqual(0.7 * truth.loss);
  expect([found.mtu, found.keyUp]).toEqual([512, undefined]);
  expect(found.ini).not.toMatch(/may/);
  expect(found.took).toBeLessThan(120_000);
}

describe('rate and round trip within 15 percent, in under two minutes of link time', () => {
  for (const profile of ['cnr', 'narrowband', 'satcom', 'broadband']) {
    seededTest(profile, SEEDS[profile], (seed) => findsProfile(profile, seed));
  }
  // One seed of this costs more than one of all the rest of the soak.
  test.each(SEEDS['5g'])('5g, seed %i', (seed) => findsProfile('5g', seed));
});

test.each([
  { rate: 10_000, delay: 100, loss: 0.05, mtu: 1337 },
  { rate: 1200, delay: 300, mtu: 256 },
  { rate: 64_000, delay: 50, loss: 0.02, queue: 1500, mtu: 1400 },
  { rate: 64_000, delay: 500, jitter: 150, loss: 0.2, duplicate: 0.05, mtu: 576 },
])('a link that is no profile: %j', async (link) => {
  const found = await measure(link);
  near(found.rate, link.rate);
  near(found.delay, link.delay);
  expect(Math.abs(found.jitter - (link.jitter ?? 0))).toBeLessThanOrEqual(0.5 * (link.jitter ?? 0));
  expect([found.mtu, found.keyUp]).toEqual([link.mtu, undefined]);
  expect(found.took).toBeLessThan(120_000);
  expect(found.fragmentTimeout).toBeGreaterThan((3 * link.mtu * 8000) / link.rate);
});

test("a profile's pacing and MTU do not hide a better link", async () => {
  const found = await measure({ rate: 200_000, delay: 10, mtu: 1280 }, { socket: { profile: 'cnr' } });
  near(found.rate, 200_000);
  expect(found.mtu).toBe(1280);
});

test('limits on what is tried are kept, and the file says that it met them', async () => {
  const found = await measure({ rate: 2e6, delay: 10 }, { socket: { rate: 50_000, mtu: 700 } });
  near(found.rate, 50_000, 0.02);
  expect([found.mtu, found.link.forward.stats.largest]).toEqual([700, 700]);
  expect(found.ini).toMatch(/may be faster[^]*may pass too/);
});

test('a rate that changes during the measurement is called unsteady', async () => {
  const { serve, near: carrier, network, link } = rig({ rate: 2e6, delay: 10 });
  const onStep = (step) => step === 'rate' && network.scheduler.schedule(() => link.set({ rate: 1e6 }), 1000);
  const measured = await serve(() => measureLink(CONTROLLER, { socket: { carrier }, onStep }));
  expect(measuredIni(measured, CONTROLLER)).toContain('The rate varied');
});

test('the search finds any MTU through loss', async () => {
  const random = seededRandom(1);
  for (let mtu = 64; mtu <= 1500; mtu++) {
    const passes = async (size, copies) => size <= mtu && random() > 0.05 ** copies;
    expect(await findPathMtu({ floor: 64, ceiling: 1500, loss: 0.05, passes, outOfTime: () => false })).toEqual({
      mtu,
      exact: mtu < 1500,
    });
  }
});

test('an abort or a lost link ends the measurement and leaves nothing running', async () => {
  for (const [code, end] of [
    ['ABORT_ERR', (stop) => stop.abort()],
    ['ETIMEDOUT', (_, link) => link.cut()],
  ]) {
    const { serve, near: carrier, network, link } = rig({ profile: 'satcom' });
    const stop = new AbortController();
    network.scheduler.schedule(() => end(stop, link), 30_000);
    const error = await serve(() =>
      measureLink(CONTROLLER, { socket: { carrier }, signal: stop.signal }).catch((e) => e),
    );
    expect(error.code).toBe(code);
    await network.run(() => network.sleep(5000));
    expect(network.pending).toBe(0);
  }
});

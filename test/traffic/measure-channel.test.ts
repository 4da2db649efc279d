import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { loadConfig } from '../../src/config/settings.js';
import { generateKey } from '../../src/index.js';
import { measureLink } from '../../src/traffic/measure/measure-link.js';
import { measuredIni } from '../../src/traffic/measure/measured-ini.js';
import { scratch } from '../cli/run.js';
import { CONTROLLER, rig } from './rig.js';

async function measure(options, seed = 1, socket = {}) {
  const { serve, near, far, network, link } = rig(options, seed);
  const found = await serve(() => measureLink(CONTROLLER, { socket: { carrier: near, ...socket } }), {
    socket: { carrier: far, ...(socket.key && { key: socket.key }) },
  });
  return { ...found, took: network.now(), link };
}

const within = (value, expected, margin) => expect(Math.abs(value - expected)).toBeLessThanOrEqual(margin);

function expectFound(found, { rate, keyUp, delay = 0, loss = 0, mtu = 1500 }) {
  within(found.keyUp, keyUp, Math.max(20, 0.1 * keyUp));
  within(found.rate, rate, 0.005 * rate);
  within(found.roundTrip / 2, delay, Math.max(60, 0.08 * keyUp));
  within(found.loss, loss, 3 * Math.sqrt(loss / found.lossPackets));
  expect(found.jitter).toBeLessThan(1);
  expect(found).toMatchObject({ mtu, rateExact: true, rateSteady: true });
}

describe('a half-duplex channel', () => {
  test.each([
    [{ rate: 9600, keyUp: 300, loss: 0.02 }, 70, 40],
    [{ rate: 2400, keyUp: 1000, loss: 0.05, maxBurst: 30_000 }, 180, 25],
    [{ rate: 64_000, keyUp: 100, loss: 0.01, maxBurst: 3000 }, 45, 140],
    [{ rate: 1200, keyUp: 50, loss: 0.05, mtu: 256 }, 180, 30],
    [{ rate: 1200, keyUp: 1500, maxBurst: 3000, mtu: 512 }, 300, 25],
    [{ rate: 9600, keyUp: 300, delay: 250, loss: 0.05, mtu: 1337 }, 180, 70],
    [{ rate: 16_000, keyUp: 100, delay: 600, maxBurst: 3000 }, 120, 60],
    [{ rate: 9600, keyUp: 300, persistence: 0.25, loss: 0.1 }, 180, 60],
    [{ rate: 128_000, keyUp: 1500, maxBurst: 3000 }, 120, 220],
  ])('%j is found in %i s and %i kB', async (channel, seconds, kilobytes) => {
    for (const seed of channel.rate > 16_000 ? [1] : [1, 2, 3]) {
      const found = await measure(channel, seed);
      expectFound(found, channel);
      expect(found.took).toBeLessThan(seconds * 1000);
      expect(found.link.stats.bytes).toBeLessThan(kilobytes * 1000);
    }
  });

  test('is found with a key, whose bytes count in the rate', async () => {
    const channel = { rate: 2400, keyUp: 500, mtu: 576 };
    expectFound(await measure(channel, 1, { key: generateKey() }), channel);
  });

  test('has the jitter of its path, and not that of waiting for it', async () => {
    const found = await measure({ rate: 9600, keyUp: 300, delay: 100, jitter: 30 });
    within(found.keyUp, 300, 50);
    within(found.jitter, 30, 20);
  });

  test('does not count as loss what a small queue drops', async () => {
    const channel = { rate: 9600, keyUp: 300, queue: 3000 };
    expectFound(await measure(channel), channel);
  });

  test('is measured anew whatever the settings say of it', async () => {
    const channel = { rate: 9600, keyUp: 300 };
    expectFound(await measure(channel, 1, { keyUp: 2000, rate: 9600 }), channel);
  });

  test('gets a file that tells a socket its key-up', async () => {
    const ini = measuredIni(await measure({ rate: 9600, keyUp: 300 }), CONTROLLER);
    const config = loadConfig(join(scratch({ ini }), 'ini'));
    expect(config).toMatchObject({ rate: 9600, keyUp: 300, delay: 0 });
  });

  test('that is lost in the search ends the measurement, with nothing left running', async () => {
    const { serve, near: carrier, network, link } = rig({ rate: 9600, keyUp: 300 });
    const onStep = (step) => step === 'key-up' && link.set({ loss: 1 });
    const error = await serve(() => measureLink(CONTROLLER, { socket: { carrier }, onStep }).catch((e) => e));
    expect(error.code).toBe('ETIMEDOUT');
    await network.run(() => network.sleep(5000));
    expect(network.pending).toBe(0);
  });
});

describe('a full-duplex link', () => {
  /** Stops where the measurement has decided, and tells the step that it chose. */
  async function decide(options, seed) {
    const { serve, near: carrier, link } = rig(options, seed);
    const stop = new AbortController();
    const steps = [];
    const onStep = (step) => steps.push(step) && /MTU|loss/.test(step) && stop.abort();
    await serve(() => measureLink(CONTROLLER, { socket: { carrier }, onStep, signal: stop.signal }).catch(() => {}));
    return { steps, bytes: link.forward.stats.bytes };
  }

  test.each([
    { rate: 9600, delay: 100, jitter: 100 },
    { rate: 16_000, delay: 500, jitter: 150, loss: 0.1 },
    { rate: 16_000, delay: 200, jitter: 20, back: { rate: 300 } },
    { rate: 16_000, delay: 2000 },
  ])('%j is not searched for a key-up', async (link) => {
    for (const seed of [1, 2, 3]) expect((await decide(link, seed)).steps).toEqual(['round trip', 'path MTU']);
  });

  test('whose jitter looks like held answers has no key-up all the same', async () => {
    const outcomes = [];
    for (let seed = 1; seed <= 12; seed++) outcomes.push(await decide({ rate: 2400, delay: 1000, jitter: 1000 }, seed));
    expect(outcomes.some(({ steps }) => steps.includes('key-up'))).toBe(true);
    expect(outcomes.map(({ steps }) => steps.at(-1))).toEqual(outcomes.map(() => 'path MTU'));
  });

  test('that keeps gaps is known by a few packets', async () => {
    expect((await decide({ profile: 'satcom' }, 1)).bytes).toBeLessThan(2000);
  });
});

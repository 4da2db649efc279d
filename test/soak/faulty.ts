import fc from 'fast-check';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { seededTest } from './seeds.js';

/* Tests that fail at known seeds, for the soak's own test to find. */

describe('a schedule', () => {
  seededTest("that can't take a multiple of 3", [], (seed) => expect(seed % 3).not.toBe(0));

  seededTest('that throws from a timer', [], async (seed) => {
    if (seed !== 7) return;
    setTimeout(() => expect.fail('nobody catches this'));
    await sleep(1);
  });
});

const anyId = fc.noBias(fc.noShrink(fc.uuid()));
const [atSeed5, atSeed8] = [5, 8].map((seed) => fc.sample(anyId, { seed, numRuns: 1 })[0]);

test('a property', () =>
  fc.assert(
    fc.property(anyId, (id) => id !== atSeed5),
    { seed: 1 },
  ));

test('a property that waits', () =>
  fc.assert(
    fc.asyncProperty(anyId, async (id) => id !== atSeed8),
    { seed: 1 },
  ));

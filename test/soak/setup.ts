import { beforeEach, inject, TestRunner, vi } from 'vitest';
import { seedsFrom } from './seeds.js';

/* The soak runs this before each file. It chooses the tests, and has fast-check try the soak's seeds. */

const CASES_PER_SEED = 10;
const { first, count, only } = inject('soak');
let hasProperties = false;

beforeEach(({ task, skip }) => {
  const seeded = task.meta.seed !== undefined;
  skip(!(seeded || hasProperties) || !(seeded ? task.suite : task).fullName.includes(only));
});

vi.mock('fast-check', async (original) => {
  const fc = await original<typeof import('fast-check')>();
  hasProperties = true;

  function assert(property, parameters) {
    const record = (TestRunner.getCurrentTest().meta.properties ??= { runs: 0, failures: [] });
    const seeds = seedsFrom(first, count);
    record.runs += count;
    const check = (seed: number) => {
      const fail = ({ message, cause }) => record.failures.push({ seed, message: `${message}\n${cause?.stack ?? ''}` });
      try {
        return fc.assert(property, { ...parameters, seed, numRuns: CASES_PER_SEED, examples: [] })?.catch(fail);
      } catch (error) {
        return void fail(error);
      }
    };
    if (!property.isAsync()) return seeds.forEach(check);
    return seeds.reduce((before, seed) => before.then(() => check(seed)), Promise.resolve());
  }

  return { ...fc, assert, default: { ...fc.default, assert } };
});

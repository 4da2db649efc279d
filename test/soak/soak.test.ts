import { spawnSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { planOf } from './arguments.js';

test.each([
  ['', { count: 1000, first: 0, only: '' }],
  ['--count 20 --seed 5000', { count: 20, first: 5000, only: '' }],
  ['20 5000 group', { count: 20, first: 5000, only: 'group' }],
  ['20 --only group', { count: 20, first: 0, only: 'group' }],
])('the soak understands "%s"', (line, plan) => {
  expect(planOf(line.split(' ').filter(Boolean))).toEqual(plan);
});

test.each([
  ['0', 'the count must be a whole number from 1 to'],
  ['--count many', 'not "many"'],
  ['1 1.5', 'the first seed must be a whole number from 0 to'],
  ['2 2147483647', 'from 1 to 1, not "2"'],
  ['--count 5 7', '--count would, which is given too'],
  ['1 2 group more', '"more" is one argument too many'],
  ['--seeds 5', "Unknown option '--seeds'"],
])('the soak refuses "%s"', (line, message) => {
  expect(() => planOf(line.split(' '))).toThrow(message);
});

test('the soak notices a flag that npm has kept', () => {
  expect(() => planOf(['7'], { npm_config_seed: 'true' })).toThrow('put -- before it');
});

test('the soak goes on after a failure, and says how to repeat each', () => {
  const program = `
    import { soak } from './test/soak/soak.ts';
    process.exitCode = await soak(['test/soak/faulty.ts'], { first: 5, count: 5, only: '' });`;
  const args = ['--import', 'tsx', '--input-type=module', '--eval', program];
  const cwd = new URL('../../', import.meta.url);
  const { status, stdout } = spawnSync(process.execPath, args, { cwd, encoding: 'utf8', timeout: 100_000 });
  const repeat = (seed, name) => `npm run test:soak -- --count 1 --seed ${seed} --only 'test/soak/faulty.ts > ${name}'`;
  expect(stdout.trim().split('\n').slice(-6)).toEqual([
    '20 runs, 5 failed',
    repeat(6, "a schedule > that can'\\''t take a multiple of 3"),
    repeat(9, "a schedule > that can'\\''t take a multiple of 3"),
    repeat(5, 'a property'),
    repeat(8, 'a property that waits'),
    "npm run test:soak -- --count 1 --seed 7 --only 'test/soak/faulty.ts'",
  ]);
  expect(status).toBe(1);
});

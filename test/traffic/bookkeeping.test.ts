import fc from 'fast-check';
import { expect, test } from 'vitest';
import { RoundTrips } from '../../src/traffic/controller/round-trips.js';
import { SeenWindow } from '../../src/traffic/controller/seen-window.js';
import { MAX_POINTS, Timeline } from '../../src/traffic/report/timeline.js';
import { roundTripOf } from '../../src/traffic/wire/round-trip-code.js';
import { ControllerClock } from '../../src/traffic/worker/controller-clock.js';

test('within its window, SeenWindow agrees with a set', () => {
  fc.assert(
    fc.property(fc.array(fc.nat(200), { size: 'large' }), (numbers) => {
      const [window, seen] = [new SeenWindow(64), new Set()];
      for (const number of numbers) {
        const fresh = !seen.has(number) || number < window.next - 64;
        expect(window.add(number)).toBe(fresh);
        seen.add(number);
      }
    }),
    { seed: 1 },
  );
});

test('percentiles are right to a percent', () => {
  const roundTrips = new RoundTrips();
  expect(roundTrips.percentile(0.5)).toBe(0);
  for (let time = 1000; time > 0; time--) roundTrips.add(time);
  for (const [share, time] of [
    [0, 1],
    [0.5, 500],
    [0.99, 990],
    [1, 1000],
  ]) {
    expect(roundTripOf(roundTrips.percentile(share)) / time).toBeCloseTo(1, 2);
  }
});

test('a long timeline keeps to its limit, its bytes and its outage', () => {
  const timeline = new Timeline();
  for (let step = 1; step <= 100_000; step++) {
    timeline.add({ end: step * 10 + (step > 50_000 ? 60_000 : 0), bytes: 100, messages: 1, roundTrips: 5, longest: 5 });
  }
  const points = timeline.points();
  const bits = points.map(({ time, goodput }, at) => (goodput * (time - (points[at - 1]?.time ?? 0))) / 1000);
  expect(points.length).toBeLessThanOrEqual(MAX_POINTS);
  expect(bits.reduce((sum, each) => sum + each)).toBeCloseTo(80e6);
  expect(points.filter(({ goodput }) => goodput < 10_000)).toHaveLength(1);
  expect(Math.max(...points.map(({ goodput }) => goodput))).toBeCloseTo(80_000);
});

test('one slow tally does not set the clock back, and drift is followed', () => {
  const clock = new ControllerClock();
  clock.read(0, 5000);
  clock.read(100_000, 9000);
  expect(clock.stamp(9000)).toBe(400_000);
  clock.read(9_999_000, 105_000);
  expect(clock.stamp(105_000)).toBe(9_999_000);
  expect(clock.stamp(105_000 + 2 ** 32 / 100)).toBe(9_999_000);
});

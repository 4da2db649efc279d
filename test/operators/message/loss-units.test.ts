import { expect, test } from 'vitest';
import { PathModel } from '../../../operators/message/control/path-model.js';
import { BlackHoleDetector } from '../../../operators/message/sender/black-hole.js';
import { SizeTrial } from '../../../operators/message/sender/size-trial.js';

test('the capacity stands while only probes arrive', () => {
  const path = new PathModel(512, { rate: 16_000, loss: 0 });
  for (let round = 1; round <= 20; round++) {
    const sentAt = round * 2000;
    path.read({ sentAt, size: 40, sentTotal: round * 4000, pauses: 0, pace: 2 }, (sentAt + 500) * 10, 1000);
    path.endRound();
  }
  expect(path.capacity).toBe(2);
});

test.each([
  ['alone on the link', 40, 1, false, 1],
  ['among collisions', 40, 1, true, 4],
  ['behind a full queue, until the deadline', 40, 7, false, 7],
  ['behind a full queue that nearly that size has passed', 509, 7, false, 24],
])('the trials that convict a size %s', (_, passed, slowness, isContended, expected) => {
  const detector = new BlackHoleDetector();
  detector.arrived(passed);
  let trials = 1;
  while (!detector.convicts(512, slowness, trials * 100_000, 600_000, isContended)) trials++;
  expect(trials).toBe(expected);
});

test.each([
  [[], true],
  [[3], false],
])('a trial that loses the small probes %j is clean: %s', (lost, isClean) => {
  const trial = new SizeTrial(512, 40, 40);
  const stamps = trial.sizes.map((size) => ({ size }));
  trial.sent(stamps);
  stamps.forEach((stamp, index) => trial.settled(stamp, index === 0 || lost.includes(index)));
  expect([trial.proven, trial.isClean]).toEqual([true, isClean]);
});

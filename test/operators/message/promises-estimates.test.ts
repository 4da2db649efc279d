import { describe, expect, test } from 'vitest';
import { LossEstimate } from '../../../operators/message/control/loss-estimate.js';
import { RateControl } from '../../../operators/message/control/rate-control.js';

const MTU = 500;

/** Gives the function that plays one round on a path with no queue: 10 packets in 500 ms, which is 80 kbit/s. */
function roundsOf(control: RateControl, arriving = 10) {
  let now = 0;
  return () => {
    let stamp;
    for (let packet = 10; packet > 0; packet--) {
      stamp = control.sent(MTU, (now += 50), false);
      if (packet <= arriving) control.settled(stamp, false, Infinity);
    }
    control.acknowledged(stamp, (now + 10) * 10, 20, now + 20);
  };
}

function cruising(hints: object): RateControl {
  return Object.assign(new RateControl(MTU, { delay: 10, ...hints }), { phase: 'cruise' });
}

/** How many rounds it takes until `done`, or 30. */
function roundsUntil(control: RateControl, done: () => boolean): number {
  const play = roundsOf(control);
  let rounds = 0;
  for (; !done() && rounds < 30; rounds++) play();
  return rounds;
}

describe('the capacity', () => {
  test('is the best rate of the last 8 rounds', () => {
    const control = cruising({ rate: 100_000 });
    expect(roundsUntil(control, () => control.path.capacity * 8000 < 90_000)).toBe(9);
  });

  test('counts what is lost at random as carried', () => {
    const control = new RateControl(MTU, { loss: 0.2 });
    const play = roundsOf(control, 8);
    for (let round = 0; round < 2; round++) play();
    expect(control.path.capacity * 8000).toBeCloseTo(80_000, -3);
  });
});

test('the search ends when growth stops, though nothing is queued or lost', () => {
  const control = new RateControl(MTU, {});
  expect(roundsUntil(control, () => control.phase !== 'search')).toBeLessThan(8);
});

test('a sender with less than half of the link probes twice as often', () => {
  const roundsWith = (peak: number) => {
    const control = cruising({ rate: peak });
    control.path.assumePeak();
    control.path.setCapacity(10);
    // The first round has nothing before it to be measured against.
    return roundsUntil(control, () => control.phase === 'probe') - 1;
  };
  expect([roundsWith(80_000), roundsWith(200_000)]).toEqual([6, 3]);
});

test('jitter adds to the cushion', () => {
  const sendAt = (jitter: number) => Object.assign(cruising({ rate: 80_000, jitter }), { freeAt: 1000 }).sendAt(false);
  expect(sendAt(0) - sendAt(20)).toBeGreaterThanOrEqual(20);
});

test.each([
  [56, false],
  [66, true],
])('where chance loses 40 ± 6 packets of 400, whether %i are congestion is %s', (lost, congested) => {
  const loss = new LossEstimate(0.1);
  for (let index = 0; index < 400; index++)
    loss.add({ sentTotal: index * MTU, size: MTU }, index % 2 === 0 && index < 2 * lost, false, true);
  expect(loss.congested).toBe(congested);
});

import { from, VirtualTimeScheduler } from 'rxjs';
import { describe, expect, test } from 'vitest';
import { MAX_DURATION } from '../../../operators/core/checks.js';
import { Alarm } from '../../../operators/core/clock.js';
import { emulateLink, fragment, pace, reassemble, reorder } from '../../../operators/index.js';
import { ALPHA, marbles } from '../datagram/support.js';

test('operators that are given no scheduler run in virtual time inside TestScheduler.run', () => {
  const scheduler = marbles();
  const arrivals = [];
  scheduler.run(() => {
    from([0, 1].map((n) => ({ data: Buffer.alloc(479, n), address: ALPHA })))
      .pipe(fragment({ firstId: 0 }), pace({ rate: 4096 }), emulateLink({ delay: 100 }), reassemble(), reorder())
      .subscribe(({ id }) => arrivals.push([id, scheduler.now()]));
  });
  expect(arrivals).toEqual([
    [0, 100],
    [1, 1100],
  ]);
});

describe('an alarm', () => {
  test.each([
    ['rings once at its deadline', [10], [10]],
    ['can be moved later', [10, 30], [30]],
    ['can be moved earlier', [30, 10], [10]],
    ['can be cancelled', [10, Infinity], []],
    ['rings at once for a deadline that has passed', [-5], [0]],
    ['waits longer than one timer can', [3 * MAX_DURATION], [3 * MAX_DURATION]],
  ])('%s', (_, deadlines, expected) => {
    const scheduler = new VirtualTimeScheduler();
    const rings = [];
    const alarm = new Alarm(scheduler, () => rings.push(scheduler.now()));
    for (const deadline of deadlines) alarm.set(deadline);
    scheduler.flush();
    expect(rings).toEqual(expected);
  });

  test('can be set again as it rings', () => {
    const scheduler = new VirtualTimeScheduler();
    const rings = [];
    const alarm = new Alarm(scheduler, () => rings.push(scheduler.now()) < 3 && alarm.set(scheduler.now() + 5));
    alarm.set(1);
    scheduler.flush();
    expect(rings).toEqual([1, 6, 11]);
  });
});

import fc from 'fast-check';
import { from, mergeMap, Subject, timer, map, VirtualTimeScheduler } from 'rxjs';
import { expect, test } from 'vitest';
import { pace, QueueFullError } from '../../../operators/index.js';
import { ALPHA, marbles } from './support.js';

/** At this rate a 100-byte IP packet takes 4 ms. */
const rate = 200_000;
const sized = (name: string, size = 72, address = ALPHA) => ({ data: Buffer.alloc(size, name), address });
const values = { a: sized('a'), b: sized('b'), c: sized('c'), d: sized('d'), v: sized('v', 152, ['fd00::1', 1]) };

test.each([
  ['spaces a burst, and completes after it', '-(abc|)', '-a---b---(c|)'],
  ['does not delay a packet that finds the link idle', 'a-----b----c|', 'a-----b----c|'],
  ['earns no burst by idling', 'a---------------(bcd)', 'a---------------b---c---d'],
  ['counts the larger header of IPv6', '(va)', 'v-------a'],
  ['passes an error on at once', '(abc)#', 'a---b#'],
])('%s', (_, source, result) => {
  const scheduler = marbles();
  scheduler.run(({ cold, expectObservable }) => {
    expectObservable(cold(source, values).pipe(pace({ rate, scheduler }))).toBe(result, values);
  });
});

test('unsubscribing releases the source and the timer', () => {
  const scheduler = marbles();
  scheduler.run(({ cold, expectObservable, expectSubscriptions }) => {
    const source = cold('(abcd)', values);
    expectObservable(source.pipe(pace({ rate, scheduler })), '^----!').toBe('a---b', values);
    expectSubscriptions(source.subscriptions).toBe('^----!');
  });
  expect(scheduler.now()).toBe(5);
});

test('a full queue is an error, or with onDrop drops the newest', () => {
  const scheduler = marbles();
  const dropped = [];
  scheduler.run(({ cold, expectObservable }) => {
    const source = cold('abcd|', values);
    const options = { rate, scheduler, maxQueuedBytes: 200 };
    const full = new QueueFullError('more than 200 bytes are waiting to be paced at 200000 bit/s');
    expectObservable(source.pipe(pace(options))).toBe('a--#', values, full);
    expectObservable(source.pipe(pace({ ...options, onDrop: (one) => dropped.push(one) }))).toBe(
      'a---b---(c|)',
      values,
    );
  });
  expect(dropped).toEqual([values.d]);
});

test('each packet leaves in order, as soon as it has come and the one before has had its time', () => {
  fc.assert(
    fc.property(fc.array(fc.tuple(fc.nat(200), fc.nat(1400))), fc.integer({ min: 1000, max: 1e7 }), (offers, rate) => {
      offers.sort(([a], [b]) => a - b);
      const scheduler = new VirtualTimeScheduler();
      const left = [];
      from(offers)
        .pipe(
          mergeMap(([at, size]) => timer(at, scheduler).pipe(map(() => sized('x', size)))),
          pace({ rate, scheduler }),
        )
        .subscribe(({ data }) => left.push([scheduler.now(), data.length]));
      scheduler.flush();
      let free = 0;
      const expected = offers.map(([at, size]) => {
        const start = Math.max(at, free);
        free = start + ((size + 28) * 8000) / rate;
        return [expect.closeTo(start, 5), size];
      });
      expect(left).toEqual(expected);
    }),
    { seed: 8 },
  );
});

test('coarse timers do not lower a high rate, even for a source that offers one packet at a time', () => {
  const clock = new VirtualTimeScheduler();
  const scheduler = { now: () => clock.now(), schedule: (work, delay) => clock.schedule(work, Math.ceil(delay) + 1) };
  const source = new Subject<typeof values.a>();
  let sent = 0;
  source.pipe(pace({ rate: 80e6, scheduler })).subscribe(() => {
    if (++sent < 10_000) clock.schedule(() => source.next(values.a));
  });
  source.next(values.a);
  clock.flush();
  expect(sent).toBe(10_000);
  expect(clock.now()).toBeGreaterThanOrEqual(99);
  expect(clock.now()).toBeLessThanOrEqual(103);
});

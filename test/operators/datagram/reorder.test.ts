import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { reorder, seededRandom } from '../../../operators/index.js';
import { BRAVO, marbles, through, whole } from './support.js';

const numbered = Object.fromEntries(Array.from({ length: 10 }, (_, id) => [id, whole(id, `old ${id}`)]));
const values = {
  ...numbered,
  a: whole(0, 'new 0'),
  b: whole(1, 'new 1'),
  x: whole(0, 'x', BRAVO),
  y: whole(1, 'y', BRAVO),
  z: whole(2, 'z', BRAVO),
};

test.each([
  ['passes datagrams that are in order at once', '-0-1-2-|', '-0-1-2-|', []],
  ['holds a datagram until the gap fills', '0-2-1----3|', '0---(12)-3|', []],
  ['gives a gap up after maxDelay, and drops what then comes for it', '0-2-------1-3|', '0------2----3|', ['late']],
  ['gives each held datagram its own time', '0-2-4------|', '0------2-4-|', []],
  ['gives a gap up when the window is full', '0-2345-------|', '0----(2345)--|', []],
  ['drops duplicates, emitted or held', '0-0-221----|', '0-----(12)-|', ['duplicate', 'duplicate']],
  ['does not hold one sender for another', '0x2y--1----|', '0x-y--(12)-|', []],
  ['times each sender apart', '0x2-z-------|', '0x-----2-z--|', []],
  ['emits what is held on completion', '0-3-2|', '0----(23|)', []],
  ['passes an error on at once', '0-2#', '0--#', []],
  ['recovers when a sender restarts at 0 with other data', '012-ab|', '012-ab|', []],
  ['recovers when it restarts at 0 with the same data', '012345-01---2|', '012345--(01)2|', []],
  ['takes a lone repeat of id 0 for a duplicate', '012345-0-6|', '012345---6|', ['duplicate']],
  ['recovers when the same comes again after a long pause', '01 11s 01|', '01 11s 01|', []],
])('%s', (_, source, result, reasons) => {
  const scheduler = marbles();
  const dropped = [];
  scheduler.run(({ cold, expectObservable }) => {
    const operator = reorder({ window: 3, maxDelay: 5, scheduler, onDrop: (_, reason) => dropped.push(reason) });
    expectObservable(cold(source, values).pipe(operator)).toBe(result, values);
  });
  expect(dropped).toEqual(reasons);
});

test('a datagram that the first one overtook is not lost, unless holdFirst is off', () => {
  const scheduler = marbles();
  scheduler.run(({ cold, expectObservable }) => {
    const source = cold('1-0------2|', values);
    expectObservable(source.pipe(reorder({ maxDelay: 5, holdFirst: false, scheduler }))).toBe('1--------2|', values);
    expectObservable(source.pipe(reorder({ maxDelay: 5, scheduler }))).toBe('-----(01)2|', values);
  });
});

test('unsubscribing releases the source and the timer', () => {
  const scheduler = marbles();
  scheduler.run(({ cold, expectObservable, expectSubscriptions }) => {
    const source = cold('0-2-1', values);
    expectObservable(source.pipe(reorder({ scheduler })), '^--!').toBe('0', values);
    expectSubscriptions(source.subscriptions).toBe('^--!');
  });
  expect(scheduler.now()).toBe(3);
});

describe('ids', () => {
  const order = (ids, options = {}) =>
    through(
      ids.map((id) => whole(id, String(id))),
      reorder(options),
    ).map(({ id }) => id);

  test('may jump either way when a sender restarts at a random one', () => {
    expect(order([50_000, 50_002, 7000, 7002, 7001, 9e7, 9e7 + 1])).toEqual([
      50_000,
      50_002,
      7000,
      7001,
      7002,
      9e7,
      9e7 + 1,
    ]);
  });

  test('shuffled within the window and repeated come out once each and in order, also across the wrap', () => {
    fc.assert(
      fc.property(
        fc.constantFrom(0, 1234, 2 ** 28 - 40),
        fc.integer({ min: 1, max: 20 }),
        fc.integer(),
        (first, window, seed) => {
          const random = seededRandom(seed);
          const ids = Array.from({ length: 100 }, (_, n) => (first + n) % 2 ** 28);
          const arrivals = ids
            .flatMap((id, n) =>
              Array.from({ length: random() < 0.3 ? 2 : 1 }, () => ({ id, at: n + random() * window })),
            )
            .sort((a, b) => a.at - b.at);
          expect(order([...(first === 0 ? [0] : []), ...arrivals.map(({ id }) => id)], { window })).toEqual(ids);
        },
      ),
      { seed: 6, numRuns: 100 },
    );
  });

  test('in any order come out rising, and each is emitted or reported', () => {
    fc.assert(
      fc.property(fc.array(fc.integer({ min: 1, max: 60 })), fc.nat(8), (ids, window) => {
        let dropped = 0;
        const emitted = order(ids, { window, onDrop: () => dropped++ });
        expect(emitted).toEqual([...new Set(emitted)].sort((a, b) => a - b));
        expect(emitted.length + dropped).toBe(ids.length);
      }),
      { seed: 7, numRuns: 100 },
    );
  });
});

test('beyond maxSenders the quietest is flushed and forgotten', () => {
  const { 0: first, 2: held, x } = values;
  expect(through([first, held, x, first], reorder({ maxSenders: 1 }))).toEqual([first, held, x, first]);
});

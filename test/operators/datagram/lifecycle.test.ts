import { Observable, take } from 'rxjs';
import { describe, expect, test } from 'vitest';
import { deframe, fragment, frame, pace, reassemble, reorder } from '../../../operators/index.js';
import { ALPHA, marbles, packet, through, whole } from './support.js';

const operators = {
  fragment: () => fragment(),
  reassemble: (scheduler) => reassemble({ scheduler }),
  reorder: (scheduler) => reorder({ scheduler }),
  pace: (scheduler) => pace({ rate: Infinity, scheduler }),
};

describe.each(Object.entries(operators))('%s', (_, create) => {
  test.each([
    ['an empty source', '---|', '^--!'],
    ['a silent source', '----', '^---'],
    ['an error', '---#', '^--!'],
  ])('mirrors %s', (_, diagram, subscription) => {
    const scheduler = marbles();
    scheduler.run(({ cold, expectObservable, expectSubscriptions }) => {
      const source = cold<never>(diagram);
      expectObservable(source.pipe(create(scheduler))).toBe(diagram);
      expectSubscriptions(source.subscriptions).toBe(subscription);
    });
  });

  test('stops a synchronous source when its subscriber leaves', () => {
    let emitted = 0;
    const source = new Observable((subscriber) => {
      for (; emitted < 100 && !subscriber.closed; emitted++)
        subscriber.next({ ...packet(emitted, 0, true, 'x'), id: emitted });
    });
    source.pipe(create(marbles()), take(3)).subscribe();
    expect(emitted).toBe(3);
  });
});

test.each([
  [() => fragment({ mtu: 63 }), /mtu must be an integer from 64 to 65535/],
  [() => fragment({ mtu: 80, overhead: 28 }), /from 92/],
  [() => fragment({ firstId: 2 ** 28 }), /firstId/],
  [() => reassemble({ timeout: 0 }), /timeout must be from 1/],
  [() => reassemble({ maxBytes: NaN }), /maxBytes/],
  [() => reorder({ window: -1 }), /window/],
  [() => reorder({ maxDelay: Infinity }), /maxDelay/],
  ...[fragment, pace, reassemble, reorder, frame, deframe].map((operator) => [
    () => operator(256),
    /an object, not 256/,
  ]),
  [() => pace({ rate: 0 }), /rate must be a number of bit\/s above 0/],
])('a bad option is refused at the call (%#)', (call, message) => {
  expect(call).toThrow(message);
});

test.each([[undefined], ['10.0.0.1:5005'], [['10.0.0.1']]])('fragment refuses a malformed address (%#)', (address) => {
  const datagrams = [ALPHA, address].map((address) => ({ data: 'x', address }));
  expect(() => through(datagrams, fragment())).toThrow(/must be/);
});

test('reassemble takes a packet that is a plain Uint8Array', () => {
  const data = new Uint8Array(packet(7, 0, true, 'plain').data);
  expect(through([{ data, address: ALPHA }], reassemble())).toEqual([whole(7, 'plain')]);
});

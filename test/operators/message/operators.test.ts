import { delay, from, map, of, share, Subject, VirtualTimeScheduler } from 'rxjs';
import { TestScheduler } from 'rxjs/testing';
import { describe, expect, test } from 'vitest';
import {
  decodePackets,
  emulateLink,
  encodePackets,
  receiveMessages,
  seededRandom,
  sendMessages,
} from '../../../operators/index.js';
import { seededBytes } from '../../support/worlds.js';

const address = ['10.0.0.2', 7000] as const;
const marbles = (body) => () => {
  const scheduler = new TestScheduler((actual, expected) => expect(actual).toEqual(expected));
  scheduler.run((helpers) => body(helpers, scheduler));
};
const wholePath = (scheduler) => (source) =>
  source.pipe(
    map((data: string) => ({ data, address, delivery: 'best-effort' })),
    sendMessages({ scheduler }),
    encodePackets(),
    decodePackets(),
    receiveMessages({ scheduler }),
    map(({ data }) => data.toString()),
  );

describe('the four operators in a row', () => {
  test.each([
    ['values', '-a--b-|', '^-----!'],
    ['empty', '---|', '^--!'],
    ['never', '----', '^---'],
    ['an error', '-a-#', '^--!'],
  ])('pass on %s', (_, diagram, subscription) =>
    marbles(({ cold, expectObservable, expectSubscriptions }, scheduler) => {
      const source = cold(diagram);
      expectObservable(source.pipe(wholePath(scheduler))).toBe(diagram);
      expectSubscriptions(source.subscriptions).toBe(subscription);
    })(),
  );

  test(
    'take a synchronous source',
    marbles(({ expectObservable }, scheduler) => {
      expectObservable(of('a', 'b').pipe(wholePath(scheduler))).toBe('(ab|)');
    }),
  );
});

test(
  'unsubscribing fails what is unsettled and stops every timer',
  marbles(({ cold, expectObservable, expectSubscriptions, flush }, scheduler) => {
    const errors = [];
    const [source, feedback$] = [
      cold('-a', { a: { data: 'a', address, onSettled: (error) => errors.push(error.name) } }),
      cold('-'),
    ];
    expectObservable(
      source.pipe(
        sendMessages({ scheduler, feedback$ }),
        map(({ type }) => type),
      ),
      '---!',
    ).toBe('-o', { o: 'opening' });
    for (const { subscriptions } of [source, feedback$]) expectSubscriptions(subscriptions).toBe('^--!');
    flush();
    expect([errors, scheduler.now()]).toEqual([['MessageAbandonedError'], 3]);
  }),
);

test.each([
  ['a lossy link', (scheduler, seed) => emulateLink({ profile: 'cnr', loss: 0.2, seed, scheduler })],
  ['a plain delay', (scheduler) => delay(5, scheduler)],
  ['no delay at all', () => (source) => source],
])('with no socket, they carry assured messages over %s and then complete', (_, link) => {
  const scheduler = new VirtualTimeScheduler();
  const options = { scheduler, random: seededRandom(1) };
  const replies$ = new Subject();
  const feedback$ = replies$.pipe(encodePackets(), link(scheduler, 2), decodePackets(), share());
  const all = [seededBytes(20_000), Buffer.from('after')];
  const log = [];
  from(all.map((data) => ({ data, address })))
    .pipe(
      sendMessages({ ...options, feedback$ }),
      encodePackets(),
      link(scheduler, 1),
      decodePackets(),
      receiveMessages({ ...options, reply: (packet) => replies$.next(packet) }),
    )
    .subscribe({ next: ({ data }) => log.push(data), complete: () => log.push('complete') });
  scheduler.flush();
  expect(log).toEqual([...all, 'complete']);
});

test('options are checked at the call', () => {
  expect(() => sendMessages({ expect: { loss: 5 } })).toThrow(/expect.loss must be a number from 0 to 1/);
  expect(() => receiveMessages({ mtu: 64 })).toThrow(/mtu must be an integer from 128/);
  expect(() => encodePackets({ priorityTos: { bulk: -1 } })).toThrow(/priorityTos.bulk/);
});

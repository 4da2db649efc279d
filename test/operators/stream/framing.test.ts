import fc from 'fast-check';
import { from, lastValueFrom, map, Observable, take, toArray } from 'rxjs';
import { TestScheduler } from 'rxjs/testing';
import { describe, expect, test } from 'vitest';
import { TooLargeError } from '../../../operators/core/errors.js';
import { deframe, frame, FramingError } from '../../../operators/stream/index.js';

const hex = (text) => Buffer.from(text, 'hex');
const through = (items, ...operators) => lastValueFrom(from(items).pipe(...operators, toArray()));

/** Checks an operator's output and its subscription against marbles. */
function marbles(operator, { source, values, expected, results, error, subscribed, unsubscribe }) {
  new TestScheduler((actual, wanted) => expect(actual).toEqual(wanted)).run((helpers) => {
    const source$ = helpers.cold(source, values);
    helpers.expectObservable(source$.pipe(operator), unsubscribe).toBe(expected, results, error);
    helpers.expectSubscriptions(source$.subscriptions).toBe(subscribed);
  });
}

describe.each([
  ['frame', frame],
  ['deframe', deframe],
])('%s', (_, operator) => {
  test.each([
    ['empty', { source: '--|', expected: '--|', subscribed: '^-!' }],
    ['never', { source: '-', expected: '-', subscribed: '^' }],
    ['an error', { source: '--#', expected: '--#', subscribed: '^-!' }],
    ['an early unsubscription', { source: '----|', expected: '--', subscribed: '^-!', unsubscribe: '--!' }],
  ])('passes on %s', (_, diagram) => marbles(operator(), diagram));

  test('stops a synchronous source', async () => {
    let emitted = 0;
    const source$ = new Observable((subscriber) => {
      for (; !subscriber.closed && emitted < 9; emitted++) subscriber.next(hex('0141'));
    });
    await lastValueFrom(source$.pipe(operator(), take(2)));
    expect(emitted).toBe(2);
  });

  test('checks its limit at the call', () => {
    expect(() => operator({ maxSize: -1 })).toThrow(/maxSize must be an integer from 0 to 1073741824/);
  });
});

test('frame prefixes each message, and errors on one over the limit', () => {
  marbles(frame({ maxSize: 2 }), {
    source: '  -a-b-c-a|',
    expected: '-x-y-#',
    subscribed: '^----!',
    values: { a: 'å', b: new Uint8Array(), c: 'abc' },
    results: { x: hex('02c3a5'), y: hex('00') },
    error: new TooLargeError('a frame', 3, 2),
  });
});

test.each([
  [127, '7f'],
  [128, '8001'],
  [16_383, 'ff7f'],
  [16_384, '808001'],
  [2 ** 21, '80808001'],
])('a frame of %i bytes has the prefix %s', async (size, prefix) => {
  const [framed] = await through([Buffer.alloc(size)], frame());
  expect(framed.subarray(0, framed.length - size).toString('hex')).toBe(prefix);
});

test('deframe emits each message with its last byte', () => {
  marbles(deframe(), {
    source: '  -a-b----c|',
    expected: '---(xy)-z|',
    subscribed: '^--------!',
    values: { a: hex('0201'), b: hex('020001'), c: hex('03') },
    results: { x: hex('0102'), y: hex(''), z: hex('03') },
  });
});

test('deframe delivers what came before an oversized frame, and does not wait for its body', () => {
  marbles(deframe({ maxSize: 4 }), {
    source: '  -a---|',
    expected: '-(x#)',
    subscribed: '^!',
    values: { a: hex('010905') },
    results: { x: hex('09') },
    error: new TooLargeError('a frame', 5, 4),
  });
});

test.each([
  ['0501', /after 1 of a frame's 5 bytes/],
  ['80', /in a frame's length/],
  ['808080808080', /runs past 5 bytes/],
])('deframe does not take %s for a whole stream', async (bytes, message) => {
  const result = through([hex(bytes)], deframe());
  await expect(result).rejects.toThrow(FramingError);
  await expect(result).rejects.toThrow(message);
});

test('deframe keeps its state per subscription, and no hold on a chunk', async () => {
  const reused = Buffer.alloc(1);
  const messages$ = from([2, 7, 8, 1]).pipe(
    map((byte) => reused.fill(byte)),
    deframe(),
    take(1),
  );
  expect([await lastValueFrom(messages$), await lastValueFrom(messages$)]).toEqual([hex('0708'), hex('0708')]);
});

test('no split of the stream loses, joins or changes a message', async () => {
  const size = fc.oneof(fc.nat(300), fc.constantFrom(16_383, 16_384, 65_536, 65_537, 200_000));
  const message = fc
    .tuple(size, fc.uint8Array({ minLength: 7, maxLength: 7 }))
    .map(([n, fill]) => Buffer.alloc(n, fill));
  const cuts = fc.array(fc.oneof(fc.nat(3), fc.nat(100_000)), { maxLength: 40, size: 'max' });
  const property = fc.asyncProperty(fc.array(message), cuts, async (messages, lengths) => {
    const stream = Buffer.concat(await through(messages, frame()));
    let offset = 0;
    const chunks = [...lengths, Infinity].map((length) => stream.subarray(offset, (offset += length)));
    const found = await through(chunks, deframe());
    expect(found.map((each, index) => each.equals(messages[index]))).toEqual(messages.map(() => true));
  });
  await fc.assert(property, { seed: 1 });
});

test('arbitrary bytes give frames within the limit or a named error', async () => {
  const property = fc.asyncProperty(fc.array(fc.uint8Array()), async (chunks) => {
    await through(chunks, deframe({ maxSize: 20 })).then(
      (found) => expect(found.every(({ length }) => length <= 20)).toBe(true),
      (error) => expect(['FramingError', 'TooLargeError']).toContain(error.name),
    );
  });
  await fc.assert(property, { seed: 1, numRuns: 500 });
});

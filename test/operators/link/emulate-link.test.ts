import { from, map, range, VirtualTimeScheduler } from 'rxjs';
import { TestScheduler } from 'rxjs/testing';
import { expect, test } from 'vitest';
import { emulateLink, fragment, pace, reassemble, type Datagram } from '../../../operators/index.js';

/** 100 IP bytes, which take 2 ms at 400 kbit/s. */
const packet = (name: string, host = '10.0.0.2'): Datagram => ({ data: Buffer.alloc(72, name), address: [host, 1] });
const values = { a: packet('a'), b: packet('b'), c: packet('c'), v: packet('v', 'fd00::2') };
const link = { rate: 400_000, delay: 3 };

test.each([
  ['queues, then delays', link, '(ab)----c|', '-----a-b-----(c|)', '^--------!'],
  ['completes at once when nothing is in flight', link, 'a-------|', '-----a--|', '^-------!'],
  ['passes an empty source', link, '--|', '--|', '^-!'],
  ['passes a source that never ends', link, 'a-', '-----a-', '^-'],
  ['passes an error without waiting', link, 'a-#', '--#', '^-!'],
  ['counts IPv6 headers', { rate: 160_000 }, 'v|', '------(v|)', '^!'],
  ['counts outages from the subscription', { outages: [{ start: 1, duration: 2 }] }, 'a-b-c-|', 'a---c-|', '^-----!'],
])('emulateLink %s', (_, options, input, output, subscription) => {
  const scheduler = new TestScheduler((actual, expected) => expect(actual).toEqual(expected));
  scheduler.run(({ cold, expectObservable, expectSubscriptions }) => {
    const source = cold(input, values);
    expectObservable(source.pipe(emulateLink({ ...options, scheduler }))).toBe(output, values);
    expectSubscriptions(source.subscriptions).toBe(subscription);
  });
});

test('unsubscribing leaves no timer behind', () => {
  const scheduler = new VirtualTimeScheduler();
  const subscription = from([values.a])
    .pipe(emulateLink({ ...link, scheduler }))
    .subscribe();
  expect(scheduler.actions).toHaveLength(1);
  subscription.unsubscribe();
  expect(scheduler.actions).toHaveLength(0);
});

function survivors(seed: number) {
  const scheduler = new VirtualTimeScheduler();
  const [arrived, dropped]: number[][] = [[], []];
  range(200)
    .pipe(
      map((index) => ({ ...values.a, index })),
      emulateLink({ loss: 0.3, seed, scheduler, onDrop: ({ index }) => dropped.push(index) }),
    )
    .subscribe(({ index }) => arrived.push(index));
  scheduler.flush();
  expect(new Set([...arrived, ...dropped]).size).toBe(200);
  return arrived;
}

test('a seed repeats its losses, and onDrop hears of each', () => {
  expect(survivors(1)).toEqual(survivors(1));
  expect(survivors(1)).not.toEqual(survivors(2));
});

test('a link with no rate does not hold packets without limit', () => {
  const scheduler = new VirtualTimeScheduler();
  const large = { ...values.a, data: Buffer.alloc(60_000) };
  const reasons: string[] = [];
  range(5000)
    .pipe(
      map(() => large),
      emulateLink({ delay: 1000, scheduler, onDrop: (_, reason) => reasons.push(reason) }),
    )
    .subscribe();
  expect(new Set(reasons)).toEqual(new Set(['overflowed']));
  expect((5000 - reasons.length) * 60_000).toBeLessThan(256 * 2 ** 20);
});

test('wrong options are refused at the call', () => {
  expect(() => emulateLink({ loss: 5 })).toThrow('loss must be');
  expect(() => emulateLink({ seed: 0.5 })).toThrow('seed must be');
});

test.each([
  ['arrives when paced', 16_000, 1],
  ['overflows the queue when it is not', 1e9, 0],
])('the largest datagram over narrowband %s', (_, rate, count) => {
  const scheduler = new VirtualTimeScheduler();
  const sent = { ...values.a, data: Buffer.alloc(63_488, 'abcde') };
  const received: Buffer[] = [];
  from([sent])
    .pipe(
      fragment({ mtu: 512 }),
      pace({ rate, scheduler }),
      emulateLink({ profile: 'narrowband', seed: 1, scheduler }),
      reassemble({ timeout: 5000, scheduler }),
    )
    .subscribe(({ data }) => received.push(data));
  scheduler.flush();
  expect(received.map((data) => data.equals(sent.data))).toEqual(Array(count).fill(true));
});

test.each([
  [{ los: 0.5 }, 'unknown option los: did you mean loss?'],
  [{ sead: 1 }, 'did you mean seed?'],
  [{ bandwidth: 9600 }, 'the options are profile, rate,'],
  [{ outages: [{ start: 0, duration: 1, evry: 2 }] }, 'did you mean every?'],
  ['cnr', 'options must be an object'],
])('the slip %j does not pass for a perfect link', (options, message) => {
  expect(() => emulateLink(options)).toThrow(message);
});

import { expect, test } from 'vitest';
import { Destinations } from '../../src/carriers/destinations.js';

function setUp(bound = '::') {
  const lookups = [];
  const clock = { time: 0, now: () => clock.time, schedule: undefined };
  const resolver = {
    resolve: (host: string) => new Promise<string[]>((resolve, reject) => lookups.push({ host, resolve, reject })),
  };
  return { lookups, clock, destinations: new Destinations(resolver, [bound, 1], clock) };
}
const settled = () => new Promise(setImmediate);

test.each([
  ['10.0.0.1', '10.0.0.1'],
  ['::FFFF:10.0.0.1', '10.0.0.1'],
  ['FD00:0:0:0::1', 'fd00::1'],
  ['', '127.0.0.1'],
  ['::', '::1'],
])('%j is %s at once', (host, ip) => {
  expect(setUp().destinations.resolve([host, 7])).toEqual([ip, 7]);
});

test.each([
  ['::', '127.0.0.1'],
  ['0.0.0.0', '127.0.0.1'],
  ['::1', '::1'],
])('from %s, a name with both families is %s', async (bound, ip) => {
  const { destinations, lookups } = setUp(bound);
  const answer = destinations.resolve(['both', 7]);
  lookups[0].resolve(['::1', '127.0.0.1']);
  expect(await answer).toEqual([ip, 7]);
});

test('a family out of reach is refused with the remedy', () => {
  expect(() => setUp('0.0.0.0').destinations.resolve(['::1', 7])).toThrow("cannot reach [::1]:7: bind '::'");
});

test("answers come in the order asked for each host, and none waits for another's lookup", async () => {
  const { destinations, lookups } = setUp();
  const order = [];
  const ask = (host: string, n: number) => Promise.resolve(destinations.resolve([host, n])).then(() => order.push(n));
  ['slow', 'quick', '10.0.0.3', 'slow'].forEach((host, n) => ask(host, n + 1));
  lookups[1].resolve(['10.0.0.2']);
  await settled();
  expect(order).toEqual([3, 2]);
  lookups[0].resolve(['10.0.0.1']);
  // The address is known a few steps before the waiting calls have had it.
  for (let n = 5; n < 12; n++) await void ask('slow', n);
  await settled();
  expect(order).toEqual([3, 2, 1, 4, 5, 6, 7, 8, 9, 10, 11]);
  expect(destinations.resolve(['slow', 8])).toEqual(['10.0.0.1', 8]);
  expect(lookups).toHaveLength(2);
});

test('a failure is not remembered, and an old answer outlives a failed refresh', async () => {
  const { destinations, lookups, clock } = setUp();
  const ask = () => destinations.resolve(['peer', 7]);
  const failed = ask();
  lookups[0].reject(new Error('no server'));
  await expect(failed).rejects.toThrow('no server');
  ask();
  lookups[1].resolve(['10.0.0.1']);
  for (const refresh of [() => lookups[2].reject(new Error('no server')), () => lookups[3].resolve(['10.0.0.2'])]) {
    await settled();
    clock.time += 60_000;
    expect(ask()).toEqual(['10.0.0.1', 7]);
    refresh();
  }
  await settled();
  expect(ask()).toEqual(['10.0.0.2', 7]);
});

import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readHeader } from '../../../operators/datagram/wire.js';
import { fragment, seededRandom, TooLargeError } from '../../../operators/index.js';
import { ALPHA, BRAVO, marbles, packet, patterned, through } from './support.js';

const to = (data, address = ALPHA) => ({ data, address });
const shapes = (packets) => packets.map(({ data }) => [data.toString('hex', 0, 5), data.length]);

test('its packets are those of the Python middleware', () => {
  expect(shapes(through([to('Hello'), to(Buffer.alloc(1000))], fragment({ mtu: 512, firstId: 0 })))).toEqual([
    ['0008000000', 10],
    ['0010000000', 484],
    ['0110000000', 484],
    ['0218000000', 47],
  ]);
  expect(shapes(through([to('x'), to('')], fragment({ firstId: 2 ** 28 - 1 })))).toEqual([
    ['00f8ffffff', 6],
    ['0008000000', 5],
  ]);
});

test('emits the fragments of a datagram at once, and releases its source', () => {
  marbles().run(({ cold, expectObservable, expectSubscriptions }) => {
    const source = cold('-x-----y--x', { x: to('a'.repeat(31) + 'b'), y: to('c') });
    const values = { a: packet(7, 0, false, 'a'.repeat(31)), b: packet(7, 1, true, 'b'), c: packet(8, 0, true, 'c') };
    expectObservable(source.pipe(fragment({ mtu: 64, firstId: 7 })), '^-------!').toBe('-(ab)--c', values);
    expectSubscriptions(source.subscriptions).toBe('^-------!');
  });
});

test('ids start at random and count per destination and per subscription', () => {
  const operator = fragment({ random: seededRandom(1) });
  const ids = () =>
    through([to('1'), to('2', BRAVO), to('3', [...ALPHA])], operator).map(({ data }) => readHeader(data).id);
  const [first, other, second] = ids();
  expect(second).toBe(first + 1);
  expect(Math.abs(other - first)).toBeGreaterThan(1000);
  expect(Math.abs(ids()[0] - first)).toBeGreaterThan(1000);
});

test('no packet exceeds the MTU, all but the last fill it, and together they are the data', () => {
  const cases = [
    fc.integer({ min: 0, max: 63_488 }),
    fc.integer({ min: 114, max: 9000 }),
    fc.boolean(),
    fc.nat(30),
  ] as const;
  fc.assert(
    fc.property(...cases, (size, mtu, ipv6, overhead) => {
      const data = patterned(size);
      const packets = through([to(data, [ipv6 ? 'fd00::1' : '10.0.0.1', 1])], fragment({ mtu, overhead }));
      const sizes = packets.map((one) => one.data.length + overhead + (ipv6 ? 48 : 28));
      expect(sizes.pop()).toBeLessThanOrEqual(mtu);
      expect(sizes.every((each) => each === mtu)).toBe(true);
      expect(Buffer.concat(packets.map((one) => one.data.subarray(5))).equals(data)).toBe(true);
    }),
    {
      seed: 3,
      examples: [
        [479, 512, false, 0],
        [958, 512, false, 0],
        [480, 512, false, 0],
      ],
    },
  );
});

test('the largest datagram takes 2,048 fragments at the smallest MTU, and one byte more is refused', () => {
  const packets = through([to(Buffer.alloc(63_488))], fragment({ mtu: 64, firstId: 0 }));
  expect(shapes(packets).at(-1)).toEqual(['ff0f000000', 36]);
  marbles().run(({ cold, expectObservable }) => {
    const source = cold('-x', { x: to(Buffer.alloc(63_489)) });
    expectObservable(source.pipe(fragment())).toBe('-#', {}, new TooLargeError('a datagram', 63_489, 63_488));
  });
});

test('an MTU too small for IPv6 is refused with the limit', () => {
  expect(() => through([to('x', ['::1', 1])], fragment({ mtu: 83 }))).toThrow('mtu must be at least 84 over IPv6');
});

test('overwriting the source buffer does not change the packets', () => {
  const data = Buffer.from('before');
  const [only] = through([to(data)], fragment());
  data.fill(0);
  expect(only.data.toString('utf8', 5)).toBe('before');
});

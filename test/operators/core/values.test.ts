import { runInNewContext } from 'node:vm';
import { describe, expect, test } from 'vitest';
import { checkAddress, checkChoice, checkDuration, checkInteger, checkNumber } from '../../../operators/core/checks.js';
import { copyOf, formatAddress, viewOf } from '../../../operators/core/datagram.js';
import { familyOf } from '../../../operators/core/ip.js';
import { randomBelow, seededRandom } from '../../../operators/core/random.js';

describe('checks', () => {
  test.each([
    [() => checkInteger('n', 1.5, 1, 2), 'n must be an integer from 1 to 2, not 1.5'],
    [() => checkInteger('n', '1', 1, 2), "not '1'"],
    [() => checkNumber('n', NaN, 0, 1), 'n must be a number from 0 to 1, not NaN'],
    [() => checkNumber('n', null, 0, 1), 'not null'],
    [() => checkDuration('wait', 2 ** 31), 'wait must be from 0 to 2147483647 milliseconds'],
    [() => checkChoice('way', 'c', ['a', 'b']), "way must be one of a, b, not 'c'"],
    [() => checkAddress(['host', 0], 'destination'), 'port must be an integer from 1 to 65535'],
    [() => checkAddress('host:1', 'bind'), 'address must be [host, port]'],
  ])('name the value and what is allowed (%#)', (check, message) => {
    expect(check).toThrow(message);
  });

  test('allow both ends of a range', () => {
    const ends = [checkInteger('n', 1, 1, 2), checkNumber('n', 2, 1, 2), checkAddress(['', 0], 'bind')];
    expect(ends).toEqual([1, 2, ['', 0]]);
  });
});

test('an IPv4-mapped host travels as IPv4, and an IPv6 host is written in brackets', () => {
  expect(['10.0.0.1', 'name', '::ffff:10.0.0.1', '::1', 'fe80::1%eth0'].map(familyOf)).toEqual([4, 4, 4, 6, 6]);
  expect([formatAddress(['::1', 5]), formatAddress(['a', 5])]).toEqual(['[::1]:5', 'a:5']);
});

test("a view shares the caller's part of a buffer, and a copy does not", () => {
  const part = Uint8Array.of(1, 2, 3, 4).subarray(1, 3);
  const [view, copy] = [viewOf(part), copyOf(part)];
  part.fill(9);
  expect([[...view], [...copy], viewOf('å').length]).toEqual([[9, 9], [2, 3], 2]);
  expect(() => viewOf(new Uint16Array(1))).toThrow('a Uint8Array or a string');
});

test('a Uint8Array from another realm is data too', () => {
  expect([...viewOf(runInNewContext('Uint8Array.of(1, 2)'))]).toEqual([1, 2]);
});

test('a seed repeats its numbers, which are even and differ from those of the next seed', () => {
  const draw = (random) => Array.from({ length: 10_000 }, () => randomBelow(random, 10));
  const digits = draw(seededRandom(1));
  expect(draw(seededRandom(1))).toEqual(digits);
  expect(draw(seededRandom(2)).filter((digit, n) => digit === digits[n]).length).toBeLessThan(1100);
  for (let digit = 0; digit < 10; digit++) {
    expect(Math.abs(digits.filter((each) => each === digit).length - 1000)).toBeLessThan(100);
  }
});

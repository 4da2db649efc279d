import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { InvalidArgumentError } from '../../../operators/core/errors.js';
import { invert, multiply } from '../../../operators/erasure/galois-field.js';
import { recoverSources, repairSymbol } from '../../../operators/erasure/reed-solomon.js';

const range = (length: number) => Array.from({ length }, (_, index) => index);

/** Shift and add, with no table. */
function slowProduct(a: number, b: number) {
  let product = 0;
  for (; b > 0; b >>= 1, a = a & 0x80 ? (a << 1) ^ 0x11d : a << 1) if (b & 1) product ^= a;
  return product;
}

const blocks = fc.tuple(fc.integer({ min: 1, max: 70 }), fc.integer({ min: 0, max: 40 })).chain(([count, size]) =>
  fc.record({
    sources: fc.array(fc.uint8Array({ minLength: size, maxLength: size }), { minLength: count, maxLength: count }),
    kept: fc.shuffledSubarray(range(256), { minLength: count, maxLength: count + 3 }),
  }),
);

describe('the field', () => {
  it('multiplies and inverts every element as long multiplication does', () => {
    for (const a of range(256)) {
      expect(range(256).map((b) => multiply(a, b))).toEqual(range(256).map((b) => slowProduct(a, b)));
      if (a > 0) expect(slowProduct(a, invert(a))).toBe(1);
    }
  });
});

describe('the erasure code', () => {
  it('recovers the sources from any symbols that are as many, and changes none', () => {
    const recovers = fc.property(blocks, ({ sources, kept }) => {
      const encode = () => new Map(kept.map((index) => [index, sources[index] ?? repairSymbol(sources, index)]));
      const symbols = encode();
      expect(Buffer.concat(recoverSources(sources.length, symbols))).toEqual(Buffer.concat(sources));
      expect(Buffer.concat([...symbols.values()])).toEqual(Buffer.concat([...encode().values()]));
    });
    fc.assert(recovers, { seed: 1 });
  });

  it('takes a short last source as padded with zeros', () => {
    for (let count = 2; count < 10; count++) {
      const whole = range(count - 1).map((index) => Buffer.from([index, 7, 200]));
      const padded = repairSymbol([...whole, Buffer.from([9, 0, 0])], 99);
      expect(repairSymbol([...whole, Buffer.from([9])], 99)).toEqual(padded);
    }
  });

  it('keeps the weights that the wire formats state', () => {
    // 1 / 2 is 0x8e and 1 / 3 is 0xf4.
    expect([...repairSymbol([Buffer.from([1, 0]), Buffer.from([0, 1])], 2)]).toEqual([0x8e, 0xf4]);
  });

  it('refuses what it cannot code', () => {
    const [one, two] = [Buffer.alloc(1), Buffer.alloc(2)];
    const calls = [
      () => repairSymbol([], 0),
      () => repairSymbol([one, one], 1),
      () => repairSymbol([one], 256),
      () => repairSymbol([one, two], 2),
      () => recoverSources(2, new Map([[0, one]])),
      () => recoverSources(1, new Map([[256, one]])),
      () => recoverSources(2, new Map([one, two].entries())),
    ];
    for (const call of calls) expect(call).toThrow(InvalidArgumentError);
  });
});

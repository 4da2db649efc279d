import fc from 'fast-check';
import { expect, test } from 'vitest';
import { idDistance, nextId, readHeader, writeHeader } from '../../../operators/datagram/wire.js';
import { packet } from './support.js';

const id = fc.integer({ min: 0, max: 2 ** 28 - 1 });

test('the header is the little-endian integer id × 4096 + final × 2048 + index', () => {
  const headers = fc.record({ id, index: fc.integer({ min: 0, max: 2047 }), final: fc.boolean() });
  fc.assert(
    fc.property(headers, (header) => {
      const bytes = Buffer.alloc(5);
      writeHeader(bytes, 0, header);
      expect(bytes).toEqual(packet(header.id, header.index, header.final, '').data);
      expect(readHeader(bytes)).toEqual({ ...header });
    }),
    { seed: 1, numRuns: 500 },
  );
});

test('fewer than five bytes are no header', () => {
  for (const size of [0, 1, 2, 3, 4]) expect(readHeader(Buffer.alloc(size))).toBeUndefined();
});

test('ids wrap, and their distance is the short way round', () => {
  expect(nextId(2 ** 28 - 1)).toBe(0);
  fc.assert(
    fc.property(id, fc.integer({ min: -(2 ** 27), max: 2 ** 27 - 1 }), (base, step) => {
      expect(idDistance(base, (base + step + 2 ** 28) % 2 ** 28)).toBe(step);
    }),
    { seed: 2 },
  );
});

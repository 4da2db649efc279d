import { Readable } from 'node:stream';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { decodeRecord, encodeRecord, startsAsRecord } from '../../../src/services/files/envelope.js';
import { partsOf } from '../../../src/services/files/endpoints/stream-parts.js';

const bytes = (limits = {}) => fc.uint8Array(limits).map((array) => Buffer.from(array));
const size = fc.integer({ min: 0, max: 2 ** 48 - 2 });
const of = (type, fields = {}) =>
  fc.record({ type: fc.constant(type), id: fc.integer({ min: 1, max: 2 ** 32 - 1 }), ...fields });
const record = fc.oneof(
  of('start', {
    name: fc.string({ unit: 'grapheme' }),
    size: fc.option(size, { nil: undefined }),
    wantsProgress: fc.boolean(),
    patience: fc.constantFrom(undefined, 1000, 512_000),
  }),
  of('data', { offset: size, data: bytes() }),
  of('end', { size, digest: bytes({ minLength: 16, maxLength: 16 }) }),
  of('cancel'),
  of('receipt', { problem: fc.constantFrom('', 'gap', 'ENOSPC') }),
  of('progress', { offset: size }),
);
const step = fc.integer({ min: 1, max: 60 });

function partsIn(stream, step) {
  const chunks = Array.from({ length: Math.ceil(stream.length / step) }, (_, i) =>
    stream.subarray(i * step, (i + 1) * step),
  );
  return Readable.from(partsOf(Readable.from(chunks))).toArray();
}

it('keeps to the documented layout', () => {
  const start = encodeRecord({ type: 'start', id: 7, name: 'a', size: 258 });
  expect(start.toString('hex')).toBe('f5544d57 01 01 00000007 00000008 000000000102 00 61'.replaceAll(' ', ''));
});

it.each([
  [1000, 0x10],
  [600_000, 0xa0],
  [604_800_000, 0xf0],
])('states a patience of %i ms in the flags that an earlier version ignores', (patience, flags) => {
  const bytes = encodeRecord({ type: 'start', id: 7, name: '', patience });
  expect(bytes.at(-1)).toBe(flags);
  expect(decodeRecord(bytes).patience).toBeLessThanOrEqual(patience);
});

it('finds the same records however a stream is cut up', async () => {
  const property = fc.asyncProperty(fc.array(record, { minLength: 1 }), step, async (records, step) => {
    expect(await partsIn(Buffer.concat(records.map(encodeRecord)), step)).toEqual(records);
  });
  await fc.assert(property, { seed: 1 });
});

it('hands over a bare stream exactly, even one that begins like a record', async () => {
  const start = fc.constantFrom('', 'f5', 'f554', 'f5544d').map((hex) => Buffer.from(hex, 'hex'));
  const property = fc.asyncProperty(start, bytes(), step, async (start, rest, step) => {
    const stream = Buffer.concat([start, rest]);
    fc.pre(!startsAsRecord(stream));
    const parts = await partsIn(stream, step);
    expect(Buffer.concat(parts.slice(1, -1).map(({ data }) => data))).toEqual(stream);
    expect([parts[0], parts.at(-1)]).toMatchObject([{ type: 'start' }, { type: 'end', size: stream.length }]);
  });
  await fc.assert(property, { seed: 1 });
});

it('does not read a record that is cut short, or of another version', () => {
  const property = fc.property(record, fc.nat(), (record, cut) => {
    const whole = encodeRecord(record);
    expect(decodeRecord(whole.subarray(0, cut % whole.length)).type).toBe('unreadable');
    expect(decodeRecord(whole.fill(2, 4, 5))).toEqual({ type: 'unreadable', id: record.id });
  });
  fc.assert(property, { seed: 1 });
});

it('does not gather a record that claims to be huge', async () => {
  const header = encodeRecord({ type: 'cancel', id: 1 }).fill(0xff, 10);
  expect(await partsIn(Buffer.concat([header, Buffer.alloc(100)]), 20)).toEqual([{ type: 'unreadable', id: 1 }]);
});

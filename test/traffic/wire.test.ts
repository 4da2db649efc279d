import fc from 'fast-check';
import { firstValueFrom, from, of, toArray } from 'rxjs';
import { expect, test } from 'vitest';
import { decode, encodeControl, encodeData } from '../../src/traffic/wire/codec.js';
import { noise } from '../../src/traffic/wire/filler.js';
import { LAYOUTS } from '../../src/traffic/wire/records.js';
import { roundTripCode, roundTripOf } from '../../src/traffic/wire/round-trip-code.js';
import { streamRecords, withSize } from '../../src/traffic/wire/stream-records.js';

fc.configureGlobal({ seed: 1 });
const fill = noise(Buffer.alloc(32));
const data = fc.record({
  slot: fc.nat(255),
  sequence: fc.nat(1e9),
  stamp: fc.integer({ min: 0, max: 2 ** 32 - 1 }),
  size: fc.oneof(fc.nat(20), fc.nat(3000)),
});

test('the layout of hello stays as documented', () => {
  const hello = encodeControl({ kind: 'hello', version: 1, nonce: 300, tail: Buffer.alloc(8) });
  expect(hello.toString('hex')).toBe('41007ecd4abc01ac020000000000000000');
});

test.each(Object.entries(LAYOUTS))('%s survives the wire', (kind, [, ...names]) => {
  const fields = fc.record(Object.fromEntries(names.map((name) => [name, fc.integer({ min: 0, max: 2 ** 49 - 1 })])));
  fc.assert(
    fc.property(fields, fc.nat(255), fc.uint8Array(), (values, slot, tail) => {
      const record = { kind, slot, tail: Buffer.from(tail), ...values };
      expect(decode(encodeControl(record))).toEqual(record);
    }),
  );
});

test('a data record has the size drawn, or that of its header', () => {
  fc.assert(
    fc.property(data, (record) => {
      const bytes = encodeData(record, fill);
      expect(decode(bytes)).toEqual({ kind: 'data', ...record });
      if (record.size >= 15) expect(bytes).toHaveLength(record.size);
    }),
  );
});

test('no changed bit and no cut passes for data', () => {
  fc.assert(
    fc.property(data, fc.nat(), (record, at) => {
      const bytes = encodeData(record, fill);
      expect(decode(bytes.subarray(0, at % bytes.length))?.kind).toBe('corrupt');
      bytes[(at >> 3) % bytes.length] ^= 1 << (at & 7);
      expect(decode(bytes)?.kind).toBe('corrupt');
    }),
  );
});

test('arbitrary bytes are never taken for a record', () => {
  fc.assert(fc.property(fc.uint8Array(), (bytes) => (decode(Buffer.from(bytes))?.kind ?? 'corrupt') === 'corrupt'));
});

test('a stream gives the same records however it is cut', async () => {
  await fc.assert(
    fc.asyncProperty(
      fc.array(data),
      fc.oneof(fc.constant(1), fc.integer({ min: 2, max: 4000 })),
      async (records, step) => {
        const bytes = Buffer.concat(records.map((record) => withSize(encodeData(record, fill))));
        const chunks = Array.from({ length: Math.ceil(bytes.length / step) }, (_, at) =>
          bytes.subarray(at * step, (at + 1) * step),
        );
        const read = await firstValueFrom(from(chunks).pipe(streamRecords(), toArray()));
        expect(read).toEqual(records.map((record) => ({ kind: 'data', ...record })));
      },
    ),
    { numRuns: 40 },
  );
});

test.each(['ffffffff7f', '808080808080808080'])('a stream that claims the size %s is refused', async (hex) => {
  await expect(firstValueFrom(of(Buffer.from(hex, 'hex')).pipe(streamRecords()))).rejects.toMatchObject({
    code: 'EMSGSIZE',
  });
});

test('a round trip keeps its value to half a percent', () => {
  const time = fc.double({ min: 0.01, max: 2e7, noNaN: true });
  fc.assert(fc.property(time, (value) => Math.abs(roundTripOf(roundTripCode(value)) / value - 1) < 0.0051));
});

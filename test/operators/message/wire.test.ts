import { deflateRawSync } from 'node:zlib';
import fc from 'fast-check';
import { from, lastValueFrom, toArray } from 'rxjs';
import { describe, expect, test } from 'vitest';
import { decodePackets, receiveMessages } from '../../../operators/message/index.js';
import { decodePacket, encodePacket } from '../../../operators/message/wire/codec.js';
import { Body, MAX_SERVICE, unpack } from '../../../operators/message/wire/envelope.js';
import { expandCounter } from '../../../operators/message/wire/packet.js';

const address = ['10.0.0.1', 7000] as const;
const seeded = { seed: 1, numRuns: 1000 };
const uint = (bits: number) => fc.oneof(fc.nat(200), fc.integer({ min: 0, max: 2 ** bits - 1 }));
const bytes = fc.uint8Array({ minLength: 1, maxLength: 200 }).map((data) => Buffer.from(data));
const blank = { position: 0, size: 0, data: Buffer.alloc(0) };
const chunkOf = (type: string, fields: object) =>
  fc.record({ id: uint(40), ...fields }).map((chunk) => ({ type, ...blank, ...chunk }));
const chunk = fc.oneof(
  chunkOf('whole', { data: bytes }),
  chunkOf('fragment', { size: uint(30), data: bytes }),
  chunkOf('fragment', { position: uint(30).map((offset) => offset + 1), data: bytes }),
  chunkOf('cancel', { position: uint(30) }),
  chunkOf('probe', {}),
);
const symbol = chunkOf('symbol', { position: uint(30), size: uint(30), data: bytes });
const packetOf = (type: string, fields: object) =>
  fc.record(fields).map((packet) => ({ type, address, priority: 'normal', ...packet }));
const dataOf = (type: string, tag) =>
  packetOf(type, {
    tag,
    priority: fc.constantFrom('urgent', 'normal', 'bulk'),
    number: uint(24),
    wantsAck: fc.boolean(),
    chunks: fc
      .tuple(fc.array(chunk, { maxLength: 4 }), fc.oneof(chunk, symbol))
      .map(([first, last]) => [...first, last]),
  });
const run = uint(20).map((count) => count + 1);
const packet = fc.oneof(
  dataOf('data', uint(16)),
  dataOf('opening', uint(32)),
  dataOf('best-effort', fc.nat(2)),
  packetOf('ack', {
    token: uint(16),
    session: fc.option(uint(32), { nil: undefined }),
    largest: uint(24),
    timestamp: uint(24),
    delay: uint(20),
    window: fc.constantFrom(0, 1, 4096, 2 ** 24),
    runs: fc.tuple(run, fc.array(fc.tuple(run, run))).map((runs) => runs.flat(2)),
  }),
  packetOf('reset', { bySession: fc.boolean(), tag: uint(16), number: uint(24), age: uint(40) }),
  packetOf('challenge', { bySession: fc.boolean(), tag: uint(16), number: uint(24), nonce: uint(48) }),
  packetOf('proof', { session: uint(32), nonce: uint(48) }),
  packetOf('refusal', {
    token: uint(16),
    id: uint(40),
    reason: fc.constantFrom('too-large', 'no-memory', 'unreadable'),
    limit: uint(31),
  }),
);

describe('version 1 of the packets', () => {
  const whole = { type: 'whole', id: 0, ...blank, data: Buffer.from('\0Hi') };
  const header = { address, priority: 'normal', number: 0x0a0b0c };
  // These bytes are released. A change to them needs a new version.
  test.each([
    ['8bd7010203040a0b0c00004869', { ...header, type: 'opening', tag: 0x01020304, wantsAck: true, chunks: [whole] }],
    [
      '94d7010203040a0b0c0c01e807ff',
      {
        ...header,
        priority: 'bulk',
        type: 'best-effort',
        tag: 0x01020304,
        wantsAck: false,
        chunks: [{ type: 'symbol', id: 1, position: 1, size: 1000, data: Buffer.of(255) }],
      },
    ],
    [
      '80beef0a0b0c0103004869' + '1502' + '1e' + '0a00e807ff',
      {
        ...header,
        priority: 'urgent',
        type: 'data',
        tag: 0xbeef,
        wantsAck: false,
        chunks: [
          whole,
          { ...blank, type: 'cancel', id: 2, position: 2 },
          { ...blank, type: 'probe', id: 3 },
          { type: 'fragment', id: 1, position: 0, size: 1000, data: Buffer.of(255) },
        ],
      },
    ],
    [
      '99beef010203040a0b0c000102a105020003',
      {
        address,
        priority: 'normal',
        type: 'ack',
        token: 0xbeef,
        session: 0x01020304,
        largest: 0x0a0b0c,
        timestamp: 258,
        window: 2 ** 20,
        delay: 5,
        runs: [3, 1, 4],
      },
    ],
    [
      'b0beef0a0b0c010203040506',
      { ...header, type: 'challenge', bySession: false, tag: 0xbeef, nonce: 0x010203040506 },
    ],
    [
      'b20a0b0c0d010203040506',
      { address, priority: 'normal', type: 'proof', session: 0x0a0b0c0d, nonce: 0x010203040506 },
    ],
    ['a0beef0a0b0ce807', { ...header, type: 'reset', bySession: false, tag: 0xbeef, age: 1000 }],
    [
      'a8beef0107e807',
      { address, priority: 'normal', type: 'refusal', token: 0xbeef, reason: 'no-memory', id: 7, limit: 1000 },
    ],
  ])('%s', (hex, fields) => {
    expect(encodePacket(fields).toString('hex')).toBe(hex);
    expect(decodePacket({ data: Buffer.from(hex, 'hex'), address })).toEqual(fields);
  });

  test('any packet decodes to what was encoded', () => {
    fc.assert(
      fc.property(
        packet,
        (fields) => void expect(decodePacket({ data: encodePacket(fields), address })).toEqual(fields),
      ),
      seeded,
    );
  });

  test('arbitrary, cut and altered bytes neither throw nor make a receiver hold much more than arrived', async () => {
    const damaged = fc.tuple(packet, fc.nat(), fc.nat(255), fc.boolean()).map(([fields, at, value, cut]) => {
      const data = encodePacket(fields);
      return cut ? data.subarray(0, at % data.length) : data.fill(value, at % data.length, (at % data.length) + 1);
    });
    await fc.assert(
      fc.asyncProperty(
        fc.array(
          fc.oneof(
            bytes,
            damaged,
            packet.map((fields) => encodePacket(fields)),
          ),
          { maxLength: 40, size: 'max' },
        ),
        async (all) => {
          const counters = { duplicates: 0, bufferedBytes: 0, senders: 0 };
          let held = 0;
          const reply = () => (held = Math.max(held, counters.bufferedBytes));
          await lastValueFrom(
            from(all.map((data) => ({ data, address }))).pipe(
              decodePackets(),
              receiveMessages({ counters, reply }),
              toArray(),
            ),
          );
          expect(held).toBeLessThanOrEqual(all.reduce((sum, data) => sum + data.length + 3000, 0));
          expect(counters).toMatchObject({ bufferedBytes: 0, senders: 0 });
        },
      ),
      { seed: 2, numRuns: 300 },
    );
  });

  test('24 bits name the nearest number', () => {
    const distance = fc.integer({ min: 1 - 2 ** 23, max: 2 ** 23 - 1 });
    fc.assert(
      fc.property(
        uint(44),
        distance,
        (base, by) => expandCounter((base + 2 ** 24 + by) % 2 ** 24, base + 2 ** 24) === base + 2 ** 24 + by,
      ),
      seeded,
    );
  });
});

describe('the envelope', () => {
  test('gives back what was packed', () => {
    const envelope = fc.record({ channel: uint(16), predecessor: uint(40), service: fc.nat(MAX_SERVICE) });
    const data = fc.oneof(
      bytes,
      fc.nat(5000).map((size) => Buffer.alloc(size, 'ab')),
    );
    fc.assert(
      fc.property(envelope, data, fc.boolean(), (fields, content, compress) => {
        expect(unpack(new Body(content, compress).pack(fields), 5000)).toEqual({ ...fields, data: content });
      }),
      { seed: 1, numRuns: 200 },
    );
  });

  test('keeps its layout', () => {
    const packed = new Body(Buffer.from('Hi'), false).pack({ channel: 300, predecessor: 2, service: 1 });
    expect(packed.toString('hex')).toBe('0bac02024869');
  });

  test('never expands past what it declares', () => {
    const bomb = Buffer.concat([Buffer.of(4, 100), deflateRawSync(Buffer.alloc(1e6))]);
    expect([unpack(bomb, 1e7), unpack(bomb, 99)]).toEqual(['unreadable', 'too-large']);
  });
});

import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ReassemblyTable } from '../../../operators/datagram/reassembly-table.js';
import { fragment, reassemble, seededRandom, type Address } from '../../../operators/index.js';
import { ALPHA, BRAVO, marbles, packet, patterned, through, whole } from './support.js';

function run(packets, options = {}) {
  const discards = [];
  const datagrams = through(packets, reassemble({ ...options, onDiscard: (discard) => discards.push(discard) }));
  return {
    datagrams,
    texts: datagrams.map(({ data }) => String(data)),
    discards,
    reasons: discards.map(({ reason }) => reason),
  };
}

const parts = { a: packet(1, 0, false, 'a'), b: packet(1, 1, false, 'b'), c: packet(1, 2, true, 'c') };

test('the timeout counts from the latest fragment, so a slow datagram survives', () => {
  const scheduler = marbles();
  scheduler.run(({ cold, expectObservable }) => {
    const result = cold('c---a---b-|', parts).pipe(reassemble({ timeout: 5, scheduler }));
    expectObservable(result).toBe('--------x-|', { x: whole(1, 'abc') });
  });
});

test('a datagram is discarded when no fragment has come for the timeout', () => {
  const scheduler = marbles();
  const discards = [];
  const onDiscard = (discard) => discards.push({ ...discard, at: scheduler.now() });
  scheduler.run(({ cold, expectObservable }) => {
    expectObservable(cold('a-b------c-|', parts).pipe(reassemble({ timeout: 5, scheduler, onDiscard }))).toBe(
      '-----------|',
    );
  });
  expect(discards).toEqual([
    { reason: 'timeout', address: ALPHA, id: 1, fragments: 2, bytes: 2, at: 7 },
    { reason: 'ended', address: ALPHA, id: 1, fragments: 1, bytes: 1, at: 11 },
  ]);
});

test('unsubscribing releases the source and the timer', () => {
  const scheduler = marbles();
  const discards = [];
  scheduler.run(({ cold, expectObservable, expectSubscriptions }) => {
    const source = cold('a-b-c', parts);
    const result = source.pipe(reassemble({ timeout: 50, scheduler, onDiscard: (discard) => discards.push(discard) }));
    expectObservable(result, '^--!').toBe('');
    expectSubscriptions(source.subscriptions).toBe('^--!');
  });
  expect([discards, scheduler.now()]).toEqual([[], 3]);
});

test('fragments in any order, repeated and mixed from many senders give each datagram intact', () => {
  const sent = fc.array(fc.record({ size: fc.nat(6000), mtu: fc.integer({ min: 64, max: 1500 }) }), {
    minLength: 1,
    maxLength: 8,
  });
  fc.assert(
    fc.property(sent, fc.integer(), (senders, seed) => {
      const random = seededRandom(seed);
      // One id for all, so that only the address tells them apart.
      const originals = senders.map(({ size }, n) => whole(9, patterned(size, n), [`10.0.0.${n % 2}`, 1 + (n >> 1)]));
      const packets = originals
        .flatMap((datagram, n) => through([datagram], fragment({ mtu: senders[n].mtu, firstId: 9 })))
        .flatMap((one) => (random() < 0.3 ? [one, one] : [one]))
        .map((one) => ({ one, place: random() }))
        .sort((a, b) => a.place - b.place)
        .map(({ one }) => one);
      const describe = (datagrams) =>
        new Set(datagrams.map(({ id, address, data }) => `${id} ${address} ${data.toString('hex')}`));
      expect(describe(run(packets).datagrams)).toEqual(describe(originals));
    }),
    { seed: 4 },
  );
});

test('fragments of any sizes, in order but for a repeat, give their concatenation', () => {
  fc.assert(
    fc.property(fc.array(fc.nat(3), { minLength: 2 }), fc.nat(), (sizes, pick) => {
      const pieces = sizes.map((size, index) => patterned(size, 4 * index));
      const packets = pieces.map((piece, index) => packet(1, index, index === sizes.length - 1, piece));
      packets.splice(-1, 0, packets[pick % (sizes.length - 1)]);
      expect(run(packets)).toMatchObject({ datagrams: [whole(1, Buffer.concat(pieces))], reasons: ['duplicate'] });
    }),
    { seed: 9 },
  );
});

test('2,048 fragments in reverse order give the largest datagram', () => {
  const data = patterned(63_488);
  const { datagrams } = run(through([{ data, address: ALPHA }], fragment({ mtu: 64 })).reverse());
  expect(datagrams.map((datagram) => datagram.data.equals(data))).toEqual([true]);
});

test.each([
  ['a lone final header is an empty datagram', [packet(1, 0, true, '')], [''], []],
  ['a 2-byte packet is dropped', [{ data: Buffer.alloc(2), address: ALPHA }], [], ['truncated']],
  [
    'a repeated fragment is counted',
    [parts.a, parts.a, parts.c, parts.c, parts.b],
    ['abc'],
    ['duplicate', 'duplicate'],
  ],
  ['a whole datagram is never suppressed', [parts.a, parts.b, parts.c, parts.a, parts.b, parts.c], ['abc', 'abc'], []],
  [
    'a fragment past the final one is dropped',
    [parts.c, packet(1, 3, false, 'd'), parts.a, parts.b],
    ['abc'],
    ['past-final'],
  ],
  [
    'other bytes at a stored index start afresh',
    [parts.a, parts.b, packet(1, 0, false, 'A'), packet(1, 1, true, 'B')],
    ['AB'],
    ['contradicted'],
  ],
  [
    'a second final fragment starts afresh',
    [packet(1, 1, true, 'x'), parts.c, parts.a, parts.b],
    ['abc'],
    ['contradicted'],
  ],
  [
    'a final fragment below a stored one starts afresh',
    [packet(1, 5, false, 'x'), parts.c, parts.a, parts.b],
    ['abc'],
    ['contradicted'],
  ],
  [
    'a whole datagram replaces a partial one',
    [parts.b, packet(1, 0, true, 'x'), parts.a, parts.c],
    ['x'],
    ['contradicted', 'ended'],
  ],
  ['fragments may differ in size', [packet(1, 1, false, ''), packet(1, 2, true, 'long'), parts.a], ['along'], []],
  [
    '63,489 bytes are too many',
    [packet(1, 0, false, Buffer.alloc(63_488)), packet(1, 1, true, 'x')],
    [],
    ['too-large'],
  ],
  ['so they are in one packet', [packet(1, 0, true, Buffer.alloc(63_489))], [], ['too-large']],
])('%s', (_, packets, texts, reasons) => {
  expect(run(packets)).toMatchObject({ texts, reasons });
});

test('the source may reuse its buffer', () => {
  const data = Buffer.alloc(6);
  function* reused() {
    for (const part of [packet(0, 0, true, 'x'), parts.a, parts.b, parts.c]) {
      part.data.copy(data);
      yield { data, address: ALPHA };
    }
  }
  expect(run(reused()).texts).toEqual(['x', 'abc']);
});

test.each([
  ['sender-limit', { maxBytesPerSender: 50_000 }],
  ['total-limit', { maxBytes: 50_000 }],
])("one sender's flood does not evict another's datagram (%s)", (reason, limits) => {
  const flood = Array.from({ length: 2000 }, (_, id) => packet(id, 0, false, Buffer.alloc(479), BRAVO));
  const { texts, discards } = run([parts.a, parts.b, ...flood, parts.c], limits);
  expect(texts).toEqual(['abc']);
  expect(discards).toHaveLength(2000);
  expect(discards.filter((discard) => discard.reason === reason).length).toBeGreaterThan(1950);
});

test('100,000 datagrams that never complete stay within the limit, and leave no state after the timeout', () => {
  let [now, discarded, peak] = [0, 0, 0];
  const limits = { timeout: 5000, maxBytes: 2 ** 22, maxBytesPerSender: 2 ** 20 };
  const table = new ReassemblyTable(
    limits,
    () => now,
    () => discarded++,
  );
  for (let n = 0; n < 100_000; n++) {
    table.accept(packet(n, 1, false, 'never whole', [`10.0.${n % 200}.1`, 1 + (n % 50_021)]));
    peak = Math.max(peak, table.bytes);
  }
  expect(peak).toBeGreaterThan(limits.maxBytes / 2);
  expect(peak).toBeLessThanOrEqual(limits.maxBytes);
  now = 5000;
  table.expire();
  expect([discarded, table.bytes, table.deadline]).toEqual([100_000, 0, Infinity]);
});

test('under any packets the table keeps its limit and accounts for every fragment', () => {
  const any = fc.record({
    id: fc.nat(3),
    index: fc.nat(4),
    final: fc.boolean(),
    size: fc.constantFrom(1, 2, 900),
    sender: fc.nat(3),
    wait: fc.nat(4),
  });
  fc.assert(
    fc.property(fc.array(any, { maxLength: 200, size: 'max' }), (steps) => {
      let [now, bytesOut] = [0, 0];
      const table = new ReassemblyTable(
        { timeout: 30, maxBytes: 12_000, maxBytesPerSender: 6000 },
        () => now,
        (discard) => (bytesOut += discard.bytes),
      );
      for (const { id, index, final, size, sender, wait } of steps) {
        now += wait;
        if (table.deadline <= now) table.expire();
        const address: Address = ['10.0.0.1', 1 + sender];
        const datagram = table.accept(packet(id, index, final, Buffer.alloc(size), address));
        bytesOut += datagram?.data.length ?? 0;
        expect(table.bytes).toBeLessThanOrEqual(12_000);
      }
      table.discardAll();
      expect([bytesOut, table.bytes]).toEqual([steps.reduce((sum, { size }) => sum + size, 0), 0]);
    }),
    { seed: 5, numRuns: 100 },
  );
});

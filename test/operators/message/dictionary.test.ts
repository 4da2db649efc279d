import fc from 'fast-check';
import { lastValueFrom, of, Subject, toArray } from 'rxjs';
import { expect, test } from 'vitest';
import { receiveMessages, sendMessages, type MessagePacket } from '../../../operators/index.js';
import { Dictionary, MAX_DICTIONARY_MESSAGE } from '../../../operators/message/wire/dictionary.js';
import { Body, MAX_SERVICE, serviceOf, unpack } from '../../../operators/message/wire/envelope.js';
import { positionReport } from '../../support/position-reports.js';

const PLAIN = { channel: 0, predecessor: 0, service: 0 };
const earlier = new Dictionary(Buffer.from(positionReport(0)));

test('a message opens only with its own dictionary, and is never larger for it', () => {
  const envelope = fc.record({
    channel: fc.nat(65_535),
    predecessor: fc.maxSafeNat().map((n) => n % 2 ** 48),
    service: fc.nat(MAX_SERVICE),
  });
  const bytes = fc.uint8Array({ minLength: 1, maxLength: 60, size: 'max' });
  fc.assert(
    fc.property(envelope, bytes, bytes, fc.nat(), (fields, shared, own, at) => {
      const changed = Buffer.from(shared);
      changed[at % changed.length] ^= 1;
      const [ours, other] = [new Dictionary(Buffer.from(shared)), new Dictionary(changed)];
      const data = Buffer.concat([own, shared.subarray(at % shared.length)]);
      const body = new Body(data, true, ours);
      const packed = body.pack(fields, true);
      expect(packed.length).toBeLessThanOrEqual(new Body(data, true).pack(fields).length);
      expect(serviceOf(packed)).toBe(fields.service);
      expect(unpack(packed, 200, [other, ours])).toEqual({ ...fields, data });
      expect(unpack(body.pack(fields), 200)).toEqual({ ...fields, data });
      if (!body.gainsByDictionary) return;
      expect(unpack(packed, 200, [other])).toBe('unreadable');
      // What makes a released receiver refuse it.
      expect(packed[0]).toBeGreaterThan(15);
    }),
    { seed: 1, numRuns: 200 },
  );
});

test('the format is as documented', () => {
  const dictionary = new Dictionary(Buffer.from('Halt at the bridge'));
  // The flags, the beginning of the SHA-256, service 2, channel 3, predecessor 4, and the DEFLATE stream.
  const packed = Buffer.from('ffd7e08d8a020304f3c0100100', 'hex');
  expect(unpack(packed, 18, [dictionary])).toEqual({ service: 2, channel: 3, predecessor: 4, data: dictionary.bytes });
  for (let size = 0; size < packed.length; size++)
    expect(unpack(packed.subarray(0, size), 18, [dictionary])).toBe('unreadable');
});

test('nothing expands past the limit of such messages', () => {
  const head = new Body(earlier.bytes, true, earlier).pack(PLAIN, true).subarray(0, 5);
  const long = Buffer.alloc(MAX_DICTIONARY_MESSAGE + 1);
  expect(unpack(Buffer.concat([head, earlier.deflate(long)]), 2 ** 30, [earlier])).toBe('too-large');
  expect(new Body(long.fill(earlier.bytes), true, earlier).gainsByDictionary).toBe(false);
});

test.each([
  [earlier.bytes, 0],
  ['another', 2],
])('the operators deliver whatever the receiver has (%#)', async (dictionary, mismatches) => {
  const feedback$ = new Subject<MessagePacket>();
  let heard = 0;
  const onDictionaryMismatch = () => void heard++;
  const messages$ = of({ data: positionReport(1), address: ['10.0.0.2', 7000] as const, compress: true }).pipe(
    sendMessages({ feedback$, dictionary: earlier.bytes, onDictionaryMismatch }),
    receiveMessages({
      reply: (packet) => queueMicrotask(() => feedback$.next(packet)),
      dictionary,
      onDictionaryMismatch,
    }),
  );
  const got = await lastValueFrom(messages$.pipe(toArray()));
  expect(got.map(({ data }) => `${data}`)).toEqual([positionReport(1)]);
  expect(heard).toBe(mismatches);
});

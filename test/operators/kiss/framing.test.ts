import fc from 'fast-check';
import { expect, test } from 'vitest';
import { encodeKiss, KissDecoder, MAX_KISS_FRAME } from '../../../operators/kiss/framing.js';

const byte = fc.oneof(fc.constantFrom(0xc0, 0xdb, 0xdc, 0xdd), fc.nat(255));
const bytes = fc.array(byte, { maxLength: 40 }).map((list) => Buffer.from(list));
const frame = fc.record({ type: byte, data: bytes }, { noNullPrototype: true });
const hex = (text: string) => Buffer.from(text.replaceAll(' ', ''), 'hex');

function decode(...chunks: Buffer[]) {
  const [frames, damage] = [[], []];
  const decoder = new KissDecoder(frames.push.bind(frames), damage.push.bind(damage));
  for (const chunk of chunks) decoder.push(chunk);
  return { frames, damage };
}

test('escapes the two special bytes, also in the type', () => {
  expect(encodeKiss({ type: 0xc0, data: hex('01 c0 db dc') })).toEqual(hex('c0 dbdc 01 dbdc dbdd dc c0'));
});

test('frames come out as they went in, wherever the line is cut into chunks', () => {
  fc.assert(
    fc.property(fc.array(frame), fc.nat(), (frames, at) => {
      const line = Buffer.concat(frames.map(encodeKiss));
      const cut = at % (line.length + 1);
      expect(decode(line.subarray(0, cut), line.subarray(cut))).toEqual({ frames, damage: [] });
    }),
  );
});

test('no noise harms the frame that follows it', () => {
  fc.assert(
    fc.property(bytes, frame, (noise, next) => {
      expect(decode(noise, encodeKiss(next)).frames.at(-1)).toEqual(next);
    }),
  );
});

test('skips the tail of a frame that began before the line opened, and takes frames that share an end', () => {
  expect(decode(hex('00 01 c0 00 02 c0 00 03 c0')).frames.map(({ data }) => data[0])).toEqual([2, 3]);
});

test('drops a frame with a bad escape', () => {
  expect(decode(hex('c0 00 db 01 02 c0 00 01 db c0'))).toEqual({ frames: [], damage: ['bad-escape', 'bad-escape'] });
});

test('holds no more than its limit of a frame that never ends', () => {
  const largest = { type: 0, data: Buffer.alloc(MAX_KISS_FRAME, 1) };
  const result = decode(hex('c0'), Buffer.alloc(20 * MAX_KISS_FRAME), encodeKiss(largest));
  expect(result).toEqual({ frames: [largest], damage: ['too-long'] });
});

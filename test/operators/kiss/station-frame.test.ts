import fc from 'fast-check';
import { expect, test } from 'vitest';
import { canonicalCallsign, uiHeader } from '../../../operators/kiss/ax25.js';
import { decodeStationFrame, encodeStationFrame, frameOverhead } from '../../../operators/kiss/station-frame.js';
import { seededBytes } from '../../support/worlds.js';

const hex = (text: string) => Buffer.from(text.replaceAll(' ', ''), 'hex');
const byte = fc.oneof(fc.constantFrom(0, 0xff), fc.nat(255));
const address = (last: number) => fc.tuple(fc.integer({ min: 1, max: last }), fc.integer({ min: 1, max: 65_535 }));
const anyFrame = fc.record(
  {
    from: address(254),
    to: address(255),
    data: fc.array(byte, { maxLength: 20 }).map((bytes) => Buffer.from(bytes)),
    callsign: fc.constantFrom(undefined, 'A', 'N0CALL', 'DL1ABC-15'),
  },
  { noNullPrototype: true },
);
const report = { from: [7, 50_000], to: [12, 7000], data: seededBytes(200) } as const;

test('a frame comes back exactly, and is padded only up to the 15 bytes that modems ask for', () => {
  fc.assert(
    fc.property(anyFrame, (frame) => {
      const bytes = encodeStationFrame(frame);
      expect(bytes.length).toBe(Math.max(15, frame.data.length + frameOverhead(frame.callsign)));
      expect(decodeStationFrame(bytes)).toEqual(frame);
    }),
  );
  expect([frameOverhead(undefined), frameOverhead('N0CALL')]).toEqual([6, 22]);
});

test('the check is the CRC-24 of OpenPGP, with the destination spread over it', () => {
  // The nine digits are every CRC's standard input, and this one's is 0x21cf02.
  const bytes = encodeStationFrame({ from: [0x31, 0x3233], to: [12, 7000], data: Buffer.from('456789') });
  expect(bytes.readUIntBE(6, 3)).toBe(0x21cf02 ^ (((12 * 65_536 + 7000) * 0x9e3779) % 2 ** 24));
});

test('with a callsign it is an AX.25 UI command to TMW', () => {
  const bytes = encodeStationFrame({ ...report, callsign: 'N0CALL-7' });
  expect(bytes.subarray(0, 16)).toEqual(hex('a8 9a ae 40 40 40 e0  9c 60 86 82 98 98 6f  03 f0'));
  expect(bytes.subarray(16)).toEqual(encodeStationFrame(report));
});

test('no cut, join or flipped bit leaves a frame for its own destination, or for one nearby', () => {
  const whole = encodeStationFrame(report);
  const damaged = [];
  for (let at = 1; at < whole.length; at++) {
    const [head, tail] = [whole.subarray(0, at), whole.subarray(at)];
    damaged.push(head, tail, Buffer.concat([head, whole]), Buffer.concat([whole, Buffer.alloc(at)]));
  }
  for (let bit = 0; bit < whole.length * 8; bit++) {
    damaged.push(Buffer.from(whole.map((byte, at) => (at === bit >> 3 ? byte ^ (1 << (bit & 7)) : byte))));
  }
  const isNear = ({ to }) => [11, 12, 13, 255].includes(to[0]) && Math.abs(to[1] - 7000) <= 8;
  expect(damaged.map(decodeStationFrame).filter((frame) => frame && isNear(frame))).toEqual([]);
});

test("another's AX.25 frame is never ours, even if it holds one of ours or happens to pass the check", () => {
  const ours = encodeStationFrame(report);
  const connected = Buffer.concat([uiHeader('TMW', 'N0CALL').fill(0x00, 14, 15), ours]);
  const tcpIp = Buffer.concat([uiHeader('TMW', 'N0CALL').fill(0xcc, 15), ours]);
  const others = ['APRS', 'TMW-1', 'TMWX'].map((to) => Buffer.concat([uiHeader(to, 'N0CALL'), ours]));
  const tooShort = [uiHeader('TMW', 'N0CALL'), ours.subarray(0, 14), Buffer.alloc(15, 0xff)];
  for (const frame of [connected, tcpIp, ...others, ...tooShort]) expect(decodeStationFrame(frame)).toBeUndefined();
});

test('a callsign is what AX.25 can hold', () => {
  expect(['n0call', 'N0CALL-0', 'k1a-15'].map(canonicalCallsign)).toEqual(['N0CALL', 'N0CALL', 'K1A-15']);
  for (const text of ['', 'N0CALL-16', 'TOOLONG', 'N0CALL/P', 'N0 CAL', 'ÖE1ABC', 'N0CALL-', 'N0CALL\n']) {
    expect(canonicalCallsign(text)).toBeUndefined();
  }
});

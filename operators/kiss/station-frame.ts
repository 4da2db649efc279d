import { readAx25, UI_HEADER_SIZE, uiHeader } from './ax25.js';

export const MAX_STATION = 254;
/** As a destination, every station. No frame comes from it, so in front of one it is padding. */
export const EVERY_STATION = 255;

/** The source's station (1) and port (2), and the destination's folded into a check (3). */
const HEADER_SIZE = 6;
const CHECK_AT = 3;
/** Modems drop what is shorter than the shortest AX.25 frame. */
const MIN_FRAME_SIZE = 15;
/** The AX.25 destination of all our frames. */
const PROTOCOL_CALL = 'TMW';

const MASK = 0xffffff;
/** CRC-24 as in OpenPGP. */
const CRC_START = 0xb704ce;
const CRC_POLYNOMIAL = 0x1864cfb;
/** Inverses modulo 2²⁴. They set neighbouring destinations far apart, so that a flipped bit turns none into the next. */
const SPREAD = 0x9e3779;
const GATHER = 0xb382c9;

export type StationAddress = readonly [station: number, port: number];

export interface StationFrame {
  from: StationAddress;
  to: StationAddress;
  data: Buffer;
  /** The sender's, if it is an AX.25 frame. */
  callsign?: string;
}

/** The bytes that a frame adds to its data, short of padding. */
export function frameOverhead(callsign: string | undefined): number {
  return HEADER_SIZE + (callsign === undefined ? 0 : UI_HEADER_SIZE);
}

export function encodeStationFrame({ from, to, data, callsign }: StationFrame): Buffer {
  const body = Buffer.concat([Buffer.alloc(HEADER_SIZE), data]);
  body[0] = from[0];
  body.writeUInt16BE(from[1], 1);
  body.writeUIntBE(crcOf(body) ^ (Math.imul((to[0] << 16) | to[1], SPREAD) & MASK), CHECK_AT, 3);
  const padding = Math.max(0, MIN_FRAME_SIZE - body.length);
  const front = callsign === undefined ? Buffer.alloc(padding, EVERY_STATION) : uiHeader(PROTOCOL_CALL, callsign);
  return Buffer.concat([front, body]);
}

/**
 * Gives `undefined` for what cannot be ours. The destination and the check share three bytes, as they do in a Mode S
 * transponder's replies. So a damaged or random frame decodes too, but to a random one of 2²⁴ destinations, and the
 * caller checks it by finding that destination among its own.
 */
export function decodeStationFrame(frame: Buffer): StationFrame | undefined {
  if (frame.length < MIN_FRAME_SIZE) return undefined;
  const ax25 = readAx25(frame);
  if (!ax25) return decodeBody(withoutPadding(frame));
  const decoded = ax25.to === PROTOCOL_CALL && ax25.info ? decodeBody(ax25.info) : undefined;
  return decoded && { ...decoded, callsign: ax25.from };
}

function withoutPadding(frame: Buffer): Buffer {
  let start = 0;
  if (frame.length === MIN_FRAME_SIZE) while (frame[start] === EVERY_STATION) start++;
  return frame.subarray(start);
}

function decodeBody(body: Buffer): StationFrame | undefined {
  if (body.length < HEADER_SIZE) return undefined;
  const from = [body[0]!, body.readUInt16BE(1)] as const;
  if (from[0] === 0 || from[0] > MAX_STATION || from[1] === 0) return undefined;
  const to = Math.imul(body.readUIntBE(CHECK_AT, 3) ^ crcOf(body), GATHER) & MASK;
  return { from, to: [to >> 16, to & 0xffff], data: body.subarray(HEADER_SIZE) };
}

/** Of the source and the data. */
function crcOf(body: Buffer): number {
  return crc24(body.subarray(HEADER_SIZE), crc24(body.subarray(0, CHECK_AT), CRC_START));
}

function crc24(bytes: Uint8Array, crc: number): number {
  for (const byte of bytes) {
    crc ^= byte << 16;
    for (let bit = 0; bit < 8; bit++) crc = crc & 0x800000 ? (crc << 1) ^ CRC_POLYNOMIAL : crc << 1;
  }
  return crc;
}

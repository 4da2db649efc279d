import { deflateRawSync, inflateRawSync } from 'node:zlib';
import { MAX_CHANNEL } from '../message.js';
import type { RefusalReason } from './packet.js';
import { Reader, varintSize, writeVarint } from '../../core/varint.js';

const HAS_CHANNEL = 1;
const HAS_PREDECESSOR = 2;
const COMPRESSED = 4;
/** The rest of the flags' byte is the number of a service, or 0. */
const SERVICE_SHIFT = 3;

export const MAX_SERVICE = 0xff >> SERVICE_SHIFT;

/** The flags, and the longest channel, predecessor and expanded size. */
export const MAX_ENVELOPE_SIZE = 16;

/** Above this, compression trades size for speed, and a sample decides whether to try at all. */
const LARGE = 2 ** 20;
const SAMPLE = 2 ** 16;

/** What a receiver must know about a message. It leads the message's own bytes, so repair covers it too. */
export interface Envelope {
  channel: number;
  /** How many message numbers back the one is that must be delivered first, or 0. */
  predecessor: number;
  /** The service that it is for, or 0 for the receiver's user. */
  service: number;
}

/** A message's own copy of its data, with room in front for an envelope that is known only when it starts to go. */
export class Body {
  readonly #buffer: Buffer;
  readonly #expandedSize: number | undefined;

  constructor(data: Uint8Array, compress: boolean) {
    const compressed = compress ? deflateIfSmaller(data) : undefined;
    const stored = compressed ?? data;
    this.#expandedSize = compressed && data.length;
    this.#buffer = Buffer.allocUnsafe(MAX_ENVELOPE_SIZE + stored.length);
    this.#buffer.set(stored, MAX_ENVELOPE_SIZE);
  }

  /** Bytes by which the data grows at the receiver. */
  get growth(): number {
    return this.#expandedSize === undefined ? 0 : this.#expandedSize - (this.#buffer.length - MAX_ENVELOPE_SIZE);
  }

  /** The envelope and the data. A later call spoils the result of an earlier one. */
  pack({ channel, predecessor, service }: Envelope): Buffer {
    const head = new Uint8Array(MAX_ENVELOPE_SIZE);
    let flags = service << SERVICE_SHIFT;
    let size = 1;
    const add = (flag: number, value: number): void => {
      flags |= flag;
      size = writeVarint(head, size, value);
    };
    if (channel > 0) add(HAS_CHANNEL, channel);
    if (predecessor > 0) add(HAS_PREDECESSOR, predecessor);
    if (this.#expandedSize !== undefined) add(COMPRESSED, this.#expandedSize);
    head[0] = flags;
    const packed = this.#buffer.subarray(MAX_ENVELOPE_SIZE - size);
    for (let index = 0; index < size; index++) packed[index] = head[index]!;
    return packed;
  }
}

/** Opens a packed message. It never expands to more than `maxSize`, nor to more than it declares. */
export function unpack(packed: Buffer, maxSize: number): (Envelope & { data: Buffer }) | RefusalReason {
  const reader = new Reader(packed);
  const flags = reader.uint(1);
  const channel = flags & HAS_CHANNEL ? reader.varint() : 0;
  const predecessor = flags & HAS_PREDECESSOR ? reader.varint() : 0;
  const size = flags & COMPRESSED ? reader.varint() : reader.remaining;
  if (reader.failed || channel > MAX_CHANNEL) return 'unreadable';
  if (size > maxSize) return 'too-large';
  const stored = reader.bytes(reader.remaining);
  const data = flags & COMPRESSED ? inflateExactly(stored, size) : stored;
  return data ? { channel, predecessor, service: serviceOf(packed), data } : 'unreadable';
}

/** Of a packed message, or of its beginning. */
export function serviceOf(packed: Buffer): number {
  return packed[0]! >> SERVICE_SHIFT;
}

export function isCompressed(packed: Buffer): boolean {
  return (packed[0]! & COMPRESSED) !== 0;
}

function deflateIfSmaller(data: Uint8Array): Buffer | undefined {
  if (data.length > LARGE) {
    const samples = [0, 0.5, 1].map((share) => Math.floor(share * (data.length - SAMPLE)));
    const shrinks = (at: number): boolean =>
      deflateRawSync(data.subarray(at, at + SAMPLE), { level: 1 }).length < SAMPLE;
    if (!samples.some(shrinks)) return undefined;
  }
  const deflated = deflateRawSync(data, { level: data.length > LARGE ? 1 : 9 });

  return deflated.length + varintSize(data.length) < data.length ? deflated : undefined;
}

function inflateExactly(stored: Buffer, size: number): Buffer | undefined {
  try {
    // A small result is a slice of zlib's chunk and keeps it alive, so the chunk is no larger than needed.
    const chunkSize = Math.max(64, Math.min(size + 1, SAMPLE));
    const data = inflateRawSync(stored, { maxOutputLength: Math.max(1, size), chunkSize });
    return data.length === size ? data : undefined;
  } catch {
    return undefined;
  }
}

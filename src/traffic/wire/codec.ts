import { createHash } from 'node:crypto';
import { Reader, varintSize, writeVarint } from '../../../operators/core/varint.js';
import type { Filler } from './filler.js';
import { LAYOUTS, type ControlKind, type ControlRecord, type DataRecord, type WireRecord } from './records.js';

/** The kind, the slot and four bytes of hash. */
const HEADER_SIZE = 6;
const HASH_OFFSET = 2;

/** A data record's first byte. Its low four bits count the bytes by which its header outgrows the size drawn. */
const DATA = 0x80;
const STAMP_END = HEADER_SIZE + 4;

/** Probes have no hash, which at tens of thousands a second would measure the machines and not the link. */
const PROBE = LAYOUTS.probe[0];

/** No more of a record is kept. The rest is filler, which only the hash sees. */
const MAX_KEPT = 1024;

const KINDS = new Map<number, ControlKind>(
  Object.entries(LAYOUTS).map(([kind, [code]]) => [code, kind as ControlKind]),
);

/** Pads the record up to `size`. */
export function encodeControl(
  record: ControlRecord,
  size = 0,
  fill: Filler = (length) => Buffer.alloc(length),
): Buffer {
  const [code, ...names] = LAYOUTS[record.kind];
  const fields = names.map((name) => (record as unknown as Record<string, number>)[name]!);
  const end = fields.reduce((sum, value) => sum + varintSize(value), HEADER_SIZE);
  const bytes = fill(Math.max(size, end + (record.tail?.length ?? 0)));
  bytes.set([code, record.slot ?? 0]);
  let offset = HEADER_SIZE;
  for (const value of fields) offset = writeVarint(bytes, offset, value);
  record.tail?.copy(bytes, end);
  return code === PROBE ? bytes.fill(0, HASH_OFFSET, HEADER_SIZE) : seal(bytes);
}

/** The header counts towards the size, so that the link carries what the pattern says and no more. */
export function encodeData({ slot, sequence, stamp, size }: Omit<DataRecord, 'kind'>, fill: Filler): Buffer {
  const bytes = fill(Math.max(size, STAMP_END + varintSize(sequence)));
  bytes.set([DATA | (bytes.length - size), slot]);
  bytes.writeUInt32BE(stamp, HEADER_SIZE);
  writeVarint(bytes, STAMP_END, sequence);
  return seal(bytes);
}

function seal(bytes: Buffer): Buffer {
  bytes.fill(0, HASH_OFFSET, HEADER_SIZE);
  createHash('sha256')
    .update(bytes)
    .digest()
    .copy(bytes, HASH_OFFSET, 0, HEADER_SIZE - HASH_OFFSET);
  return bytes;
}

/** `undefined` for a control record that is damaged or of an unknown kind. */
export function decode(bytes: Buffer): WireRecord | undefined {
  if (bytes[0] === PROBE && bytes.length > HEADER_SIZE && bytes.readUInt32BE(HASH_OFFSET) === 0) {
    const reader = new Reader(bytes.subarray(HEADER_SIZE));
    const probe = readControl('probe', bytes[1]!, reader);
    return reader.failed ? undefined : probe;
  }
  const decoder = new RecordDecoder(bytes.length);
  decoder.push(bytes);
  return decoder.finish();
}

/** Decodes one record of a known size from pieces, in constant memory. */
export class RecordDecoder {
  readonly #hash = createHash('sha256');
  readonly #head: Buffer;
  #claimed = 0;
  #taken = 0;

  constructor(private readonly size: number) {
    this.#head = Buffer.allocUnsafe(Math.min(size, MAX_KEPT));
  }

  get missing(): number {
    return this.size - this.#taken;
  }

  /** Takes at most `missing` bytes. */
  push(piece: Buffer): void {
    const head = this.#head;
    const kept = this.#taken < head.length ? piece.copy(head, this.#taken) : 0;
    if (kept > 0 && this.#taken + kept === head.length && head.length >= HEADER_SIZE) {
      this.#claimed = head.readUInt32BE(HASH_OFFSET);
      this.#hash.update(head.fill(0, HASH_OFFSET, HEADER_SIZE));
    }
    if (kept < piece.length) this.#hash.update(piece.subarray(kept));
    this.#taken += piece.length;
  }

  finish(): WireRecord | undefined {
    const head = this.#head;
    const [code = 0, slot = 0] = head;
    const kind = KINDS.get(code);
    if (head.length < HEADER_SIZE || this.#hash.digest().readUInt32BE() !== this.#claimed) {
      return kind ? undefined : { kind: 'corrupt', slot };
    }
    const reader = new Reader(head.subarray(HEADER_SIZE));
    const record = kind ? readControl(kind, slot, reader) : readData(code, slot, this.size, reader);
    return reader.failed ? undefined : record;
  }
}

function readControl(kind: ControlKind, slot: number, reader: Reader): ControlRecord {
  const record: Record<string, unknown> = { kind, slot };
  for (const name of LAYOUTS[kind].slice(1)) record[name] = reader.varint();
  record.tail = reader.bytes(reader.remaining);
  return record as ControlRecord;
}

function readData(code: number, slot: number, length: number, reader: Reader): DataRecord | undefined {
  const size = length - (code & 0x0f);
  if ((code & 0xf0) !== DATA || size < 0) return undefined;
  return { kind: 'data', slot, size, stamp: reader.uint(4), sequence: reader.varint() };
}

/** No UTF-8 text holds the first byte, so no text is ever taken for an envelope. */
const MAGIC = Buffer.from([0xf5, 0x54, 0x4d, 0x57]);
const VERSION = 1;
const TYPES = ['start', 'data', 'end', 'cancel', 'receipt', 'progress'] as const;
const SIZE_BYTES = 6;
const UNKNOWN_SIZE = 2 ** 48 - 1;
const WANTS_PROGRESS = 1;
/** The flags' high four bits are n, for a patience of 2^(n-1) seconds. */
const PATIENCE_SHIFT = 4;
const MAX_PATIENCE_CODE = 15;

export const HEADER_SIZE = 14;
export const DATA_OVERHEAD = HEADER_SIZE + SIZE_BYTES;
export const DIGEST_SIZE = 16;
export const MAX_BODY = 1024 * 1024;

/** One record of a transfer, which is a file or a long input. See docs/commands.md for the layout. */
export type TransferRecord = { id: number } &
  /**
   * `patience` is the milliseconds that the sender waits for a word from the listener, rounded down. A sender that
   * states it also wants receipts from a group.
   */
  (
    | { type: 'start'; name: string; size?: number; wantsProgress?: boolean; patience?: number }
    | { type: 'data'; offset: number; data: Buffer }
    | { type: 'end'; size: number; digest: Buffer }
    | { type: 'cancel' }
    /** `problem` is one word, and empty when the receiver has stored everything. */
    | { type: 'receipt'; problem: string }
    | { type: 'progress'; offset: number }
  );

/** It begins as a record does, but is of another version or malformed. */
export interface Unreadable {
  type: 'unreadable';
  id: number;
}

/** Whether these first bytes are those of a record: `undefined` while they are too few to tell. */
export function startsAsRecord(bytes: Buffer): boolean | undefined {
  const length = Math.min(bytes.length, MAGIC.length);
  if (MAGIC.compare(bytes, 0, length, 0, length) !== 0) return false;
  return length === MAGIC.length ? true : undefined;
}

/** The length of the record that begins with this whole header. */
export function recordLength(header: Buffer): number {
  return HEADER_SIZE + header.readUInt32BE(10);
}

export function encodeRecord(record: TransferRecord): Buffer {
  const bytes = Buffer.concat([MAGIC, Buffer.alloc(HEADER_SIZE - MAGIC.length), ...bodyOf(record)]);
  bytes[4] = VERSION;
  bytes[5] = TYPES.indexOf(record.type) + 1;
  bytes.writeUInt32BE(record.id, 6);
  bytes.writeUInt32BE(bytes.length - HEADER_SIZE, 10);
  return bytes;
}

function bodyOf(record: TransferRecord): Buffer[] {
  switch (record.type) {
    case 'start': {
      const flags = Buffer.of(
        (record.wantsProgress ? WANTS_PROGRESS : 0) | (codeOf(record.patience) << PATIENCE_SHIFT),
      );
      return [sizeField(record.size ?? UNKNOWN_SIZE), flags, Buffer.from(record.name)];
    }
    case 'data':
      return [sizeField(record.offset), record.data];
    case 'end':
      return [sizeField(record.size), record.digest];
    case 'cancel':
      return [];
    case 'receipt':
      return [Buffer.from(record.problem)];
    case 'progress':
      return [sizeField(record.offset)];
  }
}

function codeOf(patience: number | undefined): number {
  if (patience === undefined) return 0;
  return Math.min(MAX_PATIENCE_CODE, 1 + Math.floor(Math.log2(Math.max(1, patience / 1000))));
}

function sizeField(size: number): Buffer {
  const field = Buffer.alloc(SIZE_BYTES);
  field.writeUIntBE(size, 0, SIZE_BYTES);
  return field;
}

export function decodeRecord(bytes: Buffer): TransferRecord | Unreadable {
  if (bytes.length < HEADER_SIZE || !startsAsRecord(bytes)) return { type: 'unreadable', id: 0 };
  const id = bytes.readUInt32BE(6);
  const body = bytes.subarray(HEADER_SIZE);
  const sound = bytes[4] === VERSION && id !== 0 && recordLength(bytes) === bytes.length && body.length <= MAX_BODY;
  const type = sound ? TYPES[bytes[5]! - 1] : undefined;
  if (type === 'cancel') return { type, id };
  if (type === 'receipt') return { type, id, problem: body.toString('latin1', 0, 32) };
  if (body.length < SIZE_BYTES) return { type: 'unreadable', id };

  const [size, rest] = [body.readUIntBE(0, SIZE_BYTES), body.subarray(SIZE_BYTES)];
  if (type === 'data') return { type, id, offset: size, data: rest };
  if (type === 'progress') return { type, id, offset: size };
  if (type === 'end' && rest.length === DIGEST_SIZE) return { type, id, size, digest: rest };
  if (type !== 'start' || rest.length === 0) return { type: 'unreadable', id };
  const [name, wantsProgress] = [rest.toString('utf8', 1), (rest[0]! & WANTS_PROGRESS) !== 0];
  const code = rest[0]! >> PATIENCE_SHIFT;
  const stated = code > 0 && { patience: 1000 * 2 ** (code - 1) };
  return { type, id, name, size: size === UNKNOWN_SIZE ? undefined : size, wantsProgress, ...stated };
}

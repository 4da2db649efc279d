import { createHash } from 'node:crypto';
import { Reader, Writer } from '../../core/varint.js';
import { MAX_GROUP_SIZE } from '../limits.js';

// The first byte, for version 1. The two that follow these are kept for later versions.
const SYMBOL = 0xb8;
const BEAT = 0xba;
const CONTROL = 0xbc;
const LAST = 0xbd;

/** The first byte, the tag and the sender. */
export const HEADER_SIZE = 9;
const MAX_ROWS = 1024;
const VARINT = 0;

/** Each control packet's code, its fields with their sizes in bytes, and how many varints make one of its rows. */
const LAYOUTS = {
  hello: { code: 1, fields: { turns: 1, listed: 1, cookie: 4, echo: 4, digest: 2, period: VARINT, mtu: VARINT } },
  call: { code: 2, fields: { digest: 2, period: VARINT, mtu: VARINT } },
  probe: { code: 3, fields: { stamp: 2 } },
  alive: { code: 4, fields: { stamp: 2, digest: 2 } },
  suspect: { code: 5, fields: { member: 4 } },
  leave: { code: 6, fields: {} },
  farewell: { code: 7, fields: {} },
  // A farewell with a field, which a member that does not know it passes over in silence.
  absent: { code: 7, fields: { otherGroup: 1 } },
  compare: { code: 8, fields: { digest: 2 } },
  agree: { code: 9, fields: { digest: 2 } },
  // An agree with one more field, which is all that a member that does not know it sees.
  waiting: { code: 9, fields: { digest: 2, sequence: VARINT } },
  receipt: { code: 10, fields: {}, columns: 2 },
  poll: { code: 11, fields: { round: 1, spread: VARINT }, columns: 2 },
  nack: { code: 12, fields: { origin: 4, round: 1 }, columns: 3 },
  mark: { code: 13, fields: { number: 2 } },
  echo: { code: 14, fields: { number: 2, symbols: 2 }, stamped: true },
  inquiry: { code: 15, fields: {}, columns: 2 },
  lack: { code: 16, fields: {}, columns: 2 },
  stop: { code: 17, fields: { origin: 4, sequence: VARINT, attempt: VARINT } },
  blocked: { code: 18, fields: {}, columns: 2 },
  order: { code: 19, fields: {}, columns: 2 },
  refusal: { code: 20, fields: { sequence: VARINT, size: VARINT } },
} as const;

type Layouts = typeof LAYOUTS;
interface Layout {
  code: number;
  fields: Record<string, number>;
  columns?: number;
  /** It may end in a stamp of two bytes, which earlier releases neither send nor read. */
  stamped?: boolean;
}

export type Pair = readonly [number, number];
export type Triple = readonly [number, number, number];
type Rows<L> = L extends { columns: 2 } ? { rows: Pair[] } : L extends { columns: 3 } ? { rows: Triple[] } : unknown;
type Stamp<L> = L extends { stamped: true } ? { stamp?: number } : unknown;

type Control = {
  [T in keyof Layouts]: { type: T } & Record<keyof Layouts[T]['fields'], number> & Rows<Layouts[T]> & Stamp<Layouts[T]>;
}[keyof Layouts];

interface Beat {
  type: 'beat';
  digest: number;
  /** Seconds until the next. */
  period: number;
  /** Only a beat that is multicast has it. */
  mtu: number;
}

export interface CodedSymbol {
  type: 'symbol';
  assured: boolean;
  sequence: number;
  /** Of the sealed message. */
  size: number;
  /** Its block × 256 + its index. */
  position: number;
  data: Uint8Array;
}

export type PacketBody = Control | Beat | CodedSymbol;
export type BodyOf<T extends PacketBody['type']> = Extract<PacketBody, { type: T }>;

export interface GroupPacket {
  tag: number;
  sender: number;
  multicast: boolean;
  /** The members that should act on it. None means all. */
  to: readonly number[];
  body: PacketBody;
}

const TYPES = new Map(Object.entries(LAYOUTS).map(([type, { code }]) => [code as number, type as Control['type']]));
TYPES.set(LAYOUTS.farewell.code, 'farewell').set(LAYOUTS.agree.code, 'agree');

/** What stands for a group's name on the wire. */
export function tagOf(name: string): number {
  return createHash('sha256').update(name).digest().readUInt32BE(0);
}

export function encodePacket({ tag, sender, multicast, to, body }: GroupPacket): Buffer {
  const start = (first: number, odd: boolean): Writer =>
    new Writer()
      .uint(1, first + Number(odd))
      .uint(4, tag)
      .uint(4, sender);
  if (body.type === 'symbol') {
    return start(SYMBOL, !body.assured).varint(body.sequence).varint(body.size).varint(body.position).finish(body.data);
  }
  if (body.type === 'beat') {
    const writer = start(BEAT, multicast).uint(2, body.digest).varint(body.period);
    return (multicast ? writer.varint(body.mtu) : writer).finish();
  }
  const { code, fields }: Layout = LAYOUTS[body.type];
  const writer = start(CONTROL, multicast).uint(1, code).varint(to.length);
  for (const id of to) writer.uint(4, id);
  for (const [name, size] of Object.entries(fields)) {
    const value = (body as unknown as Record<string, number>)[name]!;
    if (size === VARINT) writer.varint(value);
    else writer.uint(size, value);
  }
  if (body.type === 'echo' && body.stamp !== undefined) writer.uint(2, body.stamp);
  if ('rows' in body) for (const value of body.rows.flat()) writer.varint(value);
  return writer.finish();
}

/** Returns the packet, or what is wrong with it. A symbol's data is a view of `bytes`. */
export function decodePacket(bytes: Buffer): GroupPacket | string {
  const reader = new Reader(bytes);
  const first = reader.uint(1);
  if (first < SYMBOL || first > LAST) return 'a group packet of an unknown version';
  const odd = first % 2 === 1;
  const [tag, sender] = [reader.uint(4), reader.uint(4)];
  const to: number[] = [];
  const body =
    first < BEAT ? readSymbol(reader, !odd) : first < CONTROL ? readBeat(reader, odd) : readControl(reader, to);
  if (reader.failed) return 'a group packet that is cut short';
  return typeof body === 'string' ? body : { tag, sender, multicast: odd || first < BEAT, to, body };
}

function readSymbol(reader: Reader, assured: boolean): CodedSymbol | string {
  const [sequence, size, position] = [reader.varint(), reader.varint(), reader.varint()];
  const data = reader.bytes(reader.remaining);
  if (sequence === 0 || data.length === 0 || data.length > size) return 'a group symbol that fits no message';
  return { type: 'symbol', assured, sequence, size, position, data };
}

function readBeat(reader: Reader, multicast: boolean): Beat {
  return { type: 'beat', digest: reader.uint(2), period: reader.varint(), mtu: multicast ? reader.varint() : 0 };
}

function readControl(reader: Reader, to: number[]): Control | string {
  let type = TYPES.get(reader.uint(1));
  const count = reader.varint();
  if (!type) return 'a group packet of an unknown kind';
  if (count > MAX_GROUP_SIZE) return 'a group packet for too many members';
  while (to.length < count) to.push(reader.uint(4));
  if (type === 'farewell' && reader.remaining > 0) type = 'absent';
  if (type === 'agree' && reader.remaining > 2) type = 'waiting';

  const { fields, columns, stamped }: Layout = LAYOUTS[type];
  const body: Record<string, unknown> = { type };
  for (const [name, size] of Object.entries(fields)) body[name] = size === VARINT ? reader.varint() : reader.uint(size);
  if (stamped && reader.remaining >= 2) body.stamp = reader.uint(2);
  if (columns) {
    const rows: number[][] = (body.rows = []);
    while (reader.remaining > 0) {
      if (rows.push(Array.from({ length: columns }, () => reader.varint())) > MAX_ROWS)
        return 'a group packet with too many rows';
    }
  }
  return body as Control;
}

/** Encodes a packet as several if it is over `room` bytes, by dividing its addressees or its rows. */
export function encodeWithin(packet: GroupPacket, room: number): Buffer[] {
  const whole = encodePacket(packet);
  const { to, body } = packet;
  const rows: (Pair | Triple)[] = 'rows' in body ? body.rows : [];
  if ((whole.length <= room && rows.length <= MAX_ROWS) || (to.length < 2 && rows.length < 2)) return [whole];
  const parts =
    to.length > rows.length
      ? halves(to).map((half) => ({ ...packet, to: half }))
      : halves(rows).map((half) => ({ ...packet, body: { ...body, rows: half } as PacketBody }));
  return parts.flatMap((part) => encodeWithin(part, room));
}

function halves<T>(list: readonly T[]): T[][] {
  return [list.slice(0, list.length >> 1), list.slice(list.length >> 1)];
}

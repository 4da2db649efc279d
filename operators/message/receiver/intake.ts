import type { Priority } from '../message.js';
import type { Dictionary } from '../wire/dictionary.js';
import { isCompressed, MAX_ENVELOPE_SIZE, serviceOf, unpack, type Envelope } from '../wire/envelope.js';
import type { Chunk, RefusalReason } from '../wire/packet.js';
import type { Partials } from './partials.js';

export interface Unpacked extends Envelope {
  data: Buffer;
  /** The message as it came, if that was compressed. */
  packed?: Buffer;
}

export type Deliver = (message: Unpacked, priority: Priority) => void;

/** Only a chunk that is `taken` or a `duplicate` may be acknowledged. */
export type Verdict = 'taken' | 'duplicate' | 'ignored' | RefusalReason;

/** Which messages a receiver takes. */
export interface Admission {
  maxMessageSize: number;
  runs: (service: number) => boolean;
  dictionaries: readonly Dictionary[];
}

/** Why a message cannot be had. One that is `unwanted` is for a service that does not run here. */
type Rejection = RefusalReason | 'unwanted';

/** Gives nothing while more chunks are needed. After an outcome, nothing of the message is held. */
export function assemble(
  partials: Partials<number>,
  chunk: Chunk,
  admission: Admission,
): Unpacked | Rejection | undefined {
  const packed =
    chunk.type === 'whole' ? Buffer.from(chunk.data) : (refusalOf(chunk, admission) ?? partials.add(chunk.id, chunk));
  if (packed === undefined) return undefined;
  partials.drop(chunk.id);
  if (typeof packed === 'string') return packed;
  const message = isUnwanted(packed, admission)
    ? 'unwanted'
    : unpack(packed, admission.maxMessageSize, admission.dictionaries);
  return typeof message !== 'string' && isCompressed(packed) ? { ...message, packed } : message;
}

function refusalOf({ type, position, size, data }: Chunk, admission: Admission): Rejection | undefined {
  const reach = type === 'symbol' ? size : Math.max(size, position + data.length);
  if (reach > admission.maxMessageSize + MAX_ENVELOPE_SIZE) return 'too-large';
  return position === 0 && isUnwanted(data, admission) ? 'unwanted' : undefined;
}

function isUnwanted(packed: Buffer, { runs }: Admission): boolean {
  const service = serviceOf(packed);
  return service > 0 && !runs(service);
}

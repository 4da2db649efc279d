import { PRIORITIES, type Priority } from '../message.js';
import { NO_DATA, type Chunk, type DataPacket } from './packet.js';

/** Who else has been heard lately, from the least to the most demanding. */
const COMPANIES = ['alone', 'shared', 'urgent'] as const;
export type Company = (typeof COMPANIES)[number];

export function mostDemanding(one: Company, other: Company): Company {
  return COMPANIES.indexOf(other) > COMPANIES.indexOf(one) ? other : one;
}

/** What the last packet of a burst says. */
export interface BurstEnd {
  /** The priority of what the sender has left, if it wants another turn. */
  more: Priority | undefined;
  /** Nobody had given the sender this turn. */
  isCall: boolean;
  /** A caller has more than one transmission to send. */
  isLong?: boolean;
  /** Milliseconds for which the channel is to be left to others before the answer. */
  gap: number;
}

/** What the answer to a burst says. */
export interface Turn {
  /** 0 gives the sender its turn. More is how many milliseconds it should wait for one at most. Without it, none is planned. */
  wait: number | undefined;
  company: Company;
}

const CALL_KINDS = 2;
const GAP_UNIT = 50;
const MAX_GAP = 1000;
const WAIT_UNIT = 1000;
const MAX_WAIT = 480_000;
/** The most that a mark adds to a packet, and a turn to an acknowledgement. */
export const MARK_SIZE = 2;
export const TURN_SIZE = 2;

/** The mark travels as a probe chunk, which a receiver that knows no bursts takes for a request to report further back. */
export function markChunk({ more, isCall, isLong, gap }: BurstEnd): Chunk {
  const kind = isCall ? Number(isLong === true) : CALL_KINDS + Math.round(Math.min(gap, MAX_GAP) / GAP_UNIT);
  const id = 1 + (more ? 1 + PRIORITIES.indexOf(more) : 0) + 4 * kind;
  return { type: 'probe', id, position: 0, size: 0, data: NO_DATA };
}

/** It is the chunk in front of a packet's data, or the second chunk of a probe. */
export function burstEndOf(packet: DataPacket): BurstEnd | undefined {
  const chunk = packet.chunks[Number(isProbe(packet))];
  if (chunk?.type !== 'probe' || chunk.id === 0) return undefined;
  const more = PRIORITIES[((chunk.id - 1) % 4) - 1];
  const kind = Math.floor((chunk.id - 1) / 4);
  if (kind < CALL_KINDS) return { more, isCall: true, isLong: kind === 1, gap: 0 };
  return { more, isCall: false, gap: Math.min((kind - CALL_KINDS) * GAP_UNIT, MAX_GAP) };
}

export function isProbe({ chunks }: DataPacket): boolean {
  return chunks.at(-1)!.type === 'probe';
}

export function turnCode({ wait, company }: Turn): number {
  const units = wait === undefined ? 0 : 1 + Math.ceil(Math.min(wait, MAX_WAIT) / WAIT_UNIT);
  return 4 * units + COMPANIES.indexOf(company);
}

export function turnOf(code: number): Turn {
  const units = Math.floor(code / 4);
  const wait = units === 0 ? undefined : Math.min((units - 1) * WAIT_UNIT, MAX_WAIT);
  return { wait, company: COMPANIES[code % 4] ?? 'urgent' };
}

import {
  checkChoice,
  checkDuration,
  checkInteger,
  checkNumber,
  checkOptionsObject,
  checkSignal,
  refuse,
} from '../core/checks.js';
import type { Address, Datagram } from '../core/datagram.js';
import type { Rank } from './send-gate.js';

/** From the most urgent to the least. */
export const PRIORITIES = ['urgent', 'normal', 'bulk'] as const;
export const DELIVERIES = ['assured', 'best-effort'] as const;

export type Priority = (typeof PRIORITIES)[number];
export type Delivery = (typeof DELIVERIES)[number];

export const MAX_CHANNEL = 65_535;
export const MAX_REDUNDANCY = 3;
const MAX_LATEST_LENGTH = 256;
export const DEFAULT_MAX_MESSAGE_SIZE = 256 * 2 ** 20;
export const LARGEST_MAX_MESSAGE_SIZE = 2 ** 30;

export interface Progress {
  /** Bytes that the peer has, or for a best-effort message bytes that have gone. */
  bytes: number;
  total: number;
}

export interface SendOptions {
  /** `'assured'`, the default, is repaired until the peer has it all. `'best-effort'` is sent once. */
  delivery?: Delivery;
  /** The default is `'normal'`. A more urgent message pre-empts at the next packet. */
  priority?: Priority;
  /** From 0, the default, to 65,535. Channels order independently and take turns. */
  channel?: number;
  /** Whether to keep order among the assured messages of this channel and priority. The default is true. */
  ordered?: boolean;
  /** Milliseconds after which an undelivered message is dropped. */
  expiresAfter?: number;
  /** Replaces a message to the same peer, with the same key, that has not begun to go. */
  latest?: string | number;
  /** The share of erasure-coded repair packets to add, from 0 to 3. */
  redundancy?: number;
  /** Compresses the message if that makes it smaller. */
  compress?: boolean;
  onProgress?: (progress: Progress) => void;
  signal?: AbortSignal;
}

export interface Message extends Datagram {
  channel: number;
  priority: Priority;
  delivery: Delivery;
  /** The sender's, on a socket with an identity or a carrier that vouches for origins. */
  publicKey?: string;
  /** @internal The number of the service that it is for. Users do not see such a message. */
  service?: number;
  /** @internal The message as it came, if it was compressed and the reader has no room for it. */
  packed?: Buffer;
}

/** A peer has proved that it is at a new address. */
export interface PeerMove {
  from: Address;
  to: Address;
  /** False if another has been heard at the old address since. */
  isVacated: boolean;
}

export type CheckedSendOptions = SendOptions &
  Required<Pick<SendOptions, 'delivery' | 'priority' | 'channel' | 'ordered' | 'redundancy' | 'compress'>>;

/** Fills in the defaults, and refuses what is out of range. */
export function checkSendOptions(options: SendOptions): CheckedSendOptions {
  checkOptionsObject(options);
  const { delivery = 'assured', priority = 'normal', channel = 0, redundancy = 0 } = options;
  const { ordered = true, compress = false, expiresAfter, latest, onProgress, signal } = options;
  checkChoice('delivery', delivery, DELIVERIES);
  checkChoice('priority', priority, PRIORITIES);
  checkInteger('channel', channel, 0, MAX_CHANNEL);
  checkNumber('redundancy', redundancy, 0, MAX_REDUNDANCY);
  if (typeof ordered !== 'boolean') refuse('ordered', 'true or false', ordered);
  if (typeof compress !== 'boolean') refuse('compress', 'true or false', compress);
  if (expiresAfter !== undefined) checkDuration('expiresAfter', expiresAfter);
  if (onProgress !== undefined && typeof onProgress !== 'function') refuse('onProgress', 'a function', onProgress);
  checkSignal(signal);
  const isKey = typeof latest === 'number' || (typeof latest === 'string' && latest.length <= MAX_LATEST_LENGTH);
  if (latest !== undefined && !isKey) refuse('latest', `a number or at most ${MAX_LATEST_LENGTH} characters`, latest);
  return { delivery, priority, channel, ordered, expiresAfter, latest, redundancy, compress, onProgress, signal };
}

export function rankOf(priority: Priority): Rank {
  return priority === 'urgent' ? 1 : priority === 'normal' ? 2 : 3;
}

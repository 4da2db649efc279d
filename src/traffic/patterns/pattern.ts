import { MAX_DATAGRAM_SIZE } from '../../../operators/datagram/wire.js';
import { DEFAULT_MAX_MESSAGE_SIZE, type Priority, type SendOptions } from '../../../operators/message/message.js';

export const DEFAULT_PORT = 5001;
export const MAX_PATTERNS = 256;
export const MAX_NAME_BYTES = 64;

export const VIAS = ['datagram', 'stream', 'message'] as const;

export type Via = (typeof VIAS)[number];

/** The largest message that a pattern may draw. */
export const MAX_SIZE: Readonly<Record<Via, number>> = {
  datagram: MAX_DATAGRAM_SIZE,
  stream: DEFAULT_MAX_MESSAGE_SIZE,
  message: DEFAULT_MAX_MESSAGE_SIZE,
};

/** A value drawn evenly from `mean × (1 ± variance)`. */
export interface Spread {
  mean: number;
  variance: number;
}

/** How a pattern sends through a `MessageSocket`. */
export interface MessageChoices extends Omit<SendOptions, 'latest'> {
  priority: Priority;
  /** Each message replaces the pattern's unsent one. */
  latest?: boolean;
}

/** One kind of traffic: an entry of the file's `workers`. Sizes are bytes and times milliseconds. */
export interface Pattern {
  name: string;
  via: Via;
  /** Rounds run one after another, so that the patterns of one do not disturb those of the next. */
  round: number;
  host?: string;
  /** The controller's port. Messages go to the one after it. */
  port: number;
  /** 0 for any. */
  localPort: number;
  mtu?: number;
  tos?: number;
  count: number;
  size: Spread;
  interval: Spread;
  /** A mean of 0 stands for no bursts. */
  burstSize: Spread;
  burstInterval: Spread;
  /** Present when `via` is `message`. */
  message?: MessageChoices;
}

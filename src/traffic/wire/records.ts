/** The version of the service's wire format. `hello` and `welcome` carry it, and keep their layout for ever. */
export const WIRE_VERSION = 1;

/** Times on the wire count in ticks of 10 µs. */
export const TICKS_PER_MS = 100;

/** Each control record's first byte, then its fields, which are varints. Any bytes after them are its `tail`. */
export const LAYOUTS = {
  hello: [0x41, 'version', 'nonce'],
  welcome: [0x42, 'version', 'nonce', 'token'],
  refusal: [0x43, 'reason'],
  fetch: [0x44, 'token', 'offset', 'length'],
  page: [0x45, 'token', 'port', 'total', 'offset'],
  open: [0x46, 'token', 'run', 'count', 'roundTrip'],
  finish: [0x47, 'run', 'ask'],
  close: [0x48, 'run', 'sent', 'sentBytes', 'wireBytes', 'flags'],
  // prettier-ignore
  tally: [
    0x49, 'ask', 'closed', 'time', 'received', 'receivedBytes', 'corrupt', 'duplicates', 'next', 'start', 'duration',
    'min', 'p50', 'p90', 'p95', 'p99', 'max', 'recentMean', 'recentMax',
  ],
  probe: [0x4a, 'token', 'train', 'index'],
  query: [0x4b, 'token', 'train'],
  arrivals: [0x4c, 'train', 'count', 'indexSpan', 'timeSpan'],
} as const;

export type ControlKind = keyof typeof LAYOUTS;

type FieldsOf<K extends ControlKind> = Record<Extract<(typeof LAYOUTS)[K][number], string>, number>;

/** `slot` tells apart the patterns that share one socket. */
export type ControlRecord<K extends ControlKind = ControlKind> = {
  [Kind in K]: { kind: Kind; slot?: number; tail?: Buffer } & FieldsOf<Kind>;
}[K];

/** One message of a pattern. */
export interface DataRecord {
  kind: 'data';
  slot: number;
  sequence: number;
  /** The controller's clock as the worker heard it at sending, in ticks modulo 2³². */
  stamp: number;
  /** As the pattern drew it. */
  size: number;
}

/** What fails its hash, and may have been data. */
interface CorruptRecord {
  kind: 'corrupt';
  slot: number;
}

export type WireRecord = ControlRecord | DataRecord | CorruptRecord;

export type Tally = FieldsOf<'tally'>;

export const REFUSALS = { full: 1, noPatterns: 2 } as const;

export const CLOSE_FLAGS = { interrupted: 1, wireEstimated: 2, unsettled: 4 } as const;

/** The size of a token as the tail of a `finish`, with which a worker claims its pattern from a new address. */
export const TOKEN_SIZE = 6;

/** The least tail of a `hello`. It outweighs the token in `welcome`, so a forged address draws less than was sent. */
export const HELLO_PADDING = 8;

import type { Via } from '../patterns/pattern.js';
import { TICKS_PER_MS, type Tally } from '../wire/records.js';
import { roundTripOf } from '../wire/round-trip-code.js';

export const REPORT_VERSION = 1;

/** Times are milliseconds and rates bit/s, here and below. */
export interface Report {
  version: typeof REPORT_VERSION;
  role: 'controller' | 'worker';
  /** A worker's seed, with which the run can be repeated. */
  seed?: number;
  /** The oldest patterns, which a controller has forgotten to make room. */
  omitted?: number;
  workers: PatternReport[];
}

export type Status = 'running' | 'complete' | 'interrupted' | 'failed';

const SHARES = { min: 0, p50: 0.5, p90: 0.9, p95: 0.95, p99: 0.99, max: 1 };
type Percentiles = typeof SHARES;

/** The figures that a tally and a report give of the round trips. */
export function percentiles(valueOf: (share: number, name: keyof Percentiles) => number): Percentiles {
  const names = Object.keys(SHARES) as (keyof Percentiles)[];
  return Object.fromEntries(names.map((name) => [name, valueOf(SHARES[name], name)])) as Percentiles;
}

export interface TimelinePoint {
  /** The end of the period, after the pattern's `start`. */
  time: number;
  goodput: number;
  roundTrip: number;
  maxRoundTrip: number;
}

export interface PatternReport {
  name: string;
  via: Via;
  /** The other end. */
  peer: string;
  status: Status;
  error?: string;
  planned: number;
  sent: number;
  received: number;
  lost: number;
  corrupt: number;
  /** Sent, and perhaps still on their way when the report was made. */
  unconfirmed: number;
  duplicates: number;
  /** `null` where only the worker knows, and has not said. `lost` takes in the corrupt and the unconfirmed. */
  bytes: { sent: number | null; received: number; lost: number | null };
  start: number;
  duration: number;
  goodput: number;
  roundTrip: Percentiles | null;
  /** IP bytes in both directions, and their excess over the bytes received, as a share of those. */
  wire: { bytes: number; overhead: number | null; estimated: boolean } | null;
  timeline: TimelinePoint[];
}

export interface WireUse {
  bytes: number;
  estimated: boolean;
}

/** What either end knows of one pattern. */
export interface Account extends Pick<
  PatternReport,
  'name' | 'via' | 'peer' | 'status' | 'error' | 'planned' | 'sent' | 'start' | 'timeline'
> {
  sentBytes: number | undefined;
  /** Whether all that was sent has had the time to arrive. */
  settled: boolean;
  tally: Tally | undefined;
  wire: WireUse | undefined;
}

/** Both ends report through this, from the same tally, so their figures agree. */
export function describePattern(account: Account): PatternReport {
  const { name, via, peer, status, error, planned, sent, sentBytes, tally, wire } = account;
  const { received = 0, receivedBytes = 0, duplicates = 0, next = 0 } = tally ?? {};
  const corrupt = Math.min(tally?.corrupt ?? 0, Math.max(0, sent - received));
  const missing = Math.max(0, sent - received - corrupt);
  // Only a gap behind a later arrival shows a loss before the end.
  const lost = account.settled ? missing : Math.min(missing, Math.max(0, next - received - corrupt));
  const duration = (tally?.duration ?? 0) / TICKS_PER_MS;
  return {
    name,
    via,
    peer,
    status,
    ...(error === undefined ? {} : { error }),
    planned,
    sent,
    received,
    lost,
    corrupt,
    unconfirmed: missing - lost,
    duplicates,
    bytes: {
      sent: sentBytes ?? null,
      received: receivedBytes,
      lost: sentBytes === undefined ? null : Math.max(0, sentBytes - receivedBytes),
    },
    start: Math.round(account.start),
    duration,
    goodput: duration > 0 ? Math.round((receivedBytes * 8000) / duration) : 0,
    roundTrip: tally?.max ? percentiles((_, which) => rounded(roundTripOf(tally[which]), 3)) : null,
    wire: wire
      ? {
          bytes: wire.bytes,
          overhead: receivedBytes > 0 ? rounded(wire.bytes / receivedBytes - 1, 4) : null,
          estimated: wire.estimated,
        }
      : null,
    timeline: account.timeline.map((point) => ({
      time: Math.round(point.time * 100) / 100,
      goodput: Math.round(point.goodput),
      roundTrip: rounded(point.roundTrip, 3),
      maxRoundTrip: rounded(point.maxRoundTrip, 3),
    })),
  };
}

function rounded(value: number, digits: number): number {
  return Number(value.toPrecision(digits));
}

import type { SchedulerLike } from 'rxjs';
import { Alarm } from '../../../operators/core/clock.js';
import { formatAddress, type Address } from '../../../operators/core/datagram.js';
import { MAX_NAME_BYTES, type Via } from '../patterns/pattern.js';
import { describePattern, percentiles, type PatternReport, type Status } from '../report/report.js';
import { joined, Timeline, type Period } from '../report/timeline.js';
import { CLOSE_FLAGS, TICKS_PER_MS, type ControlRecord, type DataRecord, type Tally } from '../wire/records.js';
import { roundTripCode } from '../wire/round-trip-code.js';
import { RoundTrips } from './round-trips.js';
import { SeenWindow } from './seen-window.js';

/** A worker's socket, as the controller sees it. */
export interface Peer {
  via: Via;
  address: Address;
  reply(record: ControlRecord): void;
}

/**
 * A tally costs about 80 bytes on the wire. One goes after `TALLY_BYTES` of data, though not within `BRISK` of the
 * last. With less data they slow from `FIRST_WAIT` to `LONGEST_WAIT`, and with none they stop.
 */
const TALLY_BYTES = 2000;
const BRISK = 250;
const FIRST_WAIT = 1000;
const LONGEST_WAIT = 8000;

/** The controller's account of one pattern. Its clock starts when it opens. */
export class Flow {
  readonly name: string;
  readonly openedAt: number;
  readonly counts = { received: 0, receivedBytes: 0, corrupt: 0, duplicates: 0 };
  status: Status = 'running';
  heardAt: number;

  readonly #seen = new SeenWindow();
  readonly #roundTrips = new RoundTrips();
  readonly #timeline = new Timeline();
  readonly #alarm: Alarm;
  #sinceTally: Period | undefined;
  #talliedAt: number;
  #wait = FIRST_WAIT;
  #firstStamp: number | undefined;
  #lastArrival = 0;
  #shortest: number;
  #closing: ControlRecord<'close'> | undefined;
  #error: string | undefined;

  constructor(
    /** It changes when the worker's address does. */
    public peer: Peer,
    readonly opening: ControlRecord<'open'>,
    private readonly scheduler: SchedulerLike,
  ) {
    this.name = opening.tail?.toString('utf8', 0, MAX_NAME_BYTES) ?? '';
    this.openedAt = this.heardAt = this.#talliedAt = scheduler.now();
    this.#shortest = opening.roundTrip / TICKS_PER_MS;
    this.#alarm = new Alarm(scheduler, () => {
      this.#wait = Math.min(this.#wait * 2, LONGEST_WAIT);
      this.sendTally();
    });
  }

  data({ sequence, stamp, size }: DataRecord): void {
    if (this.status !== 'running' || sequence >= this.opening.count) return;
    this.heardAt = this.scheduler.now();
    if (!this.#seen.add(sequence)) return void this.counts.duplicates++;

    const now = this.heardAt - this.openedAt;
    // The stamp is our own clock as it reached the worker, so it has been there and back.
    const roundTrip = Math.max(0, (Math.round(now * TICKS_PER_MS) - stamp) | 0) / TICKS_PER_MS;
    this.#firstStamp ??= now - roundTrip;
    this.#shortest = Math.min(this.#shortest, roundTrip);
    this.#lastArrival = now;
    this.counts.received++;
    this.counts.receivedBytes += size;
    this.#roundTrips.add(roundTrip);
    const period = { end: now - this.#start, bytes: size, messages: 1, roundTrips: roundTrip, longest: roundTrip };
    this.#timeline.add(period);
    const since = (this.#sinceTally = this.#sinceTally ? joined(this.#sinceTally, period) : period);
    this.#alarm.set(this.#talliedAt + (since.bytes >= TALLY_BYTES ? BRISK : this.#wait));
  }

  corrupt(): void {
    if (this.status === 'running') this.counts.corrupt++;
  }

  /** `ask` is the number of the request that this answers, if any. */
  sendTally(ask = 0): void {
    this.#alarm.cancel();
    this.peer.reply({ kind: 'tally', slot: this.opening.slot, ...this.#tally(), ask });
    this.#talliedAt = this.scheduler.now();
    this.#sinceTally = undefined;
  }

  close(closing: ControlRecord<'close'>): void {
    this.#closing = closing;
    this.end(closing.flags & CLOSE_FLAGS.interrupted ? 'interrupted' : 'complete');
  }

  end(status: Status, error?: string): void {
    [this.status, this.#error] = [status, error];
    this.#alarm.cancel();
  }

  /** `origin` is the time from which the report counts. */
  describe(origin: number): PatternReport {
    const closing = this.#closing;
    const { received, corrupt } = this.counts;
    return describePattern({
      name: this.name,
      via: this.peer.via,
      peer: formatAddress(this.peer.address),
      status: this.status,
      error: this.#error,
      planned: this.opening.count,
      sent: closing?.sent ?? Math.max(this.#seen.next, received + corrupt),
      sentBytes: closing?.sentBytes,
      settled: closing !== undefined && !(closing.flags & CLOSE_FLAGS.unsettled),
      start: this.openedAt + this.#start - origin,
      tally: this.#tally(),
      wire: closing && { bytes: closing.wireBytes, estimated: (closing.flags & CLOSE_FLAGS.wireEstimated) !== 0 },
      timeline: this.#timeline.points(),
    });
  }

  /** When the first message to arrive left. Its stamp is earlier by the way back, half the shortest round trip. */
  get #start(): number {
    return this.#firstStamp === undefined ? 0 : Math.max(0, this.#firstStamp + this.#shortest / 2);
  }

  #tally(): Tally {
    const ticks = (milliseconds: number): number => Math.round(milliseconds * TICKS_PER_MS);
    const recent = this.#sinceTally;
    return {
      ask: 0,
      closed: Number(this.status !== 'running'),
      time: ticks(this.scheduler.now() - this.openedAt),
      ...this.counts,
      next: this.#seen.next,
      start: ticks(this.#start),
      duration: ticks(Math.max(0, this.#lastArrival - this.#start)),
      ...percentiles((share) => this.#roundTrips.percentile(share)),
      recentMean: recent ? roundTripCode(recent.roundTrips / recent.messages) : 0,
      recentMax: recent ? roundTripCode(recent.longest) : 0,
    };
  }
}

import type { SchedulerLike } from 'rxjs';
import { abortable, throwIfAborted } from '../../../operators/core/abort.js';
import { formatAddress, type Address } from '../../../operators/core/datagram.js';
import { AbortError } from '../../../operators/core/errors.js';
import { randomBelow } from '../../../operators/core/random.js';
import type { Conversation, Patience } from '../channels/conversation.js';
import type { Pattern } from '../patterns/pattern.js';
import { schedule, seedOf } from '../patterns/schedule.js';
import { describePattern, type PatternReport, type Status, type WireUse } from '../report/report.js';
import { Timeline } from '../report/timeline.js';
import { sleepUntil } from '../sleep.js';
import { encodeData } from '../wire/codec.js';
import { noise } from '../wire/filler.js';
import { CLOSE_FLAGS, TICKS_PER_MS, TOKEN_SIZE, type Tally } from '../wire/records.js';
import { roundTripOf } from '../wire/round-trip-code.js';
import { ControllerClock } from './controller-clock.js';

/** A sender that never has to wait still lets tallies, the other patterns and Ctrl-C in this often. */
const LONGEST_TURN = 20;

/** How long the tally must stand still before what is missing counts as lost. */
const STRAGGLER_WAIT = 1000;

/** Longer than a controller that gets our data ever waits with a tally. */
const TALLY_OVERDUE = 9000;

/** One pattern at the worker, through its steps: `open`, `send`, `settle`, `close`. */
export class PatternRun {
  status: Status = 'running';
  sent = 0;
  startedAt: number | undefined;
  tally: Tally | undefined;

  readonly #clock = new ControllerClock();
  readonly #timeline = new Timeline();
  /** Aborts when the controller is gone, with the error as its reason. */
  readonly #lost = new AbortController();
  #conversation!: Conversation;
  #run = 0;
  #sentBytes = 0;
  #unansweredSince = -Infinity;
  #settled = false;
  #wire: WireUse | undefined;
  #error: string | undefined;

  constructor(
    readonly pattern: Pattern,
    readonly peer: Address,
    private readonly scheduler: SchedulerLike,
  ) {}

  async open(conversation: Conversation, patience: Patience): Promise<void> {
    this.#conversation = conversation;
    this.#run = randomBelow(conversation.random, 2 ** 28);
    await conversation.greet(patience);
    const opening = {
      kind: 'open',
      run: this.#run,
      count: this.pattern.count,
      roundTrip: Math.round(conversation.roundTrip * TICKS_PER_MS),
      tail: Buffer.from(this.pattern.name),
    } as const;
    const fresh = await conversation.ask(
      () => ({ ...opening, token: conversation.token }),
      (record) => record.kind === 'tally' && record.next === 0 && !record.closed && record,
      patience,
    );
    this.#note(fresh);
    conversation.onNewToken = () => {
      const tail = Buffer.alloc(TOKEN_SIZE);
      tail.writeUIntBE(conversation.token % 2 ** (8 * TOKEN_SIZE), 0, TOKEN_SIZE);
      conversation.tell({ kind: 'finish', run: this.#run, ask: 0, tail }).catch(() => {});
    };
    conversation.channel.records$.subscribe({
      next: (record) => record.kind === 'tally' && this.#note(record),
      error: (error) => this.#lost.abort(error),
      complete: () => this.#lost.abort(conversation.fault('closed the connection')),
    });
  }

  /** Keeps to the schedule, and after being held back catches up with it. */
  async send(seed: number, interruption: AbortSignal): Promise<void> {
    const { scheduler } = this;
    const { channel } = this.#conversation;
    const signal = AbortSignal.any([interruption, this.#lost.signal]);
    const fill = noise(seedOf(this.pattern, seed));
    const start = (this.startedAt = scheduler.now());
    let restedAt = start;
    for (const { due, size } of schedule(this.pattern, seed)) {
      if (start + due > scheduler.now() || scheduler.now() - restedAt > LONGEST_TURN) {
        await sleepUntil(scheduler, start + due, signal);
        restedAt = scheduler.now();
      }
      throwIfAborted(signal);
      const stamp = this.#clock.stamp(scheduler.now());
      const record = encodeData({ slot: channel.slot, sequence: this.sent++, stamp, size }, fill);
      this.#sentBytes += size;
      this.#checkHeard();
      await abortable(channel.send(record), signal);
    }
  }

  /** Waits until all that was sent has arrived, or is not going to. */
  async settle({ timeout, signal: interruption }: Patience & { signal: AbortSignal }): Promise<void> {
    const conversation = this.#conversation;
    const signal = AbortSignal.any([interruption, this.#lost.signal]);
    await abortable(conversation.channel.drain(), signal);
    // TCP may hold the request behind data for long, and notices a dead peer by itself.
    const patience = { timeout: conversation.channel.assured ? Infinity : timeout, signal };
    for (let ask = 1, before = -1; ; ask++) {
      const { received, corrupt } = await conversation.ask(
        () => ({ kind: 'finish', run: this.#run, ask }),
        (record) => record.kind === 'tally' && record.ask === ask && record,
        patience,
      );
      if (received + corrupt >= this.sent || received + corrupt === before) break;
      before = received + corrupt;
      await sleepUntil(this.scheduler, this.scheduler.now() + STRAGGLER_WAIT, signal);
    }
    this.#settled = true;
  }

  /** Gives the controller what only the worker knows, and takes the last tally. */
  async close(patience: Patience): Promise<void> {
    const wire = (this.#wire = this.#conversation.channel.wireUse());
    if (this.#lost.signal.aborted) return;
    const flags =
      (this.status === 'running' ? 0 : CLOSE_FLAGS.interrupted) |
      (wire.estimated ? CLOSE_FLAGS.wireEstimated : 0) |
      (this.#settled ? 0 : CLOSE_FLAGS.unsettled);
    if (this.status === 'running') this.status = 'complete';
    await this.#conversation.ask(
      () => ({
        kind: 'close',
        run: this.#run,
        sent: this.sent,
        sentBytes: this.#sentBytes,
        wireBytes: wire.bytes,
        flags,
      }),
      (record) => record.kind === 'tally' && record.closed === 1,
      patience,
    );
  }

  /** Records why a step ended early. The first reason stands. */
  stop(error: unknown): void {
    if (this.status !== 'running') return;
    const cause: unknown = this.#lost.signal.aborted ? this.#lost.signal.reason : error;
    this.status = cause instanceof AbortError ? 'interrupted' : 'failed';
    if (this.status === 'failed') this.#error = (cause as Error).message;
  }

  /** `origin` is the time from which the report counts. */
  describe(origin: number): PatternReport {
    return describePattern({
      name: this.pattern.name,
      via: this.pattern.via,
      peer: formatAddress(this.peer),
      status: this.status,
      error: this.#error,
      planned: this.pattern.count,
      sent: this.sent,
      sentBytes: this.#sentBytes,
      settled: this.#settled,
      start: this.startedAt === undefined ? 0 : this.startedAt - origin,
      tally: this.tally,
      wire: this.#wire,
      timeline: this.#timeline.points(),
    });
  }

  /** Data draws tallies, so without them it may be coming from an address that the controller does not know. */
  #checkHeard(): void {
    const conversation = this.#conversation;
    const now = this.scheduler.now();
    if (conversation.heardAt >= this.#unansweredSince) this.#unansweredSince = now;
    if (now - this.#unansweredSince < TALLY_OVERDUE + 2 * conversation.roundTrip) return;
    this.#unansweredSince = now;
    conversation.doubt();
  }

  #note(tally: Tally): void {
    const before = this.tally;
    if (before && (tally.time < before.time || tally.received < before.received)) return;
    this.tally = tally;
    this.#clock.read(tally.time, this.scheduler.now());
    const messages = tally.received - (before?.received ?? 0);
    if (messages > 0) {
      this.#timeline.add({
        end: tally.duration / TICKS_PER_MS,
        bytes: tally.receivedBytes - (before?.receivedBytes ?? 0),
        messages,
        // The tally with the recent figures may have been lost.
        roundTrips: messages * roundTripOf(tally.recentMean || tally.p50),
        longest: roundTripOf(tally.recentMax || tally.p50),
      });
    }
    if (tally.closed) this.#lost.abort(this.#conversation.fault('has stopped'));
  }
}

import { throwIfAborted } from '../../../operators/core/abort.js';
import { randomBelow } from '../../../operators/core/random.js';
import type { Conversation, Patience } from '../channels/conversation.js';
import { sleepUntil } from '../sleep.js';
import { encodeControl } from '../wire/codec.js';
import { loopedNoise } from '../wire/filler.js';
import { TICKS_PER_MS } from '../wire/records.js';

/** Probes of one size, evenly spaced. Sizes and rates count IP packets. */
export interface Train {
  size: number;
  count: number;
  rate: number;
}

export interface Arrivals {
  size: number;
  sent: number;
  /** The rate at which the probes really left, which this machine may have held below the one asked for. */
  offered: number;
  count: number;
  /** From the lowest number to arrive to the highest. */
  indexSpan: number;
  /** Milliseconds from the first arrival to the last. */
  timeSpan: number;
}

export interface Pings {
  /** Milliseconds, in rising order. */
  roundTrips: number[];
  sent: number;
  /** IP bytes of one request and its answer. */
  bytes: number;
}

/** The most that a probe's own fields take. */
const PROBE_FIELDS = 21;
/** A `hello` and its `welcome`. */
const PING_FIELDS = 37;

/** Pings go a round trip apart, so that none queues, but within these bounds. */
const PING_PATIENCE = 500;
const PING_GAP = 20;
/** As many pings as fit in `PING_TIME`, and no fewer than `FEWEST_PINGS`. */
const PING_TIME = 3000;
const FEWEST_PINGS = 20;

/** Probes handed to the socket before waiting for it. */
const BATCH = 64;

/** Sends pings and trains of probes to a controller, and learns how they arrived. */
export class Prober {
  /** The IP size of the smallest probe. */
  readonly smallest: number;
  /** How long a query waits behind its train, so that jitter does not carry it past. */
  lag = 0;

  readonly #fill = loopedNoise();
  #train: number;

  /** `overhead` is the bytes of a packet that are not the record. */
  constructor(
    private readonly conversation: Conversation,
    private readonly overhead: number,
    private readonly patience: Patience,
  ) {
    this.smallest = Math.max(64, overhead + PROBE_FIELDS);
    this.#train = randomBelow(conversation.random, 2 ** 20);
  }

  now(): number {
    return this.conversation.scheduler.now();
  }

  async ping(): Promise<Pings> {
    const { conversation } = this;
    const sentAt = new Map<number, number>();
    const roundTrips: number[] = [];
    const gap = Math.min(Math.max(conversation.roundTrip, PING_GAP), PING_PATIENCE);
    const count = Math.max(FEWEST_PINGS, Math.floor(PING_TIME / gap));
    const listening = conversation.channel.records$.subscribe((record) => {
      if (record.kind !== 'welcome' || !sentAt.has(record.nonce)) return;
      roundTrips.push(this.now() - sentAt.get(record.nonce)!);
      sentAt.delete(record.nonce);
    });
    try {
      for (let sent = 0; sent < count; sent++) {
        await conversation.channel.send(encodeControl(conversation.hello(sentAt)));
        await this.#sleepUntil(this.now() + gap);
      }
      await this.#sleepUntil(this.now() + 1.5 * conversation.roundTrip);
    } finally {
      listening.unsubscribe();
    }
    if (roundTrips.length === 0) roundTrips.push(conversation.roundTrip);
    return { roundTrips: roundTrips.sort((a, b) => a - b), sent: count, bytes: 2 * this.overhead + PING_FIELDS };
  }

  async send({ size, count, rate }: Train): Promise<Arrivals> {
    const { channel, token } = this.conversation;
    const train = ++this.#train;
    const gap = (size * 8000) / rate;
    const start = this.now();
    // A machine that cannot keep up sends fewer, and takes not much longer.
    const end = start + 1.25 * gap * count + 100;
    let [sent, lastAt] = [0, start];
    while (sent < count && (sent < 2 || this.now() < end)) {
      if (start + sent * gap > this.now()) await this.#sleepUntil(start + sent * gap);
      throwIfAborted(this.patience.signal);
      lastAt = this.now();
      const batch: Promise<void>[] = [];
      do {
        const probe = { kind: 'probe', token, train, index: sent++ } as const;
        batch.push(channel.send(encodeControl(probe, size - this.overhead, this.#fill)));
      } while (sent < count && batch.length < BATCH && start + sent * gap <= lastAt);
      await Promise.all(batch);
    }

    await this.#sleepUntil(this.now() + this.lag);
    const arrivals = await this.conversation.ask(
      () => ({ kind: 'query', token: this.conversation.token, train }),
      (record) => record.kind === 'arrivals' && record.train === train && record,
      this.patience,
    );
    // The probes came from another address than the query, so the answer says nothing of them.
    if (this.conversation.token !== token) return this.send({ size, count, rate });
    return {
      size,
      sent,
      offered: lastAt > start ? ((sent - 1) * size * 8000) / (lastAt - start) : rate,
      count: arrivals.count,
      indexSpan: arrivals.indexSpan,
      timeSpan: arrivals.timeSpan / TICKS_PER_MS,
    };
  }

  #sleepUntil(time: number): Promise<void> {
    return sleepUntil(this.conversation.scheduler, time, this.patience.signal);
  }
}

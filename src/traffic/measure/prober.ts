import { throwIfAborted } from '../../../operators/core/abort.js';
import { randomBelow } from '../../../operators/core/random.js';
import type { Conversation, Patience } from '../channels/conversation.js';
import { sleepUntil } from '../sleep.js';
import { encodeControl } from '../wire/codec.js';
import { loopedNoise } from '../wire/filler.js';
import { TICKS_PER_MS, type ControlRecord } from '../wire/records.js';

/** Probes of one size, evenly spaced. Sizes and rates count IP packets. */
export interface Train {
  size: number;
  count: number;
  rate: number;
  /** Of the first probe, where it differs. */
  firstSize?: number;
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
const ARRIVALS_FIELDS = 15;

/** Pings go a round trip apart, so that none queues, but within these bounds. */
const PING_PATIENCE = 500;
const PING_GAP = 20;
/** As many pings as fit in `PING_TIME`, and no fewer than `FEWEST_PINGS`. */
const PING_TIME = 3000;
const FEWEST_PINGS = 20;

/** Probes handed to the socket before waiting for it. */
const BATCH = 64;
/** The bytes that a radio's queue is taken to hold. */
export const LONGEST_QUEUE = 16_384;
/** What two stations may wait for a quiet channel. */
const CHANNEL_WAIT = 1000;

/** Sends pings and trains of probes to a controller, and learns how they arrived. */
export class Prober {
  /** The IP size of the smallest probe. */
  readonly smallest: number;
  /** Smaller still, for where only the number of packets matters. */
  readonly bare: number;
  /** How long a query waits behind its train, so that jitter does not carry it past. */
  lag = 0;
  /** On a channel, where a query that is repeated too soon costs a turn, the rate at which a train leaves. */
  drainRate: number | undefined;
  /** False where a repeated request may still be on its way, so that a packet could share its key-up. */
  quiet = false;

  readonly #fill = loopedNoise();
  #train: number;
  /** A repeat makes a round trip unsure: its own may seem too long, and the next too short. */
  readonly #quickest: { sure?: number; unsure?: number } = {};

  /** `overhead` is the bytes of a packet that are not the record, and `largest` the IP size that none may exceed. */
  constructor(
    readonly conversation: Conversation,
    private readonly overhead: number,
    readonly largest: number,
    private readonly patience: Patience,
  ) {
    this.bare = overhead + PROBE_FIELDS;
    this.smallest = Math.max(64, this.bare);
    this.#train = randomBelow(conversation.random, 2 ** 20);
  }

  /** The shortest round trip so far. The greeting's is less sure, as a repeated `hello` may have had no key-up to pay. */
  get quickest(): number {
    return this.#quickest.sure ?? this.#quickest.unsure ?? this.conversation.roundTrip;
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
        await this.sleepUntil(this.now() + gap);
      }
      await this.sleepUntil(this.now() + 1.5 * conversation.roundTrip);
    } finally {
      listening.unsubscribe();
    }
    if (roundTrips.length === 0) roundTrips.push(conversation.roundTrip);
    return { roundTrips: roundTrips.sort((a, b) => a - b), sent: count, bytes: 2 * this.overhead + PING_FIELDS };
  }

  async send(probes: Train): Promise<Arrivals> {
    const { token } = this.conversation;
    const train = this.newTrain();
    const { sent, offered } = await this.emit(train, probes);
    await this.sleepUntil(this.now() + this.lag);
    const { arrivals } = await this.query(train, sent * probes.size);
    // The probes came from another address than the query, so the answer says nothing of them.
    if (this.conversation.token !== token) return this.send(probes);
    const { count, indexSpan, timeSpan } = arrivals;
    return { size: probes.size, sent, offered, count, indexSpan, timeSpan: timeSpan / TICKS_PER_MS };
  }

  newTrain(): number {
    return ++this.#train;
  }

  /** Sends probes, numbered from `firstIndex`, and asks nothing. */
  async emit(train: number, probes: Train, firstIndex = 0): Promise<Pick<Arrivals, 'sent' | 'offered'>> {
    const { size, count, rate, firstSize = size } = probes;
    const gap = (size * 8000) / rate;
    const start = this.now();
    // A machine that cannot keep up sends fewer, and takes not much longer.
    const end = start + 1.25 * gap * count + 100;
    let [sent, lastAt] = [0, start];
    while (sent < count && (sent < 2 || this.now() < end)) {
      if (start + sent * gap > this.now()) await this.sleepUntil(start + sent * gap);
      throwIfAborted(this.patience.signal);
      lastAt = this.now();
      const batch: Promise<void>[] = [];
      do {
        batch.push(this.probe(train, firstIndex + sent, sent === 0 ? firstSize : size));
      } while (++sent < count && batch.length < BATCH && start + sent * gap <= lastAt);
      await Promise.all(batch);
    }
    return { sent, offered: lastAt > start ? ((sent - 1) * size * 8000) / (lastAt - start) : rate };
  }

  probe(train: number, index: number, size: number): Promise<void> {
    const { channel, token } = this.conversation;
    return channel.send(encodeControl({ kind: 'probe', token, train, index }, size - this.overhead, this.#fill));
  }

  /** Sends one query, and does not wait for its answer. */
  nudge(train: number): Promise<void> {
    return this.conversation.channel.send(encodeControl(this.#queryOf(train)));
  }

  /** Asks until an answer is `enough`. `ahead` is the bytes that the query may have to wait behind. */
  async query(
    train: number,
    ahead: number,
    enough: (arrivals: ControlRecord<'arrivals'>, tries: number) => boolean = () => true,
  ): Promise<{ arrivals: ControlRecord<'arrivals'>; repeated: boolean }> {
    const askedAt = this.now();
    let tries = 0;
    const arrivals = await this.conversation.ask(
      () => {
        tries++;
        return this.#queryOf(train);
      },
      (record) => record.kind === 'arrivals' && record.train === train && enough(record, tries) && record,
      { ...this.patience, firstWait: this.#answerDueIn(ahead) },
    );
    const kind = this.quiet && tries === 1 ? 'sure' : 'unsure';
    this.#quickest[kind] = Math.min(this.#quickest[kind] ?? Infinity, this.now() - askedAt);
    this.quiet = tries === 1;
    return { arrivals, repeated: tries > 1 };
  }

  /** Lets a repeated query and its answer get out of the way. */
  async settle(): Promise<void> {
    if (!this.quiet) await this.sleepUntil(this.now() + this.quickest);
  }

  /** The IP sizes of a query and of its answer, to a byte or two. */
  get querySizes(): [query: number, answer: number] {
    return [this.overhead + encodeControl(this.#queryOf(this.#train)).length, this.overhead + ARRIVALS_FIELDS];
  }

  sleepUntil(time: number): Promise<void> {
    return sleepUntil(this.conversation.scheduler, time, this.patience.signal);
  }

  #answerDueIn(ahead: number): number | undefined {
    if (this.drainRate === undefined) return undefined;
    return (Math.min(ahead, LONGEST_QUEUE) * 8000) / this.drainRate + 1.5 * this.quickest + CHANNEL_WAIT;
  }

  #queryOf(train: number): ControlRecord<'query'> {
    return { kind: 'query', token: this.conversation.token, train };
  }
}

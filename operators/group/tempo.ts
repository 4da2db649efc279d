import { longestTransmission } from '../message/radio/timing.js';
import { jittered, type RandomSource } from '../core/random.js';

/** Where a sender that is told nothing starts, and stays while nobody answers: a combat radio carries it. */
export const CAUTIOUS_RATE = 9600;
/** The share of a link of known rate that all members' beats may take together. */
const BEAT_SHARE = 0.015;
/** The same of a radio's air time, where a beat is mostly key-up. */
const RADIO_BEAT_SHARE = 0.025;
/** What a radio's carrier sense usually adds, at most, before it keys up on a quiet channel. */
const ACCESS_TIME = 250;
/** Bytes of a beat, and of the other small packets, before their overhead. */
const BEAT_SIZE = 14;
const CONTROL_SIZE = 24;
/** What a radio typically queues. */
const LINK_QUEUE = 16_384;
/** For spacing control packets out when the rate is unknown. */
const ASSUMED_RATE = 128_000;

/** An idle member seldom measures, so a long round trip is forgotten with time. */
const QUEUE_HALF_LIFE = 30_000;

/** One sample may raise the round trip fourfold, or by so many milliseconds. More needs a second one. */
const LONGEST_RISE = 3000;

const JITTER = 0.25;

/** The longest time between beats. Earlier releases take a member at its word only up to the first. */
export const LONGEST_PERIOD = { link: 240_000, radio: 600_000 };

interface TempoOptions {
  /** Bit/s, if the socket was told. */
  rate?: number | undefined;
  /** One way, in milliseconds, if the socket was told. */
  delay?: number | undefined;
  /** Milliseconds, if the socket was told that it is on a shared half-duplex channel. */
  keyUp?: number | undefined;
  /** Bytes that the carrier and encryption add to a packet. */
  overhead: number;
  random: RandomSource;
  /** The other members. */
  others: { readonly size: number };
}

/** Every interval of the protocol, in milliseconds, from the link's rate, the round trip and the size of the group. */
export class Tempo {
  /** When the latest packet whose answer was timed went. What was queued before it has got through, or is lost. */
  soundedAt = -Infinity;

  readonly #rate: number | undefined;
  readonly #keyUp: number | undefined;
  readonly #others: { readonly size: number };
  readonly #overhead: number;
  readonly #random: RandomSource;
  readonly #clock: { now(): number };
  /** The least round trip, and what the latest long one added to it. */
  #least: number;
  #excess = { value: 0, at: 0 };
  #latest: number | undefined;
  /** The limit put on the last wild sample. It also holds for all that were under way with that one. */
  #wild = { limit: 0, at: -Infinity };

  constructor(clock: { now(): number }, { rate, delay = 200, keyUp, overhead, random, others }: TempoOptions) {
    this.#random = random;
    this.#clock = clock;
    this.#rate = keyUp === undefined ? rate : (rate ?? CAUTIOUS_RATE);
    this.#keyUp = keyUp;
    this.#others = others;
    this.#overhead = overhead;
    this.#least = 2 * delay + this.airTime(2);
  }

  /** Whether all share one channel, on which every transmission costs a key-up and simultaneous ones collide. */
  get isRadio(): boolean {
    return this.#keyUp !== undefined;
  }

  get knowsRate(): boolean {
    return this.#rate !== undefined;
  }

  /** How long a packet may have to wait behind one other station. */
  get longestBurst(): number {
    return this.#keyUp === undefined ? 0 : longestTransmission(this.#keyUp);
  }

  /** How long a control packet that goes by itself has the channel. */
  get slot(): number {
    return this.airTime(1);
  }

  /** Rises at once and falls slowly, since a wait that is too short costs more than one that is too long. */
  get roundTrip(): number {
    return this.#least + this.#excess.value * 2 ** ((this.#excess.at - this.#clock.now()) / QUEUE_HALF_LIFE);
  }

  /** With no allowance for a queue that has been and gone. */
  get latestRoundTrip(): number {
    return Math.min(this.roundTrip, this.#latest ?? Infinity);
  }

  get leastRoundTrip(): number {
    return this.#least;
  }

  measure(measured: number): void {
    const now = this.#clock.now();
    // The first sample has nothing to be judged by, so a far shorter one starts afresh.
    const first = this.#latest === undefined || this.#least > 4 * measured + LONGEST_RISE;
    const sample = first ? measured : this.#tame(measured, now);
    const roundTrip = first ? sample : Math.max(sample, 0.75 * this.roundTrip + 0.25 * sample);
    this.#least = first ? sample : Math.min(this.#least, sample);
    this.#excess = { value: roundTrip - this.#least, at: now };
    this.#latest = sample;
    this.soundedAt = Math.max(this.soundedAt, now - measured);
  }

  #tame(sample: number, now: number): number {
    if (now - sample < this.#wild.at) return Math.min(sample, this.#wild.limit);
    const limit = Math.max(4 * this.roundTrip, this.roundTrip + LONGEST_RISE);
    if (sample > limit) this.#wild = { limit, at: now };
    return Math.min(sample, limit);
  }

  /** A wait that an answer needs, drawn out at random so that two who collide do not try again together. */
  jitter(wait: number): number {
    return wait * (1 + JITTER * this.#random());
  }

  /** A wait that others count on, cut short at random for the same reason. */
  hasten(wait: number): number {
    return jittered(wait, this.#random);
  }

  /** A wait that only has to be right on average. */
  scatter(wait: number): number {
    return wait * (0.5 + this.#random());
  }

  /** How long so many control packets take to send, each by itself. */
  airTime(packets: number): number {
    const access = this.#keyUp === undefined ? 0 : this.#keyUp + ACCESS_TIME;
    return packets * access + this.bytesTime(packets * (CONTROL_SIZE + this.#overhead));
  }

  bytesTime(bytes: number): number {
    return (bytes * 8000) / (this.#rate ?? ASSUMED_RATE);
  }

  /** The time over which so many members scatter their answers to one packet. */
  spread(members: number): number {
    return 1.5 * this.airTime(members);
  }

  /** Whether a round trip on a radio was too short to have waited for anyone else's burst. */
  isPrompt(roundTrip: number): boolean {
    return roundTrip <= Math.min(this.#least, this.longestBurst / 2) + 2 * this.slot;
  }

  /** How long to wait for the answers of so many members. */
  answerTime(members: number, roundTrip = this.roundTrip): number {
    return 1.25 * roundTrip + this.spread(members) + 20;
  }

  /**
   * Between a member's beats, in whole seconds. On an unknown link it is the one value that keeps 16 members under 3%
   * of 10 kbit/s and still finds a crash in 30 s.
   */
  period(members: number): number {
    if (this.#rate === undefined) return 21_000;
    const beats = members * (this.bytesTime(BEAT_SIZE + this.#overhead) + (this.#keyUp ?? 0));
    const seconds = Math.ceil(beats / (this.isRadio ? RADIO_BEAT_SHARE : BEAT_SHARE) / 1000);
    return Math.min(LONGEST_PERIOD[this.isRadio ? 'radio' : 'link'], 1000 * Math.max(10, seconds));
  }

  /** How long a suspect has to answer. On a known link it outlasts a 10 s fade, and a full queue several times over. */
  get patience(): number {
    const least = this.#rate === undefined ? 5500 : Math.max(14_000, (4 * LINK_QUEUE * 8000) / this.#rate);
    // On a radio each of eight probes may wait behind a burst, and those of all members must leave room for data.
    const crowd = this.isRadio ? Math.max(this.longestBurst, 2 * this.airTime(this.#others.size)) : 0;
    return Math.max(least, 8 * this.roundTrip, 8 * crowd);
  }
}

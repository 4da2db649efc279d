/** The share of a link of known rate that all members' beats may take together. */
const BEAT_SHARE = 0.015;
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

export const LONGEST_PERIOD = 240_000;

interface TempoOptions {
  /** Bit/s, if the socket was told. */
  rate?: number | undefined;
  /** One way, in milliseconds, if the socket was told. */
  delay?: number | undefined;
  /** Bytes that the carrier and encryption add to a packet. */
  overhead: number;
}

/** Every interval of the protocol, in milliseconds, from the link's rate, the round trip and the size of the group. */
export class Tempo {
  /** When the latest packet whose answer was timed went. What was queued before it has got through, or is lost. */
  soundedAt = -Infinity;

  readonly #rate: number | undefined;
  readonly #overhead: number;
  readonly #clock: { now(): number };
  /** The least round trip, and what the latest long one added to it. */
  #least: number;
  #excess = { value: 0, at: 0 };
  #latest: number | undefined;
  /** The limit put on the last wild sample. It also holds for all that were under way with that one. */
  #wild = { limit: 0, at: -Infinity };

  constructor(clock: { now(): number }, { rate, delay = 200, overhead }: TempoOptions) {
    this.#clock = clock;
    this.#rate = rate;
    this.#overhead = overhead;
    this.#least = 2 * delay + this.airTime(2);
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

  /** How long so many control packets take to send. */
  airTime(packets: number): number {
    return this.bytesTime(packets * (CONTROL_SIZE + this.#overhead));
  }

  bytesTime(bytes: number): number {
    return (bytes * 8000) / (this.#rate ?? ASSUMED_RATE);
  }

  /** The time over which so many members scatter their answers to one packet. */
  spread(members: number): number {
    return 1.5 * this.airTime(members);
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
    const seconds = (members * (BEAT_SIZE + this.#overhead) * 8) / (BEAT_SHARE * this.#rate);
    return Math.min(LONGEST_PERIOD, 1000 * Math.max(10, Math.ceil(seconds)));
  }

  /** How long a suspect has to answer. On a known link it outlasts a 10 s fade, and a full queue several times over. */
  get patience(): number {
    const least = this.#rate === undefined ? 5500 : Math.max(14_000, (4 * LINK_QUEUE * 8000) / this.#rate);
    return Math.max(least, 8 * this.roundTrip);
  }
}

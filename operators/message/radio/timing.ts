import type { LinkHints } from '../control/path-model.js';
import { RecentMaximum } from '../control/recent-maximum.js';
import { SLOWEST_RATE } from '../control/stalls.js';

/** How often a waiting radio listens for quiet, in milliseconds. It is what KISS modems use unless told otherwise. */
export const SLOT = 100;
/** Two waits for a free channel take longer than this about once in fifty. */
export const ACCESS = 8 * SLOT;

/** A transmission lasts this many milliseconds, or so many key-ups if that is more. */
const LONGEST = 10_000;
const LONGEST_IN_KEY_UPS = 30;
/** For a late timer, and for any of the link's delay that lies before the radio. */
const LEAD = { least: 120, most: 600 };
/** An acknowledgement without what the carrier and encryption add. */
const ANSWER_SIZE = 16;
/** Bytes that a radio's queue is taken to hold. */
const QUEUE = 12_000;
const RATE_MEMORY = 8;

export function longestTransmission(keyUp: number): number {
  return Math.max(LONGEST, LONGEST_IN_KEY_UPS * keyUp);
}

/** What a carrier may know of its radio. */
export interface ModemTraits {
  /** Milliseconds by which it must have a packet before that is due on the air. */
  readonly lead: number;
  /** Counts the packets that it has heard and that were not for us. */
  readonly overheard: () => number;
}

export interface RadioOptions extends Pick<LinkHints, 'rate' | 'delay'>, Partial<ModemTraits> {
  keyUp: number;
  mtu: number;
  /** Bytes that the carrier and encryption add to each packet. */
  wrapping: number;
}

/** How long things take on a half-duplex channel, in milliseconds. */
export class Timing {
  readonly keyUp: number;
  /** One way, beside key-up and air time. */
  readonly delay: number;
  /** The longest that a station stays on the air. */
  readonly longest: number;
  readonly rateIsTold: boolean;

  /** Bytes a millisecond. */
  #rate: number;
  #lead: number;
  readonly #achieved = new RecentMaximum(RATE_MEMORY);

  constructor(private readonly options: RadioOptions) {
    const { keyUp, rate, delay = 0, lead = Math.min(LEAD.least + delay, LEAD.most) } = options;
    this.#lead = lead;
    this.keyUp = keyUp;
    this.delay = delay;
    this.longest = longestTransmission(keyUp);
    this.rateIsTold = rate !== undefined;
    this.#rate = rate === undefined ? SLOWEST_RATE : rate / 8000;
  }

  /** Bit/s. */
  get rate(): number {
    return this.#rate * 8000;
  }

  /** How long before a packet is needed it is handed over. */
  get lead(): number {
    return this.rateIsTold ? this.#lead : this.longestBurst;
  }

  /** Of a full queue. */
  get queue(): number {
    return this.airTime(QUEUE);
  }

  /** The most air time between two answers. With no rate to go by, a burst is handed over whole. */
  get longestBurst(): number {
    return this.rateIsTold ? Infinity : Math.min(this.longest, this.queue);
  }

  /** Of a full packet. */
  get packet(): number {
    return this.airTime(this.options.mtu);
  }

  /** From the end of a burst to the end of its answer, if the channel is had at once. */
  get answer(): number {
    return this.keyUp + this.airTime(this.options.wrapping + ANSWER_SIZE) + 2 * this.delay;
  }

  /** Of a call that carries no data. */
  get call(): number {
    return SLOT + this.answer - this.delay;
  }

  /** What a break for an answer costs on average. */
  get turnaround(): number {
    return this.answer + this.keyUp + 2 * SLOT;
  }

  airTime(bytes: number): number {
    return bytes / this.#rate;
  }

  /** Some modems send only what they hold when they key up. A carrier that knows its modem keeps that from being too much. */
  starved(): void {
    if (this.options.lead !== undefined) this.#lead = Math.max(this.#lead, 2 * this.packet + this.keyUp);
  }

  /** A burst and its answer took this long. Where no rate was told, the best of late stands for it. */
  carried(bytes: number, exchange: number): void {
    if (this.rateIsTold) return;
    const time = exchange - 2 * (this.keyUp + this.delay);
    const rate = (bytes + this.options.wrapping + ANSWER_SIZE) / Math.max(time, SLOT / 2);
    if (time < this.turnaround && rate < this.#rate) return;
    this.#achieved.add(rate);
    this.#achieved.endRound();
    this.#rate = this.#achieved.value;
  }
}

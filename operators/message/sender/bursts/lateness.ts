import { ACCESS, SLOT, type Timing } from '../../radio/timing.js';
import { expandCounter, TICKS_PER_MS, type AckPacket } from '../../wire/packet.js';
import { BRIEF } from './burst.js';

const SAMPLES = 4;
const WAYS_BACK = 8;
/** By this share a burst may outlast its air time, for bit stuffing and checksums. */
const FRAMING = 0.02;
/** A radio may break off a transmission after this many key-ups' time. */
const LEAST_LIMIT = 33;
/** Bursts that take this many times their air time are made shorter, so that they last as long as they should. */
const OVERLONG = 1.5;
/** Late by this share, a modem has probably keyed up for each packet. */
const STARVED = 0.15;
/** A transmission that ends later than this is late for more than a wait for the channel. */
const UNPUNCTUAL = 5 * SLOT;
/** Another station's transmission takes a key-up and more. Waiting for a free channel hardly ever takes as long as that. */
const INTRUSION = { beyondKeyUp: 2.5 * SLOT, least: 5.5 * SLOT, onWayOut: 3 * SLOT };

/** By how much one peer's answers come later than they could, and what that shows of the channel. */
export class Lateness {
  /** The most air time that a burst should have. */
  budget = Infinity;
  /** Whether the radio keeps to our reckoning well enough for a pause to fall where it is meant to. */
  isPunctual = true;
  /** It has been seen to, so a late burst is not of its making. Before the first it has the benefit of the doubt. */
  #wasPunctual = false;
  #samples: number[] = [];
  /** How late the last long burst was, as a share of its air time. */
  #stretch = 0;
  /** In ticks, with the offset between the two clocks. */
  #waysBack: number[] = [];

  constructor(private readonly timing: Timing) {}

  /** Whether the radio may break off our transmissions, and so be late with nobody else about. */
  get mayBeOwnDoing(): boolean {
    return this.#breaksIn(this.timing.longest - this.timing.keyUp / 2) > 0;
  }

  /** How late the answer to so much air time may be before it counts as lost. One late answer alone changes little. */
  allowance(air: number): number {
    const { longest, keyUp } = this.timing;
    const [, secondLargest = 0] = [...this.#samples].sort((a, b) => b - a);
    const breaks = this.#breaksIn(air) * (keyUp + 2 * SLOT);
    return (
      ACCESS +
      Math.max(Math.min(Math.max(secondLargest, this.#stretch * air), longest), breaks) +
      FRAMING * Math.min(air, longest)
    );
  }

  add(late: number, air: number): void {
    const { longest, turnaround, rateIsTold } = this.timing;
    const beyondAccess = Math.max(0, late - 2 * SLOT);
    this.#samples = [...this.#samples.slice(1 - SAMPLES), beyondAccess];
    if (air < 2 * turnaround) return;
    const stretch = (this.#stretch = beyondAccess / air);
    this.isPunctual = stretch * Math.min(air, longest) < UNPUNCTUAL;
    this.#wasPunctual ||= this.isPunctual;
    if (stretch > STARVED && !this.isPunctual) this.timing.starved();
    const length = 1 + stretch;
    this.budget = rateIsTold && length > OVERLONG ? longest * Math.max(1 / length, BRIEF) : Infinity;
  }

  /**
   * Whether another station got in around a burst. Mostly only the way back can show that: on the way out, a radio that
   * breaks off a long transmission makes it as late.
   */
  showsIntruder(late: number, air: number, { timestamp, delay }: AckPacket, now: number): boolean {
    const ticks = (now - delay) * TICKS_PER_MS;
    const wayBack = ticks - expandCounter(timestamp, ticks - (this.#waysBack.at(-1) ?? 0));
    this.#waysBack = [...this.#waysBack.slice(1 - WAYS_BACK), wayBack];
    const waited = Math.min(late, (wayBack - Math.min(...this.#waysBack)) / TICKS_PER_MS);
    const least = Math.max(this.timing.keyUp + INTRUSION.beyondKeyUp, INTRUSION.least);
    const isUnbroken = (this.#wasPunctual || this.isPunctual) && this.#breaksIn(air) === 0;
    return waited > least || (isUnbroken && late - FRAMING * air > least + INTRUSION.onWayOut);
  }

  #breaksIn(air: number): number {
    const { longest, keyUp } = this.timing;
    return Math.floor(Math.min(air, longest) / (LEAST_LIMIT * Math.max(keyUp, SLOT)));
  }
}

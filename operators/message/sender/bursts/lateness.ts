import { expandCounter, TICKS_PER_MS, type AckPacket } from '../../wire/packet.js';
import { BRIEF } from './burst.js';
import { ACCESS, SLOT, type Timing } from '../../radio/timing.js';

const SAMPLES = 4;
const WAYS_BACK = 8;
/** By this share a burst may outlast its air time, for bit stuffing and checksums. */
const FRAMING = 0.02;
/** A radio may break off a transmission after this many key-ups' time. */
const LEAST_LIMIT = 33;
/** Bursts that take this many times their air time are made shorter, so that they last as long as they should. */
const OVERLONG = 1.25;
/** A transmission that ends later than this is late for more than a wait for the channel. */
const UNPUNCTUAL = 5 * SLOT;
/** Another station's transmission takes a key-up and more. Waiting for a free channel hardly ever takes as long as that. */
const INTRUSION = { beyondKeyUp: 2.5 * SLOT, least: 5.5 * SLOT };

/** By how much one peer's answers come later than they could, and what that shows of the channel. */
export class Lateness {
  /** The most air time that a burst should have. */
  budget = Infinity;
  /** Whether the radio keeps to our reckoning well enough for a pause to fall where it is meant to. */
  isPunctual = true;
  #samples: number[] = [];
  /** In ticks, with the offset between the two clocks. */
  #waysBack: number[] = [];

  constructor(private readonly timing: Timing) {}

  /** How late the answer to so much air time may be before it counts as lost. One late answer alone changes little. */
  allowance(air: number): number {
    const { longest, keyUp } = this.timing;
    const [, secondLargest = 0] = [...this.#samples].sort((a, b) => b - a);
    const breaks = Math.floor(Math.min(air, longest) / (LEAST_LIMIT * Math.max(keyUp, SLOT)));
    return ACCESS + Math.max(Math.min(secondLargest, longest), breaks * (keyUp + 2 * SLOT)) + FRAMING * air;
  }

  add(late: number, air: number): void {
    const { longest, turnaround, rateIsTold } = this.timing;
    const beyondAccess = Math.max(0, late - 2 * SLOT);
    this.#samples = [...this.#samples.slice(1 - SAMPLES), beyondAccess];
    if (air < 2 * turnaround) return;
    const stretch = beyondAccess / air;
    this.isPunctual = stretch * Math.min(air, longest) < UNPUNCTUAL;
    const length = 1 + stretch;
    this.budget = rateIsTold && length > OVERLONG ? longest * Math.max(1 / length, BRIEF) : Infinity;
  }

  /**
   * Whether another station got in between a burst and its answer. Only the way back can show that: on the way out, a
   * radio that breaks off a long transmission makes it as late.
   */
  showsIntruder(late: number, { timestamp, delay }: AckPacket, now: number): boolean {
    const ticks = (now - delay) * TICKS_PER_MS;
    const wayBack = ticks - expandCounter(timestamp, ticks - (this.#waysBack.at(-1) ?? 0));
    this.#waysBack = [...this.#waysBack.slice(1 - WAYS_BACK), wayBack];
    const waited = Math.min(late, (wayBack - Math.min(...this.#waysBack)) / TICKS_PER_MS);
    return waited > Math.max(this.timing.keyUp + INTRUSION.beyondKeyUp, INTRUSION.least);
  }
}

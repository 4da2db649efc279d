import type { RandomSource } from '../../core/random.js';
import type { PathModel, Stamp } from '../control/path-model.js';

/** A wait is drawn from up to 2 to the power of the level, in air times of the packet that was lost. */
const LEVEL = { least: 1, most: 6 };
/** How it moves after an attempt whose probes were lost too, and after one whose probes were not. */
const STEP = { up: 2, down: 1 / 2 };
/** A packet's air time is at most so many round trips, which may have been measured with small ones. */
const ROUND_TRIPS = 4;
/** The longest waits, as shares of the deadline. */
const LONGEST = { data: 1 / 5, probe: 1 / 16 };
/** Probes lost for each attempt, from which the channel counts as contended. Random loss of 15% each way stays below. */
const CONTENDED = 0.4;
/** Collisions are likely where this share of about so many packets is lost, and each is so many milliseconds on the air. */
const COLLISIONS = { share: 0.2, packets: 32, airTime: 100 };

/**
 * Random exponential back-off, as in ALOHA, for stations that share a channel without knowing it. It begins when the
 * peer answers and yet one attempt after another delivers nothing, which neither a burst of loss nor an outage does.
 */
export class Backoff {
  #until = -Infinity;
  #level = 0;
  #airTime = 0;
  #judgedAt = -Infinity;
  /** Since data last arrived: the attempts, the probes that drew no answer, and how many of those were the last attempt's. */
  #attempts = 0;
  #missed = 0;
  #missedLately = 0;
  #lostShare = 0;

  constructor(
    private readonly random: RandomSource,
    private readonly deadline: number,
  ) {}

  /** Whether packets should go one at a time. */
  get isDeep(): boolean {
    return this.#level > LEVEL.least;
  }

  /** Whether small packets are being lost as well as data. */
  get isContended(): boolean {
    return this.#missed > CONTENDED * this.#attempts;
  }

  /** Whether probes should be few, since on a shared channel each costs a key-up and spoils another station's packet. */
  get suspectsCollisions(): boolean {
    return this.#lostShare > COLLISIONS.share;
  }

  /** When data may go. An urgent message that came at `urgentAt` has one attempt without waiting. */
  sendAt(urgentAt = -Infinity): number {
    return urgentAt > this.#judgedAt ? -Infinity : this.#until;
  }

  /** What is added to the wait for the next probe, since a probe can spoil another station's long packet. */
  drawPause(): number {
    return this.isDeep ? this.#draw(LONGEST.probe) : 0;
  }

  missedProbe(): void {
    this.#missed++;
    this.#missedLately++;
  }

  arrived(): void {
    this.#attempts = this.#missed = this.#missedLately = 0;
    this.#level /= 2;
    this.#lostShare -= this.#lostShare / COLLISIONS.packets;
    this.#until = -Infinity;
  }

  lost({ sentAt, size }: Stamp, now: number, path: PathModel): void {
    const airTime = path.airTime(size);
    if (airTime >= COLLISIONS.airTime) this.#lostShare += (1 - this.#lostShare) / COLLISIONS.packets;
    if (sentAt < this.#judgedAt) return;
    const step = this.#missedLately > 0 ? STEP.up : -STEP.down;
    this.#judgedAt = now;
    this.#missedLately = 0;
    if (++this.#attempts < 2) return;
    this.#level = Math.max(LEVEL.least, Math.min(this.#level + step, LEVEL.most));
    this.#airTime = Math.min(airTime, ROUND_TRIPS * path.roundTrip.minimum);
    this.#until = now + this.#draw(LONGEST.data);
  }

  #draw(shareOfDeadline: number): number {
    return this.random() * Math.min(2 ** this.#level * this.#airTime, shareOfDeadline * this.deadline);
  }
}

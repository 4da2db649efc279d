import type { SchedulerLike } from 'rxjs';
import { CONTROL_RANK, type Pacer, type Rank } from '../send-gate.js';
import { SLOT, type Timing } from './timing.js';

/** A radio is fed this much faster than its rate, which may have been told a little too low. */
const FEED = 1.02;
/** The silence after a longest transmission, in which a station that waits will very likely key up. */
const PAUSE = 3.5 * SLOT;

/**
 * What the radio must be doing with the packets that it was given, if it had the channel at once. It is fed just in
 * time: what waits in a radio cannot be overtaken, and a radio that runs dry must key up again.
 */
export class Modem implements Pacer {
  /** When it will have sent all that it has. */
  freeAt = -Infinity;
  /** Only answers go before then, because the channel is being left to others. */
  quietUntil = -Infinity;
  /** Not even answers go before then. */
  hushedUntil = -Infinity;
  #keyedAt = -Infinity;
  /** When all that it was given is paid for at the told rate, however soon answers have come. */
  #paidAt = -Infinity;

  constructor(
    private readonly timing: Timing,
    private readonly scheduler: SchedulerLike,
  ) {}

  /** How long it will have been on the air when a packet that is handed over now begins. */
  get onAir(): number {
    return this.scheduler.now() < this.freeAt ? this.freeAt - this.#keyedAt : this.timing.keyUp;
  }

  opensAt(rank: Rank): number {
    if (this.freeAt === -Infinity) return this.hushedUntil;
    const { longest, lead } = this.timing;
    const length = this.freeAt - this.#keyedAt;
    const neededAt = Math.max(this.#keyedAt + length / FEED, this.#paidAt) - lead;
    if (rank === CONTROL_RANK) return Math.max(neededAt, this.hushedUntil);
    return Math.max(length >= longest ? this.freeAt + PAUSE : neededAt, this.quietUntil, this.hushedUntil);
  }

  charge(bytes: number): void {
    const now = this.scheduler.now();
    if (now >= this.freeAt) [this.#keyedAt, this.freeAt] = [now, now + this.timing.keyUp];
    this.freeAt += this.timing.airTime(bytes);
    if (this.timing.rateIsTold) this.#paidAt = Math.max(this.#paidAt, now) + this.timing.airTime(bytes) / FEED;
  }

  /** An answer has shown that all has gone. */
  emptied(): void {
    const now = this.scheduler.now();
    if (now < this.freeAt) this.#keyedAt = this.freeAt = now;
  }
}

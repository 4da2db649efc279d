import type { Radio } from '../../radio/radio.js';
import type { Rank } from '../../send-gate.js';
import { mostDemanding, type Company, type Turn } from '../../wire/turns.js';

/** In longest transmissions: how long a turn stays good where nobody else is about. */
const QUIET_TURN = 3;
/** In the same: how long bursts stay brief after one sign of a station that we cannot hear, and after a second soon after. */
const WARY = { once: 0.9, again: 4, soon: 12 };
/** A receiver that knows no turns never refuses one, and cannot say that we are alone. */
const NO_TURNS: Turn = { wait: 0, company: 'shared' };

/** Where a sender stands with one receiver: whether it has a turn, waits for one or must call, and who else is about. */
export class Standing {
  /** What the receiver last said of other senders. */
  told: Company = NO_TURNS.company;
  /** The receiver has us in its line at this rank. */
  waiting: { until: number; rank: Rank } | undefined;
  grantedUntil = -Infinity;
  #intrudedAt = -Infinity;
  #waryUntil = -Infinity;

  constructor(
    private readonly radio: Radio,
    private readonly longestWait: number,
  ) {}

  company(now: number): Company {
    if (now < this.#waryUntil) return 'urgent';
    return mostDemanding(this.told, this.radio.sightings.besides(this.radio, now));
  }

  /** Takes what an answer says of the next turn, which we had asked for at this rank. */
  take({ wait, company }: Turn = NO_TURNS, rank: Rank, now: number): void {
    const { longest, turnaround } = this.radio.timing;
    const isAlone = company === 'alone';
    this.told = company;
    this.waiting = wait ? { until: now + Math.min(wait, this.longestWait), rank } : undefined;
    const isFree = wait === 0 || (wait === undefined && isAlone);
    this.grantedUntil = isFree ? now + (isAlone ? QUIET_TURN * longest : turnaround) : -Infinity;
  }

  /** A station that talks to somebody else has used our gap. */
  intruded(now: number): void {
    const { longest } = this.radio.timing;
    this.#waryUntil = now + longest * (this.suspects(now) ? WARY.again : WARY.once);
    this.#intrudedAt = now;
  }

  /** Whether such a station may still be about. */
  suspects(now: number): boolean {
    return now - this.#intrudedAt < WARY.soon * this.radio.timing.longest;
  }

  forget(): void {
    this.waiting = undefined;
    this.grantedUntil = -Infinity;
  }
}

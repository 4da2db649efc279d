import type { SchedulerLike } from 'rxjs';

const RECENT = 50;

/** Milliseconds that have passed for the peers and not for our scheduler. */
export class TimeAsleep {
  #wokeAt = -Infinity;
  #last = { at: -Infinity, slept: Infinity };

  constructor(
    private readonly scheduler: SchedulerLike,
    private readonly lifetime: SchedulerLike,
  ) {}

  read(): number {
    const life = this.lifetime.now();
    const at = this.scheduler.now();
    if (life - at > this.#last.slept + RECENT) this.#wokeAt = at;
    this.#last = { at, slept: life - at };
    return this.#last.slept;
  }

  /** If so, the round trip of a packet that was sent then was longer than it seems. */
  hasSleptSince(time: number): boolean {
    this.read();
    return time < this.#wokeAt;
  }

  /** Cheap enough for every packet. It may miss a sleep that has only just ended. */
  atLeast(now: number): number {
    return now - this.#last.at < RECENT ? this.#last.slept : this.read();
  }
}

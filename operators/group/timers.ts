import type { SchedulerLike } from 'rxjs';
import { Alarm } from '../core/clock.js';
import type { SteadyClock } from '../core/steady-clock.js';

export interface Timer {
  /** When it rings next, or `Infinity`. */
  readonly at: number;
  /** Rings at `time`, in place of any other setting. `Infinity` cancels. */
  set(time: number): void;
  /** Rings at `time`, unless it is set to ring sooner. */
  by(time: number): void;
}

/** The clock of one group, and all of its timers, so that one call stops them. */
export class Timers {
  readonly #armed = new Set<Timer>();
  #stopped = false;

  constructor(private readonly scheduler: SteadyClock) {}

  /** The clock of `expiresAfter`, which also counts time asleep. */
  get lifetime(): SchedulerLike {
    return this.scheduler.lifetime;
  }

  now(): number {
    return this.scheduler.now();
  }

  create(ring: (now: number) => void, clock: SchedulerLike = this.scheduler): Timer {
    const alarm = new Alarm(clock, () => {
      timer.set(Infinity);
      ring(clock.now());
    });
    const timer: Timer & { at: number } = {
      at: Infinity,
      set: (time: number): void => {
        timer.at = this.#stopped ? Infinity : time;
        alarm.set(timer.at);
        if (timer.at === Infinity) this.#armed.delete(timer);
        else this.#armed.add(timer);
      },
      by: (time: number): void => {
        if (time < timer.at) timer.set(time);
      },
    };
    return timer;
  }

  cancelAll(): void {
    for (const timer of this.#armed) timer.set(Infinity);
  }

  /** Cancels all, and for good. */
  stop(): void {
    this.#stopped = true;
    this.cancelAll();
  }
}

import { Subscription, type SchedulerAction, type SchedulerLike } from 'rxjs';
import { Alarm } from '../core/clock.js';
import type { SteadyClock } from '../core/steady-clock.js';

/** The socket's clock as one group sees it, so that one call stops all of the group's timers. */
export class Timers implements SchedulerLike {
  #armed = new Subscription();

  constructor(private readonly clock: SteadyClock) {}

  /** The clock of `expiresAfter`, which also counts time asleep. */
  get lifetime(): SchedulerLike {
    return this.clock.lifetime;
  }

  now(): number {
    return this.clock.now();
  }

  schedule<T>(work: (this: SchedulerAction<T>, state: T) => void, delay?: number, state?: T): Subscription {
    const action = this.clock.schedule(work, delay, state);
    this.#armed.add(action);
    return action;
  }

  create(ring: (now: number) => void): Alarm {
    return new Alarm(this, ring);
  }

  /** Cancels all. Unless it is `forGood`, new ones will ring. */
  stop(forGood: boolean): void {
    this.#armed.unsubscribe();
    if (!forGood) this.#armed = new Subscription();
  }
}

import { Subscription, type SchedulerLike } from 'rxjs';
import type { MemoryNetwork } from '../../src/index.js';

/** The clock of a machine that can sleep, during which its time and its timers stand still, and whose time can leap. */
export class Lid implements SchedulerLike {
  #slept = 0;
  #leapt = 0;
  readonly #timers = new Set<(sooner: number) => void>();
  #asleep: { since: number; over: Promise<void> } | undefined;

  constructor(private readonly network: MemoryNetwork) {}

  now() {
    return this.#awakeFor + this.#leapt;
  }

  schedule(work, delay = 0, state?) {
    let dueAt = this.#awakeFor + delay;
    const action = new Subscription(() => {
      timer.unsubscribe();
      this.#timers.delete(hurry);
    });
    const hurry = (sooner: number) => {
      dueAt -= sooner;
      timer.unsubscribe();
      timer = this.network.scheduler.schedule(check);
    };
    const check = () => {
      if (action.closed) return;
      if (this.#asleep) void this.#asleep.over.then(check);
      else if (this.#awakeFor < dueAt) timer = this.network.scheduler.schedule(check, dueAt - this.#awakeFor + 0.001);
      else if (this.#timers.delete(hurry)) work(state);
    };
    let timer = this.network.scheduler.schedule(check, delay);
    this.#timers.add(hurry);
    return action;
  }

  /** Timers take no notice. */
  leap(time: number) {
    this.#leapt += time;
  }

  /** Timers leap ahead with the time, but not back. */
  leapWithTimers(time: number) {
    this.leap(time);
    if (time > 0) for (const hurry of this.#timers) hurry(time);
  }

  /** With the host's radio off. */
  sleep(time: number, host: { cut(): void; restore(): void }) {
    host.cut();
    const over = this.network.sleep(time).then(() => {
      this.#slept += time;
      this.#asleep = undefined;
      host.restore();
    });
    this.#asleep = { since: this.network.now(), over };
    return over;
  }

  get #awakeFor() {
    return (this.#asleep?.since ?? this.network.now()) - this.#slept;
  }
}

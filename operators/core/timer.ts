import type { SchedulerLike } from 'rxjs';
import { Alarm } from './clock.js';

/** An alarm that serves many deadlines, and so can be asked to keep the earliest. */
export class Timer extends Alarm {
  /** When it rings next, or `Infinity`. */
  at = Infinity;

  constructor(scheduler: SchedulerLike, ring: (now: number) => void) {
    super(scheduler, () => {
      this.at = Infinity;
      ring(scheduler.now());
    });
  }

  override set(time: number): void {
    super.set((this.at = time));
  }

  /** Rings at `time`, unless it is set to ring sooner. */
  by(time: number): void {
    if (time < this.at) this.set(time);
  }
}

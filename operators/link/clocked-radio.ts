import type { SchedulerLike } from 'rxjs';
import { Alarm } from '../core/clock.js';
import type { LinkDropReason } from './link-model.js';
import type { Frame, RadioModel } from './radio-model.js';

/** Runs a radio channel on a clock, real or virtual. An idle channel holds no timer. */
export class ClockedRadio {
  readonly #alarm: Alarm;

  constructor(
    readonly model: RadioModel,
    private readonly scheduler: SchedulerLike,
  ) {
    this.#alarm = new Alarm(scheduler, (now) => {
      model.advance(now);
      this.#alarm.set(model.nextAt);
    });
  }

  offer(station: string, frame: Frame): LinkDropReason | undefined {
    const now = this.scheduler.now();
    // A real timer rings late, and the packet must not join a transmission that has ended meanwhile.
    if (this.model.nextAt < now) this.model.advance(now);
    const dropped = this.model.offer(now, station, frame);
    this.#alarm.set(this.model.nextAt);
    return dropped;
  }

  remove(station: string): void {
    this.model.remove(station);
    this.#alarm.set(this.model.nextAt);
  }

  stop(): void {
    this.#alarm.cancel();
  }
}

import type { SchedulerLike } from 'rxjs';
import { onAbort } from '../../operators/core/abort.js';
import { Alarm } from '../../operators/core/clock.js';
import { AbortError } from '../../operators/core/errors.js';

/** Resolves at `time` on the scheduler's clock, and always after a turn of the event loop. */
export function sleepUntil(scheduler: SchedulerLike, time: number, signal?: AbortSignal): Promise<void> {
  if (signal?.aborted) return Promise.reject(new AbortError(signal));
  return new Promise((resolve, reject) => {
    const alarm = new Alarm(scheduler, () => {
      stopListening();
      resolve();
    });
    const stopListening = onAbort(signal, (error) => {
      alarm.cancel();
      reject(error);
    });
    alarm.set(time);
  });
}

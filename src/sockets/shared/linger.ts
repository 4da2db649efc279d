import type { SchedulerLike } from 'rxjs';
import { onAbort } from '../../../operators/core/abort.js';
import { checkDuration } from '../../../operators/core/checks.js';
import { Alarm } from '../../../operators/core/clock.js';
import type { CloseOptions } from './options.js';

export const DEFAULT_LINGER = 10_000;

/** How often within one linger time progress is looked at. */
const LOOKS = 10;

export function checkLinger({ linger }: CloseOptions, otherwise = DEFAULT_LINGER): number {
  return linger === undefined ? otherwise : checkDuration('linger', linger);
}

/**
 * Waits for `drained` while `progress()` keeps changing. Resolves true once it has settled, and false when the linger
 * time passes with no change or the signal aborts.
 */
export function lingerUntil(
  drained: Promise<unknown>,
  progress: () => number,
  scheduler: SchedulerLike,
  options: CloseOptions,
): Promise<boolean> {
  const linger = checkLinger(options);
  return new Promise((resolve) => {
    let seen = progress();
    let giveUpAt = scheduler.now() + linger;
    const alarm = new Alarm(scheduler, () => {
      const now = scheduler.now();
      if (progress() !== seen) [seen, giveUpAt] = [progress(), now + linger];
      if (now >= giveUpAt) finish(false);
      else alarm.set(Math.min(giveUpAt, now + linger / LOOKS));
    });
    const stopListening = onAbort(options.signal, () => finish(false));
    function finish(done: boolean): void {
      alarm.cancel();
      stopListening();
      resolve(done);
    }
    const settled = (): void => finish(true);
    drained.then(settled, settled);
    if (options.signal?.aborted) finish(false);
    else alarm.set(scheduler.now() + linger / LOOKS);
  });
}

import type { SchedulerLike, Subscription } from 'rxjs';

const FEWEST_LOOKS = 8;
const LONGEST_LOOK = 1000;
const SLOW = 3000;

export interface SilenceOptions {
  /** A number that changes whenever there is a sign of life. */
  activity?: () => number | undefined;
  /** While this holds, the silence is of our own making, and does not count. */
  excused?: () => boolean;
  /** Hears at each look how many milliseconds the silence has lasted. */
  onLook?: (quietFor: number) => void;
  onSilent: () => void;
  /** Stops it. */
  signal?: AbortSignal;
}

/**
 * Tells when nothing has been heard for `limit` milliseconds. It counts its looks and reads no clock, so a suspend or a
 * leap of the clock costs one look, and what arrived meanwhile is seen before anyone is given up.
 */
export class Silence {
  readonly #looks: number;
  #quietLooks = 0;
  #seen: number | undefined;
  #next: Subscription | undefined;
  #stopped = false;

  constructor(
    private readonly scheduler: SchedulerLike,
    private readonly limit: number,
    private readonly options: SilenceOptions,
  ) {
    this.#looks = Math.max(FEWEST_LOOKS, Math.ceil(limit / LONGEST_LOOK));
    options.signal?.addEventListener('abort', () => this.stop());
    this.heard();
  }

  heard(): void {
    this.#quietLooks = 0;
    this.#seen = this.options.activity?.();
    this.#planLook();
  }

  stop(): void {
    this.#stopped = true;
    this.#next?.unsubscribe();
  }

  #planLook(): void {
    this.#next?.unsubscribe();
    if (!this.#stopped) this.#next = this.scheduler.schedule(() => this.#look(), this.limit / this.#looks);
  }

  #look(): void {
    const { activity, excused, onLook, onSilent } = this.options;
    const now = activity?.();
    if (now !== this.#seen) [this.#seen, this.#quietLooks] = [now, 0];
    else if (!excused?.()) this.#quietLooks++;
    if (this.#quietLooks >= this.#looks) return onSilent();
    this.#planLook();
    onLook?.((this.#quietLooks * this.limit) / this.#looks);
  }
}

/** Whether `work` ended before a silence of `limit` did. It rejects if the work does. */
export function unlessSilent(
  work: Promise<unknown>,
  scheduler: SchedulerLike,
  limit: number,
  options: Omit<SilenceOptions, 'onSilent'> = {},
): Promise<boolean> {
  return new Promise((resolve, reject) => {
    const silence = new Silence(scheduler, limit, { ...options, onSilent: () => resolve(false) });
    void work.then(() => resolve(true), reject).finally(() => silence.stop());
  });
}

/** Calls `onSlow` once if `work` takes so long that a person would wonder whether it hangs. */
export function ifSlow<T>(work: Promise<T>, scheduler: SchedulerLike, onSlow: () => void): Promise<T> {
  const timer = scheduler.schedule(onSlow, SLOW);
  return work.finally(() => timer.unsubscribe());
}

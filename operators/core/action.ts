import { Subscription, type SchedulerAction } from 'rxjs';

export type Work<T> = (this: SchedulerAction<T>, state: T) => void;

/** Calls back once, and returns the function that cancels. */
export type Start = (ring: () => void, delay: number) => () => void;

/** Work that may schedule itself again, as RxJS's operators expect of a scheduler. */
export class Action<T> extends Subscription implements SchedulerAction<T> {
  #cancel: (() => void) | undefined;

  constructor(
    private readonly start: Start,
    private readonly work: Work<T>,
  ) {
    super();
  }

  schedule(state?: T, delay = 0): Subscription {
    if (this.closed) return this;
    this.#cancel?.();
    this.#cancel = this.start(() => {
      this.#cancel = undefined;
      this.work(state as T);
      if (!this.#cancel) this.unsubscribe();
    }, delay);
    return this;
  }

  override unsubscribe(): void {
    this.#cancel?.();
    super.unsubscribe();
  }
}

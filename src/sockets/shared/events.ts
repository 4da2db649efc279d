import { Observable, Subject } from 'rxjs';
import { MAX_WARNINGS, printOnce, type Warning } from '../../../operators/core/warning.js';

export { printOnce };

/**
 * A socket's `events$`. Most warnings are raised while it opens, before anyone can subscribe, and they stay true, so
 * each subscriber first gets the warnings so far. Other events are live.
 */
export class SocketEvents<Event extends { type: string } = never> {
  readonly events$: Observable<Event | Warning>;

  readonly #live = new Subject<Event | Warning>();
  readonly #warnings = new Map<string, Warning>();

  constructor() {
    this.events$ = new Observable((subscriber) => {
      for (const warning of this.#warnings.values()) subscriber.next(warning);
      this.#live.subscribe(subscriber);
    });
  }

  /** Reports a setting once a socket on `events$`, and once a process on stderr. Pass it to a carrier as it is. */
  readonly warn = (warning: Warning): void => {
    if (this.#warnings.has(warning.setting) || this.#warnings.size >= MAX_WARNINGS) return;
    this.#warnings.set(warning.setting, warning);
    printOnce(warning);
    this.#live.next(warning);
  };

  emit(event: Event): void {
    this.#live.next(event);
  }

  complete(): void {
    this.#live.complete();
  }
}

import { Observable, Subject } from 'rxjs';
import { strayOptions, type OptionNames } from '../../../operators/core/stray-options.js';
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

  /** @param encrypted Whether the socket is, which decides if an unknown option that looks like a key is refused. */
  constructor(readonly encrypted = false) {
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

  /** Warns of each option of a call that is not among `names`, or throws. */
  heed<Options extends object>(options: Options, names: OptionNames<Options>): Options {
    strayOptions(options, names, this.encrypted).forEach(this.warn);
    return options;
  }

  /** The same for the options with which the socket opens, and then the other warnings about them. */
  opening<Options extends object>(options: Options, names: OptionNames<Options>, warnings: readonly Warning[]): void {
    [...strayOptions(options, names), ...warnings].forEach(this.warn);
  }

  emit(event: Event): void {
    this.#live.next(event);
  }

  complete(): void {
    this.#live.complete();
  }
}

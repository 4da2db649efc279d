import { Subscriber, type Observable } from 'rxjs';

export interface RelayHandlers<T> {
  next: (value: T) => void;
  /** The default completes the result. */
  complete?: () => void;
}

class Relay<T> extends Subscriber<T> {
  constructor(
    private readonly result: Subscriber<never>,
    private readonly handlers: RelayHandlers<T>,
  ) {
    super(result);
  }

  protected override _next(value: T): void {
    try {
      this.handlers.next(value);
    } catch (error) {
      this.result.error(error);
    }
  }

  protected override _complete(): void {
    try {
      if (this.handlers.complete) this.handlers.complete();
      else this.result.complete();
    } catch (error) {
      this.result.error(error);
    }
    this.unsubscribe();
  }
}

/**
 * Subscribes an operator's handlers to its source, as RxJS's own operators do. What a handler throws errors the result,
 * and the source is released as soon as the result is, even while a synchronous source is still emitting.
 */
export function relay<T>(source: Observable<T>, result: Subscriber<never>, handlers: RelayHandlers<T>): void {
  source.subscribe(new Relay(result, handlers));
}

import { Subject } from 'rxjs';
import type { Address } from '../../operators/core/datagram.js';
import { watchZone, zoneOf } from './interfaces.js';
import type { StreamCarrier, StreamListener, StreamPort } from './stream-port.js';

type Listen = StreamCarrier['listen'];

/** Makes a listener on a link-local address go on listening when its interface has been unplugged and has returned. */
export function followingZone(listen: Listen): Listen {
  return async (address, options) => {
    const first = await listen(address, options);
    if (zoneOf(address[0]) === undefined) return first;
    return new ZonedListener(first, (tos) => listen(first.address, { ...options, tos, signal: undefined }));
  };
}

class ZonedListener implements StreamListener {
  readonly address: Address;
  readonly connections$ = new Subject<StreamPort>();

  readonly #stopWatching: () => void;
  #held = false;
  #closed = false;

  constructor(
    private current: StreamListener,
    listenAgain: (tos: number) => Promise<StreamListener>,
  ) {
    this.address = current.address;
    current.connections$.subscribe((port) => this.connections$.next(port));
    this.#stopWatching = watchZone(this.address[0], async () => this.#replace(await listenAgain(this.tos)));
  }

  get tos(): number {
    return this.current.tos;
  }

  set tos(tos: number) {
    this.current.tos = tos;
  }

  hold(held: boolean): void {
    this.#held = held;
    this.current.hold?.(held);
  }

  close(): Promise<void> {
    this.#closed = true;
    this.#stopWatching();
    this.connections$.complete();
    return this.current.close();
  }

  #replace(next: StreamListener): Promise<void> {
    if (this.#closed) return next.close();
    const old = this.current;
    this.current = next;
    next.hold?.(this.#held);
    next.connections$.subscribe((port) => this.connections$.next(port));
    return old.close();
  }
}

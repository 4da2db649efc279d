import { Subject } from 'rxjs';
import type { Address } from '../../../../operators/core/datagram.js';
import type { StreamListener, StreamPort, StreamPortOptions } from '../../../carriers/stream-port.js';
import { DEFAULT_BACKLOG, TCP_TOS_BITS } from '../../../carriers/tcp.js';

export class Listener implements StreamListener {
  readonly connections$ = new Subject<StreamPort>();

  /** Those not yet handed over, and whether each has finished its handshake. */
  readonly #backlog = new Map<StreamPort, boolean>();
  #held = false;
  #tos = 0;

  constructor(
    readonly address: Address,
    readonly options: StreamPortOptions & { backlog?: number },
    private readonly unbind: () => void,
  ) {
    this.tos = options.tos;
  }

  get tos(): number {
    return this.#tos;
  }

  set tos(tos: number) {
    this.#tos = tos & TCP_TOS_BITS;
  }

  /** As in Linux, the backlog holds one more than its number. */
  get full(): boolean {
    return this.#backlog.size > (this.options.backlog ?? DEFAULT_BACKLOG);
  }

  expect(port: StreamPort): void {
    this.#backlog.set(port, false);
    // A connection that is reset while it waits has no owner yet to hear of it.
    port.duplex.on('error', () => this.#backlog.delete(port));
  }

  opened(port: StreamPort, error?: Error): void {
    if (error) this.#backlog.delete(port);
    else this.#backlog.set(port, true);
    this.#handOver();
  }

  hold(held: boolean): void {
    this.#held = held;
    if (!held) queueMicrotask(() => this.#handOver());
  }

  close(): Promise<void> {
    this.unbind();
    for (const port of this.#backlog.keys()) port.reset();
    this.#backlog.clear();
    this.connections$.complete();
    return Promise.resolve();
  }

  #handOver(): void {
    for (const [port, ready] of this.#backlog) {
      if (this.#held) return;
      if (ready && this.#backlog.delete(port)) this.connections$.next(port);
    }
  }
}

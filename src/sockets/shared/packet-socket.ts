import { Subscription, type Observable } from 'rxjs';
import { onAbort } from '../../../operators/core/abort.js';
import { checkInteger } from '../../../operators/core/checks.js';
import type { Address } from '../../../operators/core/datagram.js';
import { SocketClosedError } from '../../../operators/core/errors.js';
import type { FullPort, PacketPortError } from '../../carriers/packet-port.js';
import type { SocketEvents } from './events.js';
import type { Inbox } from './inbox.js';
import type { CloseOptions, WaitOptions } from './options.js';
import { WAIT_OPTIONS } from './stray-options.js';

type PortFault = { type: 'error' } & PacketPortError;

/**
 * What the sockets on a packet port have in common: how they are read, and how they end. `Event` includes warnings and
 * the port's faults.
 */
export abstract class PacketSocket<Item extends object, Event extends { type: string }>
  implements AsyncIterable<Item>, AsyncDisposable
{
  /** The local host and port. */
  readonly address: Address;
  readonly mtu: number;
  /** What became of peers and packets, network errors, and settings that could not be applied. */
  readonly events$: Observable<Event>;

  readonly #port: FullPort;
  readonly #inbox: Inbox<Item>;
  readonly #events: SocketEvents<Event | PortFault>;
  readonly #wiring = new Subscription();
  #closing = false;
  #end: { reason: Error; closed: Promise<void> } | undefined;

  /** @internal */
  protected constructor(
    { port, events }: { port: FullPort; events: SocketEvents<Event | PortFault> },
    mtu: number,
    inbox: Inbox<Item>,
  ) {
    this.#port = port;
    this.#inbox = inbox;
    this.#events = events;
    this.address = port.address;
    this.mtu = mtu;
    this.events$ = events.events$ as Observable<Event>;
  }

  /** The TOS byte as it is really used. A new one applies to what is sent after it, unless its priority has its own. */
  get tos(): number {
    return this.#port.tos;
  }

  set tos(tos: number) {
    checkInteger('tos', tos, 0, 255);
    if (this.#end) throw new SocketClosedError();
    this.#port.tos = tos;
  }

  /** The next arrival, from the queue that `for await` also reads. Rejects once the socket is closed and read dry. */
  async receive(options: WaitOptions = {}): Promise<Item> {
    const item = await this.#inbox.pull(this.#events.heed(options, WAIT_OPTIONS).signal);
    if (!item) throw this.#end!.reason;
    return item;
  }

  /** The next arrival if one is queued, without waiting. */
  poll(): Item | undefined {
    return this.#inbox.poll();
  }

  /** A loop that a signal can end. Leaving it leaves the socket open. */
  iterate(options: WaitOptions = {}): AsyncIterableIterator<Item> {
    return this.#inbox.iterate(this.#events.heed(options, WAIT_OPTIONS).signal);
  }

  [Symbol.asyncIterator](): AsyncIterableIterator<Item> {
    return this.iterate();
  }

  abstract close(options?: CloseOptions): Promise<void>;

  /** Closes at once. Unsettled sends reject, and what is unread is dropped. */
  abort(): Promise<void> {
    this.#inbox.clear();
    return this.shut(new SocketClosedError());
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** @internal Whether new sends are refused. */
  protected get closing(): boolean {
    return this.#closing;
  }

  /** @internal */
  protected refuseSends(): void {
    this.#closing = true;
  }

  /** @internal Runs a pipeline until the socket ends. An error in it ends the socket. */
  protected drive<T>(pipeline$: Observable<T>, next: (item: T) => void): void {
    this.#wiring.add(pipeline$.subscribe({ next, error: (error: Error) => void this.shut(error) }));
  }

  /** @internal For when the pipelines run. */
  protected watch(signal: AbortSignal | undefined): void {
    this.drive(this.#port.errors$, (fault) => this.#events.emit({ type: 'error', ...fault }));
    this.#wiring.add(onAbort(signal, (error) => void this.shut(error)));
  }

  /** @internal */
  protected shut(reason: Error): Promise<void> {
    if (this.#end) return this.#end.closed;
    this.#end = { reason, closed: Promise.resolve() };
    this.#closing = true;
    this.#wiring.unsubscribe();
    this.#end.closed = this.release(reason);
    this.#inbox.end();
    this.#events.complete();
    return this.#end.closed;
  }

  /** @internal Once the pipelines have stopped, fails what is unsettled and closes the ports. */
  protected abstract release(reason: Error): Promise<void>;
}

import type { Observable } from 'rxjs';
import { onAbort, throwIfAborted } from '../../../operators/core/abort.js';
import { checkAddress, checkInteger } from '../../../operators/core/checks.js';
import type { Address } from '../../../operators/core/datagram.js';
import { SocketClosedError } from '../../../operators/core/errors.js';
import { familyOf } from '../../../operators/core/ip.js';
import type { Warning } from '../../../operators/core/warning.js';
import { parseNetworkKeys, type NetworkKey } from '../../../operators/security/key-text.js';
import type { CarrierName } from '../../carriers/carrier.js';
import type { StreamListener, StreamPort } from '../../carriers/stream-port.js';
import { DEFAULT_BACKLOG } from '../../carriers/tcp.js';
import { notKeyed } from '../../security/credentials.js';
import { RejectionLog, type AuthenticationEvent, type SecurityStats } from '../../security/rejection-log.js';
import { TlsAcceptor } from '../../security/tls-acceptor.js';
import { SocketEvents } from '../shared/events.js';
import { Inbox } from '../shared/inbox.js';
import type { WaitOptions } from '../shared/options.js';
import { WAIT_OPTIONS } from '../shared/stray-options.js';
import { resolveLocal } from './dial.js';
import { noticeKeyedClient } from './key-mismatch.js';
import {
  LISTEN_OPTIONS,
  portOptions,
  resolveStreamSettings,
  type StreamServerOptions,
  type StreamSettings,
} from './options.js';
import { StreamSocket } from './stream-socket.js';

export const MAX_BACKLOG = 65_535;

export type StreamServerEvent =
  | Warning
  | AuthenticationEvent
  /** A connection was reset because the backlog was full. */
  | { type: 'refused'; address: Address };

export interface StreamServerStats {
  carrier: CarrierName;
  /** Connections made so far, whether or not they have been accepted. */
  connections: number;
  /** Connections that wait to be accepted. */
  waiting: number;
  refused: number;
  /** With a key: connections that did not prove it. */
  security?: SecurityStats;
}

/**
 * Listens for TCP connections. Each keeps to the server's MTU and TOS from its handshake on, whatever the peer runs,
 * and together they keep to its rate.
 *
 * @example
 * await using server = await StreamServer.listen(['', 5001]);
 * for await (const stream of server) void serve(stream);
 */
export class StreamServer implements AsyncIterable<StreamSocket>, AsyncDisposable {
  static async listen(address: Address, options: StreamServerOptions = {}): Promise<StreamServer> {
    const { backlog = DEFAULT_BACKLOG, signal } = options;
    checkAddress(address, 'bind');
    checkInteger('backlog', backlog, 1, MAX_BACKLOG);
    const settings = resolveStreamSettings(options, LISTEN_OPTIONS);
    const events = new SocketEvents<StreamServerEvent>(settings.keys !== undefined);
    settings.warnings.forEach(events.warn);
    const local = await resolveLocal(settings.carrier, address, signal);
    const settled = portOptions(settings, familyOf(local[0]));
    const listener = await settings.carrier.listen(local, { ...settled, warn: events.warn, backlog, signal });
    if (signal?.aborted) await listener.close();
    throwIfAborted(signal);
    return new StreamServer(listener, settings, events, backlog, signal);
  }

  readonly address: Address;
  readonly mtu: number;
  readonly connections$: Observable<StreamSocket>;
  readonly events$: Observable<StreamServerEvent>;

  readonly #listener: StreamListener;
  readonly #settings: StreamSettings;
  readonly #events: SocketEvents<StreamServerEvent>;
  readonly #inbox: Inbox<StreamSocket>;
  readonly #tls: TlsAcceptor | undefined;
  readonly #stopListening: () => void;
  #connections = 0;
  #refused = 0;
  #closed: Promise<void> | undefined;

  private constructor(
    listener: StreamListener,
    settings: StreamSettings,
    events: SocketEvents<StreamServerEvent>,
    backlog: number,
    signal: AbortSignal | undefined,
  ) {
    this.address = listener.address;
    this.mtu = settings.port.mtu;
    this.#listener = listener;
    this.#settings = settings;
    this.#events = events;
    this.#inbox = new Inbox({ limit: backlog, sizeOf: () => 1, onRoom: () => listener.hold?.(this.#inbox.full) });
    this.connections$ = this.#inbox.items$;
    this.events$ = events.events$;
    this.#stopListening = onAbort(signal, () => void this.close());
    const { keys, scheduler } = settings;
    const log = new RejectionLog(scheduler, (event) => events.emit(event), 'connection');
    const admit = (port: StreamPort): void => this.#admit(port);
    this.#tls = keys && new TlsAcceptor(keys, settings, log);
    listener.connections$.subscribe((port) =>
      this.#tls && !this.#closed ? this.#tls.accept(port, admit) : admit(port),
    );
  }

  /** Replaces the keys that new connections may use. Those already made go on. */
  setKey(key: NetworkKey | readonly NetworkKey[]): void {
    if (!this.#tls) throw notKeyed();
    this.#tls.setKeys(parseNetworkKeys(key));
  }

  /** The TOS of connections made from now on, as the kernel really uses it. */
  get tos(): number {
    return this.#listener.tos;
  }

  set tos(tos: number) {
    this.#listener.tos = checkInteger('tos', tos, 0, 255);
  }

  get stats(): StreamServerStats {
    return {
      carrier: this.#settings.carrier.name,
      connections: this.#connections,
      waiting: this.#inbox.queuedSize,
      refused: this.#refused,
      ...(this.#tls && { security: this.#tls.log.stats }),
    };
  }

  /** The next connection. It is the caller's to close. */
  async accept(options: WaitOptions = {}): Promise<StreamSocket> {
    const { signal } = this.#events.heed(options, WAIT_OPTIONS);
    const stream = await this.#inbox.pull(signal);
    if (!stream) throw new SocketClosedError();
    return stream;
  }

  [Symbol.asyncIterator](): AsyncIterableIterator<StreamSocket> {
    return this.#inbox.iterate();
  }

  /** A `for await` loop that a signal can end. */
  iterate(options: WaitOptions = {}): AsyncIterableIterator<StreamSocket> {
    const { signal } = this.#events.heed(options, WAIT_OPTIONS);
    return this.#inbox.iterate(signal);
  }

  /** Stops listening and resets the connections that wait to be accepted. Those already accepted stay open. */
  close(): Promise<void> {
    if (!this.#closed) {
      this.#stopListening();
      this.#tls?.abortAll();
      const unaccepted = this.#inbox.clear().map((stream) => stream.abort());
      this.#closed = Promise.all([this.#listener.close(), ...unaccepted]).then(() => {});
      this.#inbox.end();
      this.#events.complete();
    }
    return this.#closed;
  }

  /** The same as `close`, since a server has nothing to send. */
  abort(): Promise<void> {
    return this.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #admit(port: StreamPort): void {
    if (this.#closed) return port.reset();
    if (this.#inbox.full) {
      this.#refused++;
      port.reset();
      return this.#events.emit({ type: 'refused', address: port.remoteAddress });
    }
    this.#connections++;
    const stream = StreamSocket.accepted(port, this.#settings);
    if (!this.#tls) noticeKeyedClient(port, this.#events.warn);
    this.#inbox.push(stream);
    this.#listener.hold?.(this.#inbox.full);
  }
}

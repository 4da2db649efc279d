import type { Duplex } from 'node:stream';
import type { Observable, Subscription } from 'rxjs';
import { abortable, onAbort } from '../../../operators/core/abort.js';
import { checkAddress, checkInteger } from '../../../operators/core/checks.js';
import { viewOf, type Address, type Payload } from '../../../operators/core/datagram.js';
import { SocketClosedError } from '../../../operators/core/errors.js';
import { familyOf } from '../../../operators/core/ip.js';
import type { Warning } from '../../../operators/core/warning.js';
import type { CarrierName } from '../../carriers/carrier.js';
import type { StreamPort, TransportInfo } from '../../carriers/stream-port.js';
import { tcpOverhead, TIMESTAMPS_SIZE } from '../../carriers/tcp.js';
import { securePort, TLS_RECORD_OVERHEAD } from '../../security/tls-port.js';
import { SocketEvents } from '../shared/events.js';
import { checkLinger, DEFAULT_LINGER, lingerUntil } from '../shared/linger.js';
import type { CloseOptions, WaitOptions } from '../shared/options.js';
import { CLOSE_OPTIONS, WAIT_OPTIONS } from '../shared/stray-options.js';
import { dial } from './dial.js';
import { bridgeToDuplex } from './duplex-bridge.js';
import { explainEarlyReset } from './key-mismatch.js';
import { CONNECT_OPTIONS, resolveStreamSettings, type StreamConnectOptions, type StreamSettings } from './options.js';
import { Outbox } from './outbox.js';
import { Reader } from './reader.js';

export type StreamEvent =
  | Warning
  /** The peer has finished sending. */
  | { type: 'end' }
  /** The connection failed, as with ECONNRESET or ETIMEDOUT. */
  | { type: 'error'; error: Error }
  /** The socket closed while this many written bytes were not known to have arrived. */
  | { type: 'undelivered'; bytes: number };

export interface StreamStats {
  carrier: CarrierName;
  /** Bytes of data that the OS has taken. */
  bytesSent: number;
  bytesReceived: number;
  /** Bytes written that the OS has not taken. */
  queuedBytes: number;
  /** TCP's own counters, where the carrier shows them. */
  transport: TransportInfo | undefined;
}

/** The longest time in milliseconds between two looks at whether the peer has everything. */
const LONGEST_LOOK = 100;
/** Progress cannot show sooner than a round trip, so by default `close` waits for at least this many. */
const LINGER_ROUND_TRIPS = 3;

/**
 * A TCP connection whose packets keep to the MTU and carry the TOS. It is a stream of bytes: one `write` may arrive
 * as several chunks, and several as one. Use `frame` and `deframe` to keep messages apart.
 *
 * @example
 * await using stream = await StreamSocket.connect(['10.0.0.2', 5001], { profile: 'satcom' });
 * await stream.write('report');
 * await stream.end();
 * for await (const chunk of stream) process.stdout.write(chunk);
 */
export class StreamSocket implements AsyncIterable<Buffer>, AsyncDisposable {
  static async connect(address: Address, options: StreamConnectOptions = {}): Promise<StreamSocket> {
    const { bind, signal } = options;
    checkAddress(address, 'destination');
    if (bind !== undefined) checkAddress(bind, 'bind');
    const settings = resolveStreamSettings(options, CONNECT_OPTIONS);
    const { keys, scheduler, warnings } = settings;
    const events = new SocketEvents<StreamEvent>(keys !== undefined);
    warnings.forEach(events.warn);
    const dialledAt = scheduler.now();
    let port = await dial(address, settings, { bind, signal, warn: events.warn });
    const connectTime = scheduler.now() - dialledAt;
    if (keys) port = await securePort(port, { ...settings, role: 'client', keys, connectTime, signal });
    else explainEarlyReset(port);
    return new StreamSocket(port, settings, events, signal, connectTime);
  }

  /** @internal A connection that a server has accepted. */
  static accepted(port: StreamPort, settings: StreamSettings): StreamSocket {
    return new StreamSocket(port, settings, new SocketEvents(settings.keys !== undefined));
  }

  readonly address: Address;
  readonly remoteAddress: Address;
  readonly mtu: number;
  /** The MTU less the IP and TCP headers, and with a key those of TLS. TCP's options, usually 12 bytes, come out of it. */
  readonly mss: number;
  /** Completes at the end of the stream, and errors if the connection fails before that. */
  readonly data$: Observable<Buffer>;
  /** Completes when the connection is over. */
  readonly events$: Observable<StreamEvent>;

  readonly #port: StreamPort;
  readonly #settings: StreamSettings;
  readonly #events: SocketEvents<StreamEvent>;
  readonly #reader: Reader;
  readonly #outbox: Outbox;
  readonly #linger: number;
  readonly #closed: Promise<void>;
  #transport: TransportInfo | undefined;
  #bridge: Duplex | undefined;
  #closing = false;
  #nextLook: Subscription | undefined;

  private constructor(
    port: StreamPort,
    settings: StreamSettings,
    events: SocketEvents<StreamEvent>,
    signal?: AbortSignal,
    connectTime = 0,
  ) {
    const { duplex } = port;
    const headers = tcpOverhead(familyOf(port.remoteAddress[0])) + (settings.keys ? TLS_RECORD_OVERHEAD : 0);
    this.address = port.address;
    this.remoteAddress = port.remoteAddress;
    this.mtu = settings.port.mtu;
    this.mss = this.mtu - headers;
    this.#port = port;
    this.#linger = Math.max(DEFAULT_LINGER, LINGER_ROUND_TRIPS * connectTime);
    this.#settings = settings;
    this.#events = events;
    this.#reader = new Reader(duplex);
    const segment = { headers: headers + TIMESTAMPS_SIZE, payload: this.mss - TIMESTAMPS_SIZE };
    this.#outbox = new Outbox(port, { ...settings, segment });
    this.data$ = this.#reader.items$;
    this.events$ = events.events$;

    const stopListening = onAbort(signal, () => void this.abort());
    duplex.on('finish', () => this.#readTransport());
    duplex.on('end', () => {
      this.#readTransport();
      const error = port.errorBehindEnd?.();
      if (error) return void duplex.destroy(error);
      this.#reader.end();
      events.emit({ type: 'end' });
    });
    duplex.on('error', (error) => {
      this.#reader.end(error);
      this.#outbox.fail(error);
      events.emit({ type: 'error', error });
    });
    this.#closed = new Promise((resolve) => {
      duplex.once('close', () => {
        stopListening();
        this.#nextLook?.unsubscribe();
        this.#reader.end(new SocketClosedError('the connection closed before the end of the stream'));
        this.#outbox.fail(new SocketClosedError());
        events.complete();
        resolve();
      });
    });
    if (signal?.aborted) void this.abort();
  }

  /** What the kernel really uses: TCP keeps the two ECN bits for itself. A change holds from the next packet on. */
  get tos(): number {
    return this.#port.tos;
  }

  set tos(tos: number) {
    this.#port.tos = checkInteger('tos', tos, 0, 255);
  }

  /** @internal For an owner that has come to judge the peer's silence itself. */
  setPeerTimeout(milliseconds: number): void {
    this.#port.setPeerTimeout?.(milliseconds);
  }

  get stats(): StreamStats {
    return {
      carrier: this.#settings.carrier.name,
      bytesSent: this.#outbox.sent,
      bytesReceived: this.#reader.received,
      queuedBytes: this.#outbox.queued,
      transport: this.#readTransport(),
    };
  }

  /** The next bytes, at most `maxBytes` of them, or `undefined` at the end of the stream. */
  read(options?: WaitOptions): Promise<Buffer | undefined>;
  read(maxBytes: number | undefined, options?: WaitOptions): Promise<Buffer | undefined>;
  async read(first: number | WaitOptions = Infinity, options: WaitOptions = {}): Promise<Buffer | undefined> {
    const [maxBytes, given] = typeof first === 'object' ? [Infinity, first] : [first, options];
    const { signal } = this.#events.heed(given, WAIT_OPTIONS);
    if (maxBytes !== Infinity) checkInteger('maxBytes', maxBytes, 1, Number.MAX_SAFE_INTEGER);
    return this.#reader.read(maxBytes, signal);
  }

  [Symbol.asyncIterator](): AsyncIterableIterator<Buffer> {
    return this.#reader.iterate();
  }

  /** A `for await` loop that a signal can end. */
  iterate(options: WaitOptions = {}): AsyncIterableIterator<Buffer> {
    const { signal } = this.#events.heed(options, WAIT_OPTIONS);
    return this.#reader.iterate(signal);
  }

  /** Holds the sender back until `resume`. It is for subscribers: a loop or a `read` does so by being slow. */
  pause(): void {
    this.#reader.setPaused(true);
  }

  resume(): void {
    this.#reader.setPaused(false);
  }

  /**
   * Resolves once the OS has all of `data`. Writes go in the order made. While 16 MiB are waiting, more are refused
   * with `QueueFullError`. An aborted write sends no more, and its error's `bytesTaken` says how much of it goes.
   */
  async write(data: Payload, options: WaitOptions = {}): Promise<void> {
    const { signal } = this.#events.heed(options, WAIT_OPTIONS);
    await this.#outbox.write(viewOf(data), signal);
  }

  /** @internal Takes as much as can go without waiting, and says how much. */
  tryWrite(data: Buffer): number {
    return this.#outbox.tryWrite(data);
  }

  /** Resolves once the OS has everything written so far. */
  async flush(options: WaitOptions = {}): Promise<void> {
    const { signal } = this.#events.heed(options, WAIT_OPTIONS);
    return this.#outbox.flush(signal);
  }

  /** Ends this direction after what is queued. The peer can go on sending. */
  async end(options: WaitOptions = {}): Promise<void> {
    const { signal } = this.#events.heed(options, WAIT_OPTIONS);
    return abortable(this.#outbox.end(), signal);
  }

  /** This connection as a Node stream, for `pipeline` and its like. Destroying it closes the socket. */
  toDuplex(): Duplex {
    return (this.#bridge ??= bridgeToDuplex(this));
  }

  /**
   * Stops reading, sends what is queued and the end of the stream, and waits until the peer has acknowledged them or
   * `linger` passes with no progress. If data has to be dropped, the peer gets a reset and not a clean end.
   */
  async close(options: CloseOptions = {}): Promise<void> {
    checkLinger(this.#events.heed(options, CLOSE_OPTIONS));
    this.#reader.close();
    if (!this.#closing) {
      this.#closing = true;
      this.#outbox.end().then(
        () => this.#releaseOnceAcknowledged(1),
        () => {},
      );
    }
    // Packets that arrive behind a lost one are progress too: on a slow link its repair can take longer than `linger`.
    const progress = (): number =>
      this.#outbox.sent - this.#unacknowledged() + (this.#readTransport()?.packetsDelivered ?? 0);
    const { linger = this.#linger, signal } = options;
    if (!(await lingerUntil(this.#closed, progress, this.#settings.scheduler, { linger, signal }))) {
      this.#release({ reset: this.#outbox.queued > 0 });
    }
    return this.#closed;
  }

  /** Drops what is unsent and resets the connection. */
  abort(): Promise<void> {
    this.#reader.close();
    this.#release({ reset: true });
    return this.#closed;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #readTransport(): TransportInfo | undefined {
    return (this.#transport = this.#port.info?.() ?? this.#transport);
  }

  #unacknowledged(): number {
    return this.#port.unacknowledged?.() ?? 0;
  }

  /** Once the descriptor is closed, one more byte from the peer makes the kernel reset and drop what it still holds. */
  #releaseOnceAcknowledged(wait: number): void {
    if (this.#port.duplex.destroyed) return;
    if (this.#unacknowledged() === 0) return this.#release({ reset: false });
    const lookAgain = (): void => this.#releaseOnceAcknowledged(Math.min(wait * 2, LONGEST_LOOK));
    this.#nextLook = this.#settings.scheduler.schedule(lookAgain, wait);
  }

  #release({ reset }: { reset: boolean }): void {
    if (this.#port.duplex.destroyed) return;
    this.#readTransport();
    const bytes = this.#outbox.queued + this.#unacknowledged();
    this.#outbox.fail(new SocketClosedError());
    if (reset) this.#port.reset();
    else this.#port.duplex.destroy();
    if (bytes > 0) this.#events.emit({ type: 'undelivered', bytes });
  }
}

import { AsyncSubject, mergeMap, type Observable } from 'rxjs';
import { abortable, onAbort } from '../../operators/core/abort.js';
import { checkAddress, checkInteger, refuse } from '../../operators/core/checks.js';
import type { Address, Payload } from '../../operators/core/datagram.js';
import { AbortError, SocketClosedError, TimeoutError } from '../../operators/core/errors.js';
import { familyOf } from '../../operators/core/ip.js';
import type { StreamReservation } from '../carriers/stream-port.js';
import { DEFAULT_BACKLOG, TCP_TOS_BITS, tcpOverhead } from '../carriers/tcp.js';
import { TLS_RECORD_OVERHEAD } from '../security/tls-port.js';
import type { CloseOptions, WaitOptions } from '../sockets/shared/options.js';
import { WAIT_OPTIONS } from '../sockets/shared/stray-options.js';
import { minStreamMtu, STREAM_OPTIONS, type StreamOptions } from '../sockets/stream/options.js';
import { cutShort, type PartialWriteError } from '../sockets/stream/outbox.js';
import { reserve } from '../sockets/stream/reserve.js';
import { MAX_BACKLOG, StreamServer } from '../sockets/stream/stream-server.js';
import { StreamSocket } from '../sockets/stream/stream-socket.js';
import { BlockingIOError, SocketStateError } from './errors.js';
import { MiddlewareSocket } from './middleware-socket.js';
import { earlierBinds } from './pending-binds.js';

/** The most that a `send` with a timeout waits to be rid of, when it finds no room. */
const SEND_PORTION = 16 * 1024;

/**
 * The Python middleware's TCP socket, over `StreamSocket` and `StreamServer`. It carries bytes, not messages: what
 * one `sendall` sent may take several `recv` calls, or share one. `frame` and `deframe` keep messages apart.
 *
 * @example
 * const socket = new MiddlewareReliable();
 * await socket.connect(['10.0.0.2', 5001]);
 * await socket.sendall('report');
 * const reply = await socket.recv(1024);
 * await socket.close();
 */
export class MiddlewareReliable extends MiddlewareSocket<StreamOptions> {
  /** All that arrives while subscribed. It may be subscribed to before `connect`. */
  readonly data$: Observable<Buffer>;

  readonly #connected = new AsyncSubject<StreamSocket>();
  #reservation: StreamReservation | undefined;
  #server: StreamServer | undefined;
  #stream: StreamSocket | undefined;
  /** Why a `connect` that did not wait has failed. The next call reports it. */
  #connectError: Error | undefined;

  constructor(...given: [mtuOrOptions?: number | StreamOptions]) {
    super(given, minStreamMtu(4), STREAM_OPTIONS, TCP_TOS_BITS);
    this.data$ = this.#connected.pipe(mergeMap((stream) => stream.data$));
  }

  get_mss(): number {
    return (
      this.#stream?.mss ?? this.setup.mtu - tcpOverhead(this.family) - (this.setup.keyed ? TLS_RECORD_OVERHEAD : 0)
    );
  }

  /** With a timeout of 0 it rejects with `BlockingIOError` and goes on connecting, as Python's does. */
  async connect(address: Address, options: WaitOptions = {}): Promise<void> {
    const { signal } = this.heed(options, WAIT_OPTIONS);
    const [host, port] = checkAddress(address, 'destination');
    const others = earlierBinds(this.setup.carrier, port);
    const inBackground = this.gettimeout() === 0;
    const handshake = new AbortController();
    const connect = async (deadline?: AbortSignal): Promise<void> => {
      const stopListening = onAbort(deadline, () => handshake.abort(deadline?.reason));
      try {
        await abortable(Promise.resolve(others), handshake.signal);
        await this.#connect([host, port], handshake.signal);
      } catch (error) {
        throw this.closed && error instanceof AbortError ? new SocketClosedError() : error;
      } finally {
        stopListening();
        this.handshakes.delete(handshake);
      }
    };
    const fresh = this.handshakes.size === 0 && !this.#stream && !this.#server && !this.#connectError;
    if (fresh) this.family = familyOf(host);
    this.handshakes.add(handshake);
    if (inBackground && fresh && !this.closed) {
      this.calls
        .run(() => connect().catch((error: Error) => void (this.#connectError = error)), { exclusive: true })
        .catch(() => {});
      throw new BlockingIOError('connect is under way');
    }
    await this.call('connect', connect, { exclusive: true, signal }).finally(() => this.handshakes.delete(handshake));
  }

  /** At least 511 connections may wait to be accepted, whatever `backlog` is. An unbound socket gets a free port. */
  async listen(backlog = DEFAULT_BACKLOG): Promise<void> {
    if (!Number.isInteger(backlog)) refuse('backlog', 'an integer', backlog);
    await this.prepare(async () => {
      if (this.#stream) throw new SocketStateError('EINVAL', 'a connected socket cannot listen');
      if (this.#server) return;
      await this.#endReservation();
      this.#server = await StreamServer.listen(this.local ?? ['', 0], {
        ...this.setup.options(),
        tos: this.tos,
        backlog: Math.min(Math.max(backlog, DEFAULT_BACKLOG), MAX_BACKLOG),
      });
      this.local = this.#server.address;
    });
  }

  /** The next connection and its peer. It has this socket's options and TOS, and no timeout. */
  async accept(options: WaitOptions = {}): Promise<[connection: MiddlewareReliable, address: Address]> {
    const { signal } = this.heed(options, WAIT_OPTIONS);
    const accept = async (signal?: AbortSignal): Promise<[MiddlewareReliable, Address]> => {
      if (!this.#server) throw new SocketStateError('EINVAL', 'accept needs a socket that listens: call listen first');
      const stream = await this.#server.accept({ signal });
      const connection = new MiddlewareReliable(this.setup);
      connection.#adopt(stream);
      return [connection, stream.remoteAddress];
    };
    return this.call('accept', accept, { signal });
  }

  /** Resolves to the number of bytes taken. With no timeout that is all of them, and otherwise at least one. */
  async send(data: Payload, options: WaitOptions = {}): Promise<number> {
    const { signal } = this.heed(options, WAIT_OPTIONS);
    const payload = this.keep(data);
    const takesAll = this.gettimeout() === null;
    const send = async (signal?: AbortSignal): Promise<number> => {
      const stream = this.#connection();
      const atOnce = takesAll ? 0 : stream.tryWrite(payload);
      if (atOnce > 0) return atOnce;
      const portion = takesAll ? payload : payload.subarray(0, SEND_PORTION);
      const cut = await stream.write(portion, { signal }).catch(ifAborted);
      if (cut?.bytesTaken === 0) throw cut;
      return cut?.bytesTaken ?? portion.length;
    };
    return this.call('send', send, { bytes: payload.length, signal });
  }

  /** Sends all of `data`. If it times out it sends no more, and the error's `bytesTaken` says how much of it goes. */
  async sendall(data: Payload, options: WaitOptions = {}): Promise<void> {
    const { signal } = this.heed(options, WAIT_OPTIONS);
    const payload = this.keep(data);
    let taken = 0;
    const sendAll = async (signal?: AbortSignal): Promise<void> => {
      const cut = await this.#connection().write(payload, { signal }).catch(ifAborted);
      taken = cut?.bytesTaken ?? payload.length;
      if (taken < payload.length) throw new AbortError(signal);
    };
    await this.call('sendall', sendAll, { bytes: payload.length, signal }).catch((error: Error) => {
      const stopped = [AbortError, BlockingIOError, TimeoutError].some((kind) => error instanceof kind);
      throw stopped ? cutShort(error, taken, payload.length) : error;
    });
  }

  /** At most `size` bytes, as soon as there are any. It is empty at the end of the stream. */
  async recv(size: number, options: WaitOptions = {}): Promise<Buffer> {
    const { signal } = this.heed(options, WAIT_OPTIONS);
    checkInteger('size', size, 0, Number.MAX_SAFE_INTEGER);
    const receive = async (signal?: AbortSignal): Promise<Buffer> => {
      const stream = this.#connection();
      return (size === 0 ? undefined : await stream.read(size, { signal })) ?? Buffer.alloc(0);
    };
    return this.call('recv', receive, { signal });
  }

  /** @internal */
  protected get socket(): StreamSocket | StreamServer | undefined {
    return this.#stream ?? this.#server;
  }

  /** @internal */
  protected async openAt(address: Address): Promise<Address> {
    this.#reservation = await reserve(this.setup.carrier, address, this.setup.mtu);
    return this.#reservation.address;
  }

  /** @internal */
  protected async release(options: CloseOptions): Promise<void> {
    this.#connected.complete();
    await Promise.all([this.#endReservation(), this.#server?.close(), this.#stream?.close(options)]);
  }

  async #connect(address: Address, signal: AbortSignal): Promise<void> {
    this.#reportConnectError();
    if (this.socket) throw new SocketStateError('EISCONN', 'the socket is already connected or listening');
    await this.#endReservation();
    this.#adopt(
      await StreamSocket.connect(address, { ...this.setup.options(), tos: this.tos, bind: this.local, signal }),
    );
  }

  #adopt(stream: StreamSocket): void {
    this.#stream = stream;
    this.local = stream.address;
    this.#connected.next(stream);
    this.#connected.complete();
  }

  async #endReservation(): Promise<void> {
    const reservation = this.#reservation;
    this.#reservation = undefined;
    await reservation?.close();
  }

  #connection(): StreamSocket {
    this.#reportConnectError();
    if (this.#stream) return this.#stream;
    if (this.closed) throw new SocketClosedError();
    throw new SocketStateError('ENOTCONN', 'the socket is not connected: call connect, or use what accept returns');
  }

  #reportConnectError(): void {
    const error = this.#connectError;
    this.#connectError = undefined;
    if (error) throw error;
  }
}

/** The error of a write that its signal cut short. Any other is thrown on. */
function ifAborted(error: Error): PartialWriteError {
  if (error instanceof AbortError) return error as PartialWriteError<AbortError>;
  throw error;
}

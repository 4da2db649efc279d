import type { SchedulerLike } from 'rxjs';
import { abortable } from '../../../../operators/core/abort.js';
import { MAX_DURATION } from '../../../../operators/core/checks.js';
import { formatAddress, type Address } from '../../../../operators/core/datagram.js';
import { TimeoutError } from '../../../../operators/core/errors.js';
import { unlessSilent } from '../../../../operators/core/silence.js';
import { selectCarrier } from '../../../carriers/select.js';
import { resolveSettings } from '../../../config/settings.js';
import { formatDuration } from '../../../config/units.js';
import { connectWithin } from '../../../sockets/stream/connect-within.js';
import { StreamServer } from '../../../sockets/stream/stream-server.js';
import { StreamSocket } from '../../../sockets/stream/stream-socket.js';
import { FilesError } from '../errors.js';
import type { EndpointOptions } from '../options.js';
import { BARE_STREAM, bytesOf, expectedRoundTrip, LINGER } from './endpoint.js';
import type { Endpoint, Handler, Incoming, Outgoing, PartOptions } from './endpoint.js';
import { KeyedPeerError, refuseKeyedPeer } from './stream-keys.js';
import { partsOf } from './stream-parts.js';
import { acknowledgedOf, activityOf, progressOf, watchForAnswers } from './stream-signs.js';

const MAX_CONNECTIONS = 64;
/** How long a peer that has everything gets to close or reset its end, before TCP's word is taken. */
const WAIT_FOR_CLOSE = 2000;
/** How long a cancellation may wait behind data, before a reset says it instead. */
const WAIT_FOR_CANCEL = 1000;
/** No link's queue is expected to hold a packet for longer. */
const LONGEST_QUEUE = 600_000;
/** Bit/s, assumed of a link that no setting describes. */
const SLOW_RATE = 2400;
const SECOND = 1000;

interface Setup {
  keyed: boolean;
  expectedRoundTrip: number;
  rate: number;
  /** The portable carrier shows neither acknowledgements nor what the OS still holds. */
  blind: boolean;
}

export async function open(options: EndpointOptions): Promise<Endpoint> {
  const { bind, peer, timeout, bulk } = options;
  const { name, scheduler } = selectCarrier(options.socket.carrier);
  const settings = resolveSettings(options.socket);
  const { keyFile, rate = SLOW_RATE } = settings;
  const [keyed, blind] = [keyFile !== undefined, name === 'portable'];
  // The kernel counts it in whole seconds.
  const keepAlive = SECOND * Math.ceil(timeout / 4 / SECOND);
  const peerTimeout = Math.max(timeout, keepAlive + SECOND);
  // The portable carrier's probes would let a short fade end an idle connection.
  const socket = { ...options.socket, ...(blind ? {} : bulk ? { keepAlive } : { keepAlive, peerTimeout }) };
  const silent = (waited: string): Error => {
    const code = keyed ? 'ERR_NO_KEYED_CONNECTION' : 'ERR_NO_CONNECTION';
    return new FilesError(code, `no answer over TCP from ${formatAddress(peer!)} in ${waited}`);
  };
  const origin = await (peer
    ? connectWithin(peer, { ...socket, timeout }, scheduler, silent)
    : StreamServer.listen(bind!, socket));
  if (origin instanceof StreamServer) {
    origin.events$.subscribe((event) => event.type === 'authentication-failed' && options.onEvent(event));
  }
  const setup = { keyed, rate, blind, expectedRoundTrip: expectedRoundTrip(settings) };
  return new StreamEndpoint(origin, options, scheduler, setup);
}

/** The one connection that we made, or a server and all that it accepts. */
class StreamEndpoint implements Endpoint {
  readonly maxPlain = Infinity;
  readonly chunkSize = 64 * 1024;
  readonly window = 4;
  readonly address: Address;
  fault: Error | undefined;

  readonly #streams = new Map<string, StreamSocket>();
  readonly #reading = new Set<Promise<void>>();
  /** Accepted, with nothing handed over yet. A clean close would tell their senders that we have it all. */
  readonly #unheard = new WeakSet<StreamSocket>();
  readonly #acknowledgedAtStart: number | undefined;
  #closed = false;
  #cancelled = false;

  constructor(
    private readonly origin: StreamSocket | StreamServer,
    readonly options: EndpointOptions,
    readonly scheduler: SchedulerLike,
    private readonly setup: Setup,
  ) {
    const { timeout, bulk } = options;
    this.address = origin.address;
    if (!(origin instanceof StreamSocket)) return;
    this.#add(origin);
    this.#acknowledgedAtStart = acknowledgedOf(origin);
    if (!bulk || setup.blind) return;
    // The kernel was given no timeout, so the peer's silence is ours to judge.
    watchForAnswers(origin, scheduler, timeout, () => {
      this.fault ??= new TimeoutError(
        `no answer from ${formatAddress(origin.remoteAddress)} in ${formatDuration(timeout)}`,
      );
      void origin.abort();
    });
  }

  get roundTrip(): number {
    const measured = [...this.#streams.values()].map(({ stats }) => stats.transport?.roundTripTime ?? 0);
    return Math.max(this.setup.expectedRoundTrip, ...measured);
  }

  /** Twice the time of what was sent allows for headers and repairs. */
  get unseenFor(): number {
    if (!this.setup.blind) return 0;
    const bytes = [...this.#streams.values()].reduce((sum, { stats }) => sum + stats.bytesSent, 0);
    return Math.min(LONGEST_QUEUE, (2 * bytes * 8000) / this.setup.rate);
  }

  activity(peer: Address): number | undefined {
    if (this.origin instanceof StreamSocket) return progressOf(this.origin);
    const stream = this.#streams.get(formatAddress(peer));
    return stream && activityOf(stream);
  }

  async send(part: Outgoing, to: Address, { signal }: PartOptions = {}): Promise<void> {
    const stream = this.origin instanceof StreamSocket ? this.origin : this.#streams.get(formatAddress(to));
    if (!stream) throw new FilesError('ERR_PEER_LEFT', `${formatAddress(to)} has left`);
    if (part.type !== 'plain' && part.id === BARE_STREAM) {
      if (part.type === 'cancel' || (part.type === 'receipt' && part.problem)) await stream.abort();
      return;
    }
    this.#cancelled ||= part.type === 'cancel';
    // The write itself goes on, since what follows half a record would look like damage.
    await this.#explained(stream.write(bytesOf(part)), signal);
  }

  async receive(handler: Handler): Promise<void> {
    if (this.origin instanceof StreamSocket) return this.#read(this.origin, handler);
    const server = this.origin;
    await new Promise<void>((resolve, reject) => void this.#accept(server, handler, reject).then(resolve, reject));
  }

  async finish(signal: AbortSignal): Promise<void> {
    const { timeout, bulk } = this.options;
    const streams = [...this.#streams.values()];
    for (const stream of streams) await this.#explained(stream.end(), signal);
    // Where the carrier cannot see acknowledgements, the peer's close is the only sign that it has everything.
    const blind = this.setup.blind && streams.length > 0;
    const closedByPeer = abortable(Promise.all(this.#reading), signal);
    const activity = (): number => streams.reduce((sum, stream) => sum + (acknowledgedOf(stream) ?? 0), 0);
    const wait = blind ? timeout + this.unseenFor : WAIT_FOR_CLOSE + 2 * this.roundTrip;
    const called = this.origin instanceof StreamSocket ? this.origin : undefined;
    // A listener that cannot take the data says so at its first bytes, however long those take to cross.
    const excused = (): boolean =>
      called !== undefined && called.stats.bytesSent > 0 && activity() === this.#acknowledgedAtStart;
    const closed = await unlessSilent(closedByPeer, this.scheduler, wait, { activity, excused });
    const linger = bulk && !blind ? MAX_DURATION : timeout;
    await abortable(Promise.all(streams.map((stream) => stream.close({ linger }))), signal);
    if (this.fault) throw this.fault;
    if (blind && !closed)
      throw new FilesError('ERR_NOT_CLOSED', 'the peer did not close the connection, so it may not have everything');
  }

  async close(): Promise<void> {
    this.#closed = true;
    const linger = LINGER + this.roundTrip;
    const streams = [...this.#streams.values()];
    const sockets = streams.map((stream) => (this.#unheard.has(stream) ? stream.abort() : stream.close({ linger })));
    const closing = Promise.all([...sockets, this.origin.close({ linger })]);
    if (this.#cancelled && !(await unlessSilent(closing, this.scheduler, WAIT_FOR_CANCEL + this.roundTrip))) {
      for (const stream of streams) void stream.abort();
    }
    await closing;
  }

  #explained(work: Promise<void>, signal: AbortSignal | undefined): Promise<void> {
    return abortable(work, signal).catch((error: Error) => {
      throw signal?.aborted ? error : this.#explain(error);
    });
  }

  /** The first fault is the cause of the errors that follow it. */
  #explain(error: NodeJS.ErrnoException): Error {
    if (!(this.origin instanceof StreamSocket)) return error;
    if (this.fault) return this.fault;
    if (error.code !== 'ECONNRESET' && error.code !== 'EPIPE') return error;
    const causes = `it has stopped, takes no more or cannot write it${this.setup.keyed ? '' : ', or it needs a key'}`;
    const peer = formatAddress(this.origin.remoteAddress);
    return new FilesError(error.code, `${peer} broke off the connection (${error.code}): ${causes}`, { cause: error });
  }

  async #accept(server: StreamServer, handler: Handler, fail: (error: unknown) => void): Promise<void> {
    for await (const stream of server) {
      this.#add(stream);
      this.#unheard.add(stream);
      const served = this.#read(stream, handler).then(() => stream.close());
      void served.catch(fail).finally(() => this.#streams.delete(formatAddress(stream.remoteAddress)));
      if (this.#reading.size >= MAX_CONNECTIONS) await Promise.race(this.#reading);
    }
    await Promise.all(this.#reading);
  }

  /**
   * The acknowledgement of a listener's word queues behind the sender's data, and the kernel would take a long wait for
   * it for a dead peer, however much data comes meanwhile.
   */
  #leaveSilenceToTransfer(stream: StreamSocket): void {
    if (stream !== this.origin) stream.setPeerTimeout(this.options.timeout + LONGEST_QUEUE);
  }

  #add(stream: StreamSocket): void {
    const peer = formatAddress(stream.remoteAddress);
    this.#streams.set(peer, stream);
    stream.events$.subscribe((event) => {
      if (event.type === 'error') this.fault ??= this.#explain(event.error);
      if (event.type === 'undelivered')
        this.fault ??= new FilesError('ERR_UNDELIVERED', `${peer} did not acknowledge ${event.bytes} bytes`);
    });
  }

  #read(stream: StreamSocket, handler: Handler): Promise<void> {
    const reading = (async () => {
      for await (const part of this.#partsThenClosed(stream)) await handler(part, stream.remoteAddress);
    })().finally(() => this.#reading.delete(reading));
    this.#reading.add(reading);
    return reading;
  }

  async *#partsThenClosed(stream: StreamSocket): AsyncGenerator<Incoming> {
    const chunks = this.setup.keyed ? stream : refuseKeyedPeer(stream, formatAddress(stream.remoteAddress));
    try {
      for await (const part of partsOf(chunks)) {
        // Closing ends the loop as the peer's end of stream does, and must not pass for it.
        if (this.#closed) return;
        this.#unheard.delete(stream);
        if (part.type === 'start' && part.id !== BARE_STREAM) this.#leaveSilenceToTransfer(stream);
        yield part;
      }
      yield { type: 'closed' };
    } catch (error) {
      if (error instanceof KeyedPeerError) {
        if (stream === this.origin) this.fault ??= error;
        else this.options.onEvent({ type: 'keyed-caller', error });
        await stream.abort();
      }
      yield { type: 'closed', error: this.#explain(error as Error) };
    }
  }
}

import type { SchedulerLike } from 'rxjs';
import { abortable } from '../../../../operators/core/abort.js';
import { formatAddress, type Address } from '../../../../operators/core/datagram.js';
import { MAX_DURATION } from '../../../../operators/core/checks.js';
import { selectCarrier } from '../../../carriers/select.js';
import { resolveSettings } from '../../../config/settings.js';
import { formatDuration } from '../../../config/units.js';
import type { StreamOptions } from '../../../sockets/stream/options.js';
import { StreamServer } from '../../../sockets/stream/stream-server.js';
import { StreamSocket } from '../../../sockets/stream/stream-socket.js';
import { KEYED_ROUND_TRIPS } from '../../../traffic/sockets.js';
import { describeError, UsageError } from '../../../cli/shared/failure.js';
import { reportKeyTrouble } from '../../../cli/shared/key-trouble.js';
import { unlessSilent } from '../../../../operators/core/silence.js';
import { note } from '../../../cli/shared/terminal.js';
import { BARE_STREAM, bytesOf, expectedRoundTrip } from './endpoint.js';
import type { Endpoint, EndpointOptions, Handler, Incoming, Outgoing, PartOptions } from './endpoint.js';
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
  scheduler: SchedulerLike;
  timeout: number;
  keyed: boolean;
  expectedRoundTrip: number;
  rate: number | undefined;
  /** The endpoint judges the peer's silence, and not the kernel. */
  watches: boolean;
}

export async function open({ socket, bind, peer, timeout, bulk }: EndpointOptions): Promise<Endpoint> {
  if (bind && peer) throw new UsageError('with --via stream, one end listens and the other calls: give one address');
  const { name, scheduler } = selectCarrier(socket.carrier);
  // The kernel counts it in whole seconds.
  const keepAlive = SECOND * Math.ceil(timeout / 4 / SECOND);
  const peerTimeout = Math.max(timeout, keepAlive + SECOND);
  // The portable carrier's probes would let a short fade end an idle connection.
  const probes = name === 'portable' ? {} : bulk ? { keepAlive } : { keepAlive, peerTimeout };
  const options = { ...socket, ...probes };
  const { keyFile, rate } = resolveSettings(socket);
  const keyed = keyFile !== undefined;
  const watches = bulk === true && name !== 'portable';
  const setup = { scheduler, timeout, keyed, rate, watches, expectedRoundTrip: expectedRoundTrip(socket) };
  const origin = peer ? await connect(peer, options, setup) : await StreamServer.listen(bind!, options);
  reportKeyTrouble(origin.events$);
  return new StreamEndpoint(origin, setup);
}

async function connect(peer: Address, options: StreamOptions, setup: Setup): Promise<StreamSocket> {
  const late = new AbortController();
  const signal = AbortSignal.any([late.signal, options.signal ?? late.signal]);
  const connecting = StreamSocket.connect(peer, { ...options, signal }).catch((cause: NodeJS.ErrnoException) => {
    if (cause.code !== 'ECONNREFUSED') throw cause;
    throw new Error(describeError(cause).replace(/\?$/, ', with --via stream?'), { cause });
  });
  const limit = setup.timeout * (setup.keyed ? KEYED_ROUND_TRIPS : 1);
  if (await unlessSilent(connecting, setup.scheduler, limit)) return connecting;
  late.abort();
  const question = `is it listening, with --via stream${setup.keyed ? ' and a key' : ''}?`;
  throw new Error(`no answer over TCP from ${formatAddress(peer)} in ${formatDuration(limit)}: ${question}`);
}

/** The one connection that we made, or a server and all that it accepts. */
class StreamEndpoint implements Endpoint {
  readonly assured = true;
  readonly unpaced = false;
  readonly maxPlain = Infinity;
  readonly chunkSize = 64 * 1024;
  readonly window = 4;
  readonly address: Address;
  readonly scheduler: SchedulerLike;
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
    private readonly setup: Setup,
  ) {
    const { scheduler, timeout, watches } = setup;
    this.address = origin.address;
    this.scheduler = scheduler;
    if (!(origin instanceof StreamSocket)) return;
    this.#add(origin);
    this.#acknowledgedAtStart = acknowledgedOf(origin);
    if (!watches) return;
    watchForAnswers(origin, scheduler, timeout, () => {
      this.fault ??= new Error(`no answer from ${formatAddress(origin.remoteAddress)} in ${formatDuration(timeout)}`);
      void origin.abort();
    });
  }

  get roundTrip(): number {
    const measured = [...this.#streams.values()].map(({ stats }) => stats.transport?.roundTripTime ?? 0);
    return Math.max(this.setup.expectedRoundTrip, ...measured);
  }

  /** The portable carrier does not show what the OS still holds. Twice its time allows for headers and repairs. */
  get unseenFor(): number {
    const blind = [...this.#streams.values()].filter(({ stats }) => stats.carrier === 'portable');
    const bytes = blind.reduce((sum, { stats }) => sum + stats.bytesSent, 0);
    return Math.min(LONGEST_QUEUE, (2 * bytes * 8000) / (this.setup.rate ?? SLOW_RATE));
  }

  activity(peer: Address): number | undefined {
    if (this.origin instanceof StreamSocket) return progressOf(this.origin);
    const stream = this.#streams.get(formatAddress(peer));
    return stream && activityOf(stream);
  }

  async send(part: Outgoing, to: Address, { signal }: PartOptions = {}): Promise<void> {
    const stream = this.origin instanceof StreamSocket ? this.origin : this.#streams.get(formatAddress(to));
    if (!stream) throw new Error(`${formatAddress(to)} has left`);
    if (part.type !== 'plain' && part.id === BARE_STREAM) {
      if (part.type === 'cancel' || (part.type === 'receipt' && part.problem)) await stream.abort();
      return;
    }
    this.#cancelled ||= part.type === 'cancel';
    // The write itself goes on, since what follows half a record would look like damage.
    await abortable(stream.write(bytesOf(part)), signal).catch((error: Error) => {
      throw signal?.aborted ? error : this.#explain(error);
    });
  }

  async receive(handler: Handler): Promise<void> {
    if (this.origin instanceof StreamSocket) return this.#read(this.origin, handler);
    const server = this.origin;
    await new Promise<void>((resolve, reject) => void this.#accept(server, handler, reject).then(resolve, reject));
  }

  async finish(signal: AbortSignal): Promise<void> {
    const { scheduler, timeout, watches } = this.setup;
    const streams = [...this.#streams.values()];
    for (const stream of streams) {
      await stream.end({ signal }).catch((error: Error) => {
        throw signal.aborted ? error : this.#explain(error);
      });
    }
    // Where the carrier cannot see acknowledgements, the peer's close is the only sign that it has everything.
    const blind = streams.some(({ stats }) => stats.carrier === 'portable');
    const closedByPeer = abortable(Promise.all(this.#reading), signal);
    const activity = (): number => streams.reduce((sum, stream) => sum + (acknowledgedOf(stream) ?? 0), 0);
    const wait = blind ? timeout + this.unseenFor : WAIT_FOR_CLOSE + 2 * this.roundTrip;
    const called = this.origin instanceof StreamSocket ? this.origin : undefined;
    // A listener that cannot take the data says so at its first bytes, however long those take to cross.
    const excused = (): boolean =>
      called !== undefined && called.stats.bytesSent > 0 && activity() === this.#acknowledgedAtStart;
    const closed = await unlessSilent(closedByPeer, scheduler, wait, { activity, excused });
    const linger = watches ? MAX_DURATION : timeout;
    await abortable(Promise.all(streams.map((stream) => stream.close({ linger }))), signal);
    if (this.fault) throw this.fault;
    if (blind && !closed) throw new Error('the peer did not close the connection, so it may not have everything');
  }

  async close(least: number): Promise<void> {
    this.#closed = true;
    const linger = least + this.roundTrip;
    const streams = [...this.#streams.values()];
    const sockets = streams.map((stream) => (this.#unheard.has(stream) ? stream.abort() : stream.close({ linger })));
    const closing = Promise.all([...sockets, this.origin.close({ linger })]);
    if (this.#cancelled && !(await unlessSilent(closing, this.scheduler, WAIT_FOR_CANCEL + this.roundTrip))) {
      for (const stream of streams) void stream.abort();
    }
    await closing;
  }

  /** The first fault is the cause of the errors that follow it. */
  #explain(error: NodeJS.ErrnoException): Error {
    if (!(this.origin instanceof StreamSocket)) return error;
    if (this.fault) return this.fault;
    if (error.code !== 'ECONNRESET' && error.code !== 'EPIPE') return error;
    const causes = `it has stopped, takes no more or cannot write it${this.setup.keyed ? '' : ', or it needs a key'}`;
    const peer = formatAddress(this.origin.remoteAddress);
    return new Error(`${peer} broke off the connection (${error.code}): ${causes}`, { cause: error });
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
    if (stream !== this.origin) stream.setPeerTimeout(this.setup.timeout + LONGEST_QUEUE);
  }

  #add(stream: StreamSocket): void {
    const peer = formatAddress(stream.remoteAddress);
    this.#streams.set(peer, stream);
    stream.events$.subscribe((event) => {
      if (event.type === 'error') this.fault ??= this.#explain(event.error);
      if (event.type === 'undelivered') this.fault ??= new Error(`${peer} did not acknowledge ${event.bytes} bytes`);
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
        else note(`Dropped: ${error.message}.`);
        await stream.abort();
      }
      yield { type: 'closed', error: this.#explain(error as Error) };
    }
  }
}

import { setTimeout as sleep } from 'node:timers/promises';
import { formatAddress, type Address } from '../../../operators/core/datagram.js';
import { reportKeyTrouble } from '../shared/key-trouble.js';
import { selectCarrier } from '../../carriers/select.js';
import { abortable } from '../../sockets/shared/abortable.js';
import { StreamServer } from '../../sockets/stream/stream-server.js';
import { StreamSocket } from '../../sockets/stream/stream-socket.js';
import { UsageError } from '../shared/failure.js';
import { BARE_STREAM, bytesOf } from './endpoint.js';
import type { Endpoint, EndpointOptions, Handler, Incoming, Outgoing, PartOptions } from './endpoint.js';
import { partsOf } from './stream-parts.js';

const MAX_CONNECTIONS = 64;
/** How long a peer gets to close its end, as `tmw listen` does once all is stored, before TCP's word is taken. */
const WAIT_FOR_CLOSE = 2000;
const LEAST_PEER_TIMEOUT = 2000;

export async function open({ socket, bind, peer, timeout }: EndpointOptions): Promise<Endpoint> {
  if (bind && peer) throw new UsageError('with --via stream, one end listens and the other calls: give one address');
  // The portable carrier's probes would let a short fade end an idle connection.
  const portable = selectCarrier(socket.carrier).name === 'portable';
  const options = { ...socket, peerTimeout: portable ? undefined : Math.max(timeout, LEAST_PEER_TIMEOUT) };
  const origin = peer ? await StreamSocket.connect(peer, options) : await StreamServer.listen(bind!, options);
  reportKeyTrouble(origin.events$);
  return new StreamEndpoint(origin, timeout);
}

/** The one connection that we made, or a server and all that it accepts. */
class StreamEndpoint implements Endpoint {
  readonly assured = true;
  readonly unpaced = false;
  readonly maxPlain = Infinity;
  readonly chunkSize = 64 * 1024;
  readonly window = 4;
  readonly address: Address;

  readonly #streams = new Map<string, StreamSocket>();
  readonly #reading = new Set<Promise<void>>();
  /** Accepted, with nothing handed over yet. A clean close would tell their senders that we have it all. */
  readonly #unheard = new WeakSet<StreamSocket>();
  #fault: Error | undefined;
  #closed = false;

  constructor(
    private readonly origin: StreamSocket | StreamServer,
    private readonly timeout: number,
  ) {
    this.address = origin.address;
    if (origin instanceof StreamSocket) this.#add(origin);
  }

  async send(part: Outgoing, to: Address, { signal }: PartOptions = {}): Promise<void> {
    const stream = this.origin instanceof StreamSocket ? this.origin : this.#streams.get(formatAddress(to));
    if (!stream) throw new Error(`${formatAddress(to)} has left`);
    if (part.type === 'plain' || part.id !== BARE_STREAM) await stream.write(bytesOf(part), { signal });
    else if (part.type === 'cancel' || (part.type === 'receipt' && part.problem)) await stream.abort();
  }

  async receive(handler: Handler): Promise<void> {
    if (this.origin instanceof StreamSocket) return this.#read(this.origin, handler);
    const server = this.origin;
    await new Promise<void>((resolve, reject) => void this.#accept(server, handler, reject).then(resolve, reject));
  }

  async finish(signal: AbortSignal): Promise<void> {
    const streams = [...this.#streams.values()];
    for (const stream of streams) await stream.end({ signal });
    // Where the carrier cannot see acknowledgements, the peer's close is the only sign that it has everything.
    const blind = streams.some(({ stats }) => stats.carrier === 'portable');
    const waited = sleep(blind ? this.timeout : WAIT_FOR_CLOSE, true, { ref: false });
    const stillOpen = await abortable(Promise.race([Promise.all(this.#reading).then(() => false), waited]), signal);
    await abortable(Promise.all(streams.map((stream) => stream.close({ linger: this.timeout }))), signal);
    if (this.#fault) throw this.#fault;
    if (blind && stillOpen) throw new Error('the peer did not close the connection, so it may not have everything');
  }

  async close(linger: number): Promise<void> {
    this.#closed = true;
    const sockets = [...this.#streams.values()].map((stream) =>
      this.#unheard.has(stream) ? stream.abort() : stream.close({ linger }),
    );
    await Promise.all([...sockets, this.origin.close({ linger })]);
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

  #add(stream: StreamSocket): void {
    const peer = formatAddress(stream.remoteAddress);
    this.#streams.set(peer, stream);
    stream.events$.subscribe((event) => {
      if (event.type === 'error') this.#fault ??= event.error;
      if (event.type === 'undelivered') this.#fault ??= new Error(`${peer} did not acknowledge ${event.bytes} bytes`);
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
    try {
      for await (const part of partsOf(stream)) {
        // Closing ends the loop as the peer's end of stream does, and must not pass for it.
        if (this.#closed) return;
        this.#unheard.delete(stream);
        yield part;
      }
      yield { type: 'closed' };
    } catch (error) {
      yield { type: 'closed', error: error as Error };
    }
  }
}

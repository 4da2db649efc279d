import type { Duplex } from 'node:stream';
import { Subject } from 'rxjs';
import type { Address } from '../../operators/core/datagram.js';
import type { Warning } from '../../operators/core/warning.js';
import { encodeKiss, KISS_DATA, KissDecoder } from '../../operators/kiss/framing.js';
import type { FullCarrier } from '../carriers/carrier.js';
import type { StreamListener, StreamPort } from '../carriers/stream-port.js';
import { runChannel, type LiveChannel, type LiveChannelOptions, type Offer } from './live-channel.js';

export const MAX_CLIENTS = 8;
/** Bytes held for a client that does not read. Beyond them it misses frames. */
const MAX_UNREAD = 65_536;
const LINE = { mtu: 1500, tos: 0, congestionAlgorithms: [], noDelay: true };

/** A KISS modem with one radio port. All its clients share its queue, and each gets what it hears. */
class Modem {
  readonly #clients = new Set<Duplex>();

  constructor(
    private readonly listener: StreamListener,
    send: (frame: Buffer) => void,
  ) {
    listener.connections$.subscribe((client) => this.#serve(client, send));
  }

  get inUse(): boolean {
    return this.#clients.size > 0;
  }

  /** Returns false if no client could take the frame. */
  pass(data: Buffer): boolean {
    const line = encodeKiss({ type: KISS_DATA, data });
    const reading = [...this.#clients].filter((client) => client.writableLength < MAX_UNREAD);
    for (const client of reading) client.write(line);
    return reading.length > 0;
  }

  close(): Promise<unknown> {
    for (const client of this.#clients) client.destroy();
    return this.listener.close();
  }

  #serve(client: StreamPort, send: (frame: Buffer) => void): void {
    const line = client.duplex.on('error', () => {});
    if (this.#clients.size >= MAX_CLIENTS) return client.reset();
    const decoder = new KissDecoder(({ type, data }) => type === KISS_DATA && data.length > 0 && send(data));
    this.#clients.add(line);
    line.on('data', (chunk: Buffer) => decoder.push(chunk));
    line.on('end', () => line.destroy()).on('close', () => this.#clients.delete(line));
  }
}

interface ModemOptions extends LiveChannelOptions {
  carrier: FullCarrier;
  warn: (warning: Warning) => void;
  /** Where each modem listens, by its name. An empty host is loopback. */
  modems: ReadonlyMap<string, Address>;
}

/** Opens KISS modems on TCP that share a radio channel. Sizes and the rate count the bytes of each frame's data. */
export async function openModems(options: ModemOptions): Promise<LiveChannel & { addresses: Address[] }> {
  const offers$ = new Subject<Offer>();
  const modems = new Map<string, Modem>();
  const offer = (from: string, frame: Buffer): void =>
    offers$.next({
      from,
      size: frame.length,
      tos: 0,
      isFor: (station) => modems.get(station)?.inUse ?? false,
      deliver: (station) => modems.get(station)!.pass(frame),
    });
  const close = (): Promise<unknown> => Promise.all([...modems.values()].map((modem) => modem.close()));
  const { carrier, warn } = options;
  const stations = [...options.modems.keys()];
  const channel = runChannel(options, {
    stations,
    offers$,
    stats: { tos: undefined },
    scheduler: carrier.scheduler,
    close,
  });
  const addresses: Address[] = [];
  try {
    for (const [name, [host, port]] of options.modems) {
      const [ip] = await carrier.resolve(host || '127.0.0.1');
      const listener = await carrier.listen([ip!, port], { ...LINE, warn });
      modems.set(name, new Modem(listener, (frame) => offer(name, frame)));
      addresses.push(listener.address);
    }
  } catch (error) {
    await channel.close();
    throw error;
  }
  return { ...channel, addresses };
}

import { once } from 'node:events';
import { createServer, type AddressInfo, type Socket } from 'node:net';
import { Subject } from 'rxjs';
import { monotonicScheduler } from '../../operators/core/clock.js';
import type { Address } from '../../operators/core/datagram.js';
import { encodeKiss, KISS_DATA, KissDecoder } from '../../operators/kiss/framing.js';
import { runChannel, type LiveChannel, type LiveChannelOptions, type Offer } from './live-channel.js';

const MAX_CLIENTS = 8;
/** Bytes held for a client that does not read. Beyond them it misses frames. */
const MAX_UNREAD = 65_536;

/** A KISS modem with one radio port, on TCP. All its clients share its queue, and each gets what it hears. */
class Modem {
  readonly #clients = new Set<Socket>();
  readonly #server = createServer({ noDelay: true });

  constructor(send: (frame: Buffer) => void) {
    this.#server.maxConnections = MAX_CLIENTS;
    this.#server.on('connection', (client) => {
      const decoder = new KissDecoder(({ type, data }) => type === KISS_DATA && data.length > 0 && send(data));
      this.#clients.add(client);
      client.on('data', (chunk) => decoder.push(chunk));
      client.on('error', () => {}).on('close', () => this.#clients.delete(client));
    });
  }

  get inUse(): boolean {
    return this.#clients.size > 0;
  }

  async listen([host, port]: Address): Promise<Address> {
    await once(this.#server.listen(port, host || '127.0.0.1'), 'listening');
    const bound = this.#server.address() as AddressInfo;
    return [bound.address, bound.port];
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
    return new Promise((resolve) => this.#server.close(resolve));
  }
}

interface ModemOptions extends LiveChannelOptions {
  /** Where each modem listens, by its name. An empty host is loopback. */
  modems: ReadonlyMap<string, Address>;
}

/** Opens KISS modems that share a radio channel. Sizes and the rate count the bytes of each frame's data. */
export async function openModems(options: ModemOptions): Promise<LiveChannel & { addresses: Address[] }> {
  const offers$ = new Subject<Offer>();
  const modems = new Map<string, Modem>();
  const offer = (from: string, frame: Buffer): void =>
    offers$.next({
      from,
      size: frame.length,
      tos: 0,
      isFor: (station) => modems.get(station)!.inUse,
      deliver: (station) => modems.get(station)!.pass(frame),
    });
  const stations = [...options.modems.keys()];
  for (const name of stations) modems.set(name, new Modem((frame) => offer(name, frame)));

  const close = (): Promise<unknown> => Promise.all([...modems.values()].map((modem) => modem.close()));
  const stats = { tos: undefined };
  const channel = runChannel(options, { stations, offers$, stats, scheduler: monotonicScheduler, close });
  const addresses: Address[] = [];
  try {
    for (const [name, address] of options.modems) addresses.push(await modems.get(name)!.listen(address));
  } catch (error) {
    await channel.close();
    throw error;
  }
  return { ...channel, addresses };
}

import type { Observable } from 'rxjs';
import type { Address, Datagram } from '../../../operators/core/datagram.js';
import { StreamServer } from '../../sockets/stream/stream-server.js';
import type { StreamSocket } from '../../sockets/stream/stream-socket.js';
import type { PatternFile } from '../patterns/pattern-file.js';
import { DEFAULT_PORT, type Via } from '../patterns/pattern.js';
import { codeOf, messageAddress, Sockets, type TrafficOptions } from '../sockets.js';
import { decode, encodeControl } from '../wire/codec.js';
import { streamRecords, withSize } from '../wire/stream-records.js';
import type { Peer } from './flow.js';
import { MAX_FLOWS, Service } from './service.js';

export interface ControllerOptions extends Pick<TrafficOptions, 'socket'> {
  /** Without it, the controller listens on each `destPort` of its file, or else on 5001. Port 0 is any. */
  bind?: Address;
  /** The patterns to hand out. */
  file?: PatternFile;
  warn?(message: string): void;
}

interface Closable {
  close(options: { linger: number }): Promise<void>;
}

/** A connection with no running pattern is dropped at the next look. */
export const IDLE_LOOK = 60_000;

/** Replies that a socket has not yet sent. More are dropped, and a worker that needs one asks again. */
const MAX_REPLIES = { packets: 1024, stream: 64 };

const FAREWELL = 500;
const PORT_TRIES = 20;
const JUMBO_MTU = 9000;

/** Receives test traffic: over TCP and UDP on each of its ports, and messages on the port after each. */
export class Controller {
  static async listen(options: ControllerOptions = {}): Promise<Controller> {
    for (let tries = 1; ; tries++) {
      const controller = new Controller(options);
      try {
        await controller.#listen();
        return controller;
      } catch (error) {
        await controller.close();
        // A free TCP port says nothing of the two UDP ports that go with it.
        if (options.bind?.[1] !== 0 || codeOf(error) !== 'EADDRINUSE' || tries === PORT_TRIES) throw error;
      }
    }
  }

  readonly service: Service;
  readonly addresses: Address[] = [];
  readonly messageAddresses: Address[] = [];

  readonly #sockets: Sockets;
  readonly #listening: Closable[] = [];
  readonly #connections = new Set<StreamSocket>();

  private constructor(private readonly options: ControllerOptions) {
    this.#sockets = new Sockets(options.socket);
    this.service = new Service(this.#sockets.scheduler, options.file?.json);
  }

  /** Tells the running workers, and stops listening. The report can still be read. */
  async close(): Promise<void> {
    this.service.stop();
    await Promise.all([...this.#listening, ...this.#connections].map((socket) => socket.close({ linger: FAREWELL })));
  }

  async #listen(): Promise<void> {
    const { bind, file } = this.options;
    const ports = new Set(file?.patterns.map(({ port }) => port) ?? [DEFAULT_PORT]);
    for (const wanted of bind ? [bind] : [...ports].map((port): Address => ['', port])) {
      // TCP keeps to the smaller MTU of its two ends, so a file's 512 here would override every pattern's own.
      const tcp = { ...this.#sockets.streamOptions, mtu: this.options.socket?.mtu ?? JUMBO_MTU, noDelay: true };
      const server = this.#keep(await StreamServer.listen(wanted, tcp));
      server.connections$.subscribe((stream) => this.#serveStream(stream));
      const address: Address = [wanted[0], server.address[1]];
      const socket = this.#keep(await this.#sockets.datagram({ bind: address }));
      this.#servePackets('datagram', socket.datagrams$, (data, to) => socket.send(data, to), bind ? 0 : address[1]);
      this.addresses.push(server.address);
    }
    for (const address of this.addresses.map(messageAddress)) {
      try {
        const socket = this.#keep(await this.#sockets.message({ bind: address }));
        const reply = { delivery: 'best-effort', priority: 'urgent' } as const;
        const peerAt = this.#servePackets('message', socket.messages$, (data, to) => socket.send(data, to, reply));
        socket.events$.subscribe(
          (event) => event.type === 'moved' && this.service.follow(event.from, peerAt(event.address)),
        );
        this.messageAddresses.push(address);
      } catch (error) {
        if (bind?.[1] === 0 || (codeOf(error) !== 'EADDRINUSE' && address[1] <= 65_535)) throw error;
        this.options.warn?.(`UDP port ${address[1]} is not free, so message patterns to ${address[1] - 1} will fail`);
      }
    }
  }

  #keep<T extends Closable>(socket: T): T {
    this.#listening.push(socket);
    return socket;
  }

  #servePackets(
    via: Via,
    arrivals$: Observable<Datagram>,
    send: (data: Buffer, address: Address) => Promise<unknown>,
    port?: number,
  ): (address: Address) => Peer {
    const post = limited(MAX_REPLIES.packets);
    const peerAt = (address: Address): Peer => ({
      via,
      address,
      reply: (answer) => post(() => send(encodeControl(answer), address)),
    });
    arrivals$.subscribe(({ data, address }) => {
      const record = decode(data);
      if (record) this.service.receive(peerAt(address), record, port);
    });
    return peerAt;
  }

  #serveStream(stream: StreamSocket): void {
    if (this.#connections.size >= MAX_FLOWS) return void stream.abort();
    this.#connections.add(stream);
    const post = limited(MAX_REPLIES.stream);
    const peer: Peer = {
      via: 'stream',
      address: stream.remoteAddress,
      reply: (record) => post(() => stream.write(withSize(encodeControl(record)))),
    };
    const { service } = this;
    const looking = this.#sockets.scheduler.schedule(function () {
      if (service.serves(peer)) this.schedule(undefined, IDLE_LOOK);
      else void stream.abort();
    }, IDLE_LOOK);
    const end = (): void => {
      looking.unsubscribe();
      service.disconnect(peer);
      void stream.close({ linger: FAREWELL }).then(() => this.#connections.delete(stream));
    };
    stream.data$
      .pipe(streamRecords())
      .subscribe({ next: (record) => service.receive(peer, record), error: end, complete: end });
  }
}

/** Runs each send unless `limit` are under way. One that fails is a lost packet. */
function limited(limit: number): (send: () => Promise<unknown>) => void {
  let pending = 0;
  const done = (): void => void pending--;
  return (send) => {
    if (pending >= limit) return;
    pending++;
    send().then(done, done);
  };
}

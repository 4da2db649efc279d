import { onAbort, throwIfAborted } from '../../../../operators/core/abort.js';
import { BoundedMap } from '../../../../operators/core/bounded.js';
import { sameAddress, type Address } from '../../../../operators/core/datagram.js';
import { familyOf, isMulticast } from '../../../../operators/core/ip.js';
import type {
  StreamListener,
  StreamPort,
  StreamPortOptions,
  StreamReservation,
} from '../../../carriers/stream-port.js';
import { tcpOverhead } from '../../../carriers/tcp.js';
import { endpoints, systemError, type Host } from '../packet.js';
import { PortTable } from '../port-table.js';
import { Connection } from './connection.js';
import { Listener } from './listener.js';
import { NO_DATA, type AckHeader, type Header, type Segment } from './segment.js';

/** How many ended connections can still repeat their last acknowledgement, as TIME-WAIT does. */
const ENDED_KEPT = 1_024;

/** A connection as one of its ends sees it. */
interface Path {
  connection: number;
  from: Address;
  to: Address;
}

/** The TCP of one in-memory host: its listeners and connections, and which of them a segment is for. */
export class TcpStack {
  readonly #ports: PortTable<object>;
  readonly #connections = new Map<string, Connection>();
  readonly #ended = new BoundedMap<string, { lastAck: AckHeader; tos: number }>(ENDED_KEPT);

  constructor(private readonly host: Host) {
    this.#ports = new PortTable(host.address);
  }

  reserve(wanted: Address): StreamReservation {
    return this.#ports.bind(wanted, false, (address, unbind) => ({ address, close: () => Promise.resolve(unbind()) }));
  }

  listen(wanted: Address, options: StreamPortOptions & { backlog?: number }): StreamListener {
    return this.#ports.bind(wanted, false, (address, unbind) => new Listener(address, options, unbind));
  }

  connect(remote: Address, options: StreamPortOptions & { bind?: Address }): Promise<StreamPort> {
    const { host } = this;
    const { signal, bind = ['', 0] } = options;
    return new Promise((resolve, reject) => {
      throwIfAborted(signal);
      if (isMulticast(remote[0]) || !host.router.hasRoute(host, remote)) {
        throw systemError('connect', 'ENETUNREACH', remote);
      }
      const { local, unbind } = this.#ports.bind(bind, true, (local, unbind) => ({ local, unbind }));
      const [from, to] = endpoints(host, local, remote);
      const taken = ({ address, remoteAddress }: Connection): boolean =>
        sameAddress(address, from) && sameAddress(remoteAddress, to);
      if (bind[1] !== 0 && [...this.#connections.values()].some(taken)) {
        unbind();
        throw systemError('connect', 'EADDRNOTAVAIL', remote);
      }
      const opened = (error?: Error): void => {
        stopListening();
        if (error) reject(error);
        else resolve(connection);
      };
      const stopListening = onAbort(signal, (error) => {
        connection.reset();
        reject(error);
      });
      const path = { connection: ++host.router.connections, from, to };
      const connection = this.#create(path, 'syn', options, opened, unbind);
      connection.open();
    });
  }

  receive(segment: Segment): void {
    const path = { connection: segment.connection, from: segment.to, to: segment.from };
    const connection = this.#connections.get(keyOf(path));
    if (connection) return connection.receive(segment);

    const { kind } = segment.header;
    const ended = this.#ended.get(keyOf(path));
    const listener = kind === 'syn' ? this.#ports.find(segment.to) : undefined;
    if (ended) {
      if (kind === 'data' || kind === 'probe') this.#send(path, ended.lastAck, NO_DATA, ended.tos);
    } else if (listener instanceof Listener) {
      if (!listener.full) this.#accept(listener, path, segment);
    } else if (kind !== 'reset') {
      this.#send(path, { kind: 'reset' }, NO_DATA, segment.tos);
    }
  }

  #accept(listener: Listener, path: Path, syn: Segment): void {
    const options = { ...listener.options, tos: listener.tos };
    const connection: Connection = this.#create(path, 'syn-ack', options, (error) =>
      listener.opened(connection, error),
    );
    listener.expect(connection);
    connection.open(syn);
  }

  #create(
    path: Path,
    opening: 'syn' | 'syn-ack',
    options: StreamPortOptions,
    opened: (error?: Error) => void,
    unbind?: () => void,
  ): Connection {
    const key = keyOf(path);
    const connection: Connection = new Connection(path.from, path.to, opening, options, {
      scheduler: this.host.router.clock,
      send: (header, data, tos) => this.#send(path, header, data, tos),
      opened,
      closed: (lastAck) => {
        this.#connections.delete(key);
        unbind?.();
        if (lastAck) this.#ended.set(key, { lastAck, tos: connection.tos });
      },
    });
    this.#connections.set(key, connection);
    return connection;
  }

  #send({ connection, from, to }: Path, header: Header, data: Buffer, tos: number): void {
    const size = data.length + tcpOverhead(familyOf(to[0]));
    const segment: Segment = { protocol: 'tcp', from, to, data, tos, size, connection, header };
    this.host.router.send(this.host, segment);
  }
}

/** Both ends of a connection may be on one host, so the local port is part of the key. */
function keyOf({ connection, from }: Path): string {
  return `${connection}:${from[1]}`;
}

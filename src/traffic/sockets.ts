import type { SchedulerLike } from 'rxjs';
import { abortable } from '../../operators/core/abort.js';
import type { Address } from '../../operators/core/datagram.js';
import { familyOf } from '../../operators/core/ip.js';
import type { RandomSource } from '../../operators/core/random.js';
import type { FullCarrier } from '../carriers/carrier.js';
import { selectCarrier } from '../carriers/select.js';
import { resolveSettings } from '../config/settings.js';
import { DatagramSocket } from '../sockets/datagram/datagram-socket.js';
import { MessageSocket } from '../sockets/message/message-socket.js';
import type { MessageSocketOptions } from '../sockets/message/types.js';
import { clockFor } from '../sockets/shared/clock.js';
import type { SocketOptions } from '../sockets/shared/options.js';
import type { StreamOptions } from '../sockets/stream/options.js';

export interface TrafficOptions {
  /** For every socket. */
  socket?: Omit<SocketOptions, 'signal'> & Pick<MessageSocketOptions, 'keyUp'>;
  /** Milliseconds to wait for a controller that says nothing. */
  timeout?: number;
  signal?: AbortSignal;
}

export type PacketOptions = Pick<SocketOptions, 'mtu' | 'tos'> & { bind: Address };

/** TCP gets as long to outlast an outage as an assured message has. */
const PEER_TIMEOUT = 600_000;

/** A request and its answer, with room for encryption. */
const EXCHANGE_BYTES = 250;
/** Taken for a channel whose rate is not given. */
const SLOW_RATE = 2400;

/** Opens every socket of the test service, so that all get the user's options. */
export class Sockets {
  readonly scheduler: SchedulerLike;
  readonly random: RandomSource;
  readonly streamOptions: StreamOptions;
  readonly #carrier: FullCarrier;

  constructor(readonly options: TrafficOptions['socket'] = {}) {
    this.#carrier = selectCarrier(options.carrier);
    this.scheduler = clockFor(this.#carrier, options.scheduler);
    this.random = options.random ?? this.#carrier.random;
    // The portable carrier can keep to one only with probes that a short fade would fail.
    this.streamOptions = { peerTimeout: this.#carrier.name === 'portable' ? undefined : PEER_TIMEOUT, ...options };
  }

  /** One IP address for all kinds of socket, so that they take one path. IPv4 first, as a controller listens there. */
  async resolve([host, port]: Address, signal?: AbortSignal): Promise<Address> {
    const found = await abortable(this.#carrier.resolve(host), signal);
    return [found.find((ip) => familyOf(ip) === 4) ?? found[0]!, port];
  }

  /** On a half-duplex channel, the milliseconds that so many requests and their answers take. Otherwise 0. */
  turn(requests: number): number {
    const { keyUp, rate = SLOW_RATE } = resolveSettings(this.options, { link: this.#carrier.link });
    return keyUp === undefined ? 0 : 2 * keyUp + (requests * EXCHANGE_BYTES * 8000) / rate;
  }

  datagram(options: PacketOptions): Promise<DatagramSocket> {
    return DatagramSocket.open({ ...this.options, ...options });
  }

  message(options: MessageSocketOptions): Promise<MessageSocket> {
    return MessageSocket.open({ ...this.options, ...options });
  }
}

/** A local address from which `peer` can be reached. */
export function localFor([host]: Address, port = 0): Address {
  return [familyOf(host) === 6 ? '::' : '', port];
}

export function messageAddress([host, port]: Address): Address {
  return [host, port + 1];
}

export function codeOf(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException).code;
}

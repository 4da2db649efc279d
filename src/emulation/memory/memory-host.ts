import type { SchedulerLike } from 'rxjs';
import type { Address } from '../../../operators/core/datagram.js';
import { isMulticast } from '../../../operators/core/ip.js';
import type { RandomSource } from '../../../operators/core/random.js';
import type { ClockedRadio } from '../../../operators/link/clocked-radio.js';
import type { LinkModel, Reception } from '../../../operators/link/link-model.js';
import type { Carrier } from '../../carriers/carrier.js';
import { canonicalIp } from '../../carriers/ip.js';
import type { FullPort, PacketPortOptions } from '../../carriers/packet-port.js';
import type { StreamListener, StreamPort, StreamPortOptions, StreamReservation } from '../../carriers/stream-port.js';
import { MemoryPacketPort } from './memory-packet-port.js';
import type { Network, NetworkPacket } from './packet.js';
import { PortTable } from './port-table.js';
import type { Segment } from './tcp/segment.js';
import { TcpStack } from './tcp/tcp-stack.js';

/** IP packets and IP bytes, of all the host's sockets. */
export interface HostStats {
  packetsSent: number;
  bytesSent: number;
  packetsReceived: number;
  bytesReceived: number;
}

/** A shared channel, as its members see it. */
export interface Medium {
  readonly model: LinkModel;
  readonly multicast: boolean;
  readonly receptions: Map<MemoryHost, Reception>;
  /** Present if the members contend for the air. */
  readonly radio?: ClockedRadio;
}

/** A host, or its address. */
export type HostLike = MemoryHost | string;

/** One machine of a `MemoryNetwork`. Give it to a socket as the `carrier` option. */
export class MemoryHost implements Carrier {
  readonly name = 'memory';
  readonly address: string;
  readonly scheduler: SchedulerLike;
  readonly random: RandomSource;
  /** Live counters. */
  readonly stats: HostStats = { packetsSent: 0, bytesSent: 0, packetsReceived: 0, bytesReceived: 0 };

  /** @internal A socket whose own scheduler stands still while the network's runs has been asleep. */
  readonly uptime = (): number => this.scheduler.now();
  /** @internal */
  readonly router: Network;
  /** @internal The direct links, by the address that they lead to. */
  readonly routes = new Map<string, LinkModel>();
  /** @internal */
  readonly channels = new Set<Medium>();
  /** @internal */
  readonly packetPorts: PortTable<MemoryPacketPort>;
  /** @internal */
  access: { uplink: LinkModel; downlink: LinkModel } | undefined;
  /** @internal */
  up = true;
  readonly #tcp: TcpStack;

  /** @internal */
  constructor(address: string, router: Network, random: RandomSource) {
    this.address = address;
    this.router = router;
    this.scheduler = router.clock;
    this.random = random;
    this.packetPorts = new PortTable(address);
    this.#tcp = new TcpStack(this);
  }

  /** Takes the host off the network without a word to anyone, as a crash or a dead radio does. */
  cut(): void {
    this.up = false;
  }

  restore(): void {
    this.up = true;
  }

  resolve(host: string): Promise<string[]> {
    const address = canonicalIp(host) ?? (host === 'localhost' ? '127.0.0.1' : this.router.names.get(host));
    if (address !== undefined) return Promise.resolve([address]);
    const details = { code: 'ENOTFOUND', syscall: 'getaddrinfo', hostname: host };
    return Promise.reject(Object.assign(new Error(`getaddrinfo ENOTFOUND ${host}`), details));
  }

  openPackets({ bind, tos, reuseAddress = false, borrow }: PacketPortOptions): Promise<FullPort> {
    const create = (address: Address, unbind: () => void): MemoryPacketPort =>
      new MemoryPacketPort(this, address, unbind, tos, borrow);
    return new Promise((resolve) => resolve(this.packetPorts.bind(bind, reuseAddress, create)));
  }

  connect(address: Address, options: StreamPortOptions & { bind?: Address }): Promise<StreamPort> {
    return this.#tcp.connect(address, options);
  }

  listen(address: Address, options: StreamPortOptions & { backlog?: number }): Promise<StreamListener> {
    return new Promise((resolve) => resolve(this.#tcp.listen(address, options)));
  }

  reserve(address: Address): Promise<StreamReservation> {
    return new Promise((resolve) => resolve(this.#tcp.reserve(address)));
  }

  /** @internal */
  listensTo(group: Address): boolean {
    return this.packetPorts.findAll(group).some((port) => port.groups.has(group[0]));
  }

  /** @internal */
  receive(packet: NetworkPacket): void {
    this.stats.packetsReceived++;
    this.stats.bytesReceived += packet.size;
    const [host] = packet.to;
    if (packet.protocol === 'tcp') this.#tcp.receive(packet as Segment);
    else if (!isMulticast(host)) this.packetPorts.find(packet.to)?.receive(packet);
    else for (const port of this.packetPorts.findAll(packet.to)) if (port.groups.has(host)) port.receive(packet);
  }
}

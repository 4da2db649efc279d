import { createSocket, type Socket } from 'node:dgram';
import { once } from 'node:events';
import { Subject } from 'rxjs';
import { checkInteger } from '../../../operators/core/checks.js';
import type { Address, Datagram } from '../../../operators/core/datagram.js';
import { canReach, unmapped, wrongFamily } from '../ip.js';
import {
  SOCKET_BUFFER_SIZE,
  type OutgoingPacket,
  type PacketCarrier,
  type PacketPort,
  type PacketPortError,
  type PacketPortOptions,
} from '../packet-port.js';
import { SendQueue, type QueuedPacket } from '../send-queue.js';

/** Node reads at most 32 packets from a socket in one turn of the event loop, so sending more would outrun it. */
const BURST = 32;
/** Node queues without limit when the OS is full. */
const MAX_IN_NODE = 8 * BURST;

/** The largest UDP payload that Ethernet carries whole. */
const ETHERNET_PAYLOAD = 1472;

const REMEDY = 'Use the Linux carrier (64-bit Linux with the package koffi)';

class PortablePacketPort implements PacketPort {
  readonly address: Address;
  readonly packets$ = new Subject<Datagram>();
  readonly errors$ = new Subject<PacketPortError>();

  readonly #queue: SendQueue = new SendQueue({ burst: BURST, transmit: (_, count) => this.#transmit(count) });
  readonly #ipv6: boolean;
  #inNode = 0;
  #whenSent: (() => void)[] = [];
  #closed: Promise<void> | undefined;

  constructor(
    private readonly socket: Socket,
    private readonly options: PacketPortOptions,
  ) {
    const { address, port, family } = socket.address();
    this.address = [address, port];
    this.#ipv6 = family === 'IPv6';
    this.tos = options.tos;
    growBuffer((size) => socket.setRecvBufferSize(size));
    growBuffer((size) => socket.setSendBufferSize(size));
    socket.on('message', (data, from) => this.packets$.next({ data, address: [unmapped(from.address), from.port] }));
    socket.on('error', (error) => this.errors$.next({ error }));
  }

  get tos(): number {
    return 0;
  }

  set tos(tos: number) {
    if (checkInteger('tos', tos, 0, 255) === 0) return;
    const message = `tos is not applied to UDP packets: node:dgram cannot set it. ${REMEDY}, or mark them in the firewall.`;
    this.options.warn({ type: 'warning', setting: 'tos', message });
  }

  send({ data, address, tos }: OutgoingPacket, done?: (error?: Error) => void): boolean {
    if (tos) this.tos = tos;
    if (data.length > ETHERNET_PAYLOAD && !/^(127\.|::1$)/.test(address[0])) {
      const message = `An mtu above 1500 may be IP-fragmented: node:dgram cannot forbid it. ${REMEDY}, or lower mtu.`;
      this.options.warn({ type: 'warning', setting: 'mtu', message });
    }
    return this.#queue.push({ data, address, tos: 0, done });
  }

  async ready(): Promise<void> {
    await this.#queue.ready();
    if (this.#inNode > 0) await new Promise<void>((resolve) => this.#whenSent.push(resolve));
  }

  joinMulticast(group: string, interfaceAddress?: string): void {
    this.socket.addMembership(group, interfaceAddress);
  }

  leaveMulticast(group: string, interfaceAddress?: string): void {
    this.socket.dropMembership(group, interfaceAddress);
  }

  routeMulticast({ interfaceAddress, hops }: { interfaceAddress?: string; hops?: number }): void {
    if (interfaceAddress !== undefined) this.socket.setMulticastInterface(interfaceAddress);
    if (hops === undefined) return;
    this.socket.setMulticastTTL(hops);
    if (this.address[0] === '::' && hops !== 1) {
      const message = `hops is not applied to IPv4 multicast from a socket bound to '::'. ${REMEDY}, or bind ''.`;
      this.options.warn({ type: 'warning', setting: 'hops', message });
    }
  }

  close(): Promise<void> {
    if (this.#closed) return this.#closed;
    this.#closed = new Promise((resolve) => this.socket.close(resolve));
    this.#queue.close();
    this.packets$.complete();
    this.errors$.complete();
    return this.#closed;
  }

  #transmit(count: number): void {
    this.#inNode += count;
    if (this.#inNode >= MAX_IN_NODE) this.#queue.hold(true);
    for (const packet of this.#queue.take(count)) {
      const [host, port] = packet.address;
      try {
        if (!canReach(this.address[0], host)) throw wrongFamily(packet.address, this.address);
        const target = !this.#ipv6 ? unmapped(host) : host.includes(':') ? host : `::ffff:${host}`;
        this.socket.send(packet.data, port, target, (error) => this.#settle(packet, error ?? undefined));
      } catch (error) {
        // Later, as Node's callbacks are, so that packets are done in the order offered.
        process.nextTick(() => this.#settle(packet, error as Error));
      }
    }
  }

  #settle({ address, done }: QueuedPacket, error: Error | undefined): void {
    if (--this.#inNode === MAX_IN_NODE - 1) this.#queue.hold(false);
    if (this.#inNode === 0) for (const wake of this.#whenSent.splice(0)) wake();
    if (error) this.errors$.next({ error, address });
    done?.(error);
  }
}

/** Linux cuts a size down to its limit, but the BSDs refuse it. */
function growBuffer(set: (size: number) => void): void {
  for (let size = SOCKET_BUFFER_SIZE; size >= 2 ** 18; size /= 2) {
    try {
      return set(size);
    } catch {
      continue;
    }
  }
}

/** UDP through `node:dgram` alone. It can set neither the TOS nor the don't-fragment bit. */
export const portablePackets: PacketCarrier = {
  async openPackets(options) {
    const host = unmapped(options.bind[0]);
    const family = host.includes(':') ? 6 : 4;
    const socket = createSocket({
      type: `udp${family}`,
      reuseAddr: options.reuseAddress,
      // Every host is a literal by now, and Node's own lookup would cost each packet a tick.
      lookup: (ip, _, found) => found(null, ip, family),
    });
    try {
      const listening = once(socket, 'listening');
      socket.bind({ address: host, port: options.bind[1], exclusive: true });
      await listening;
      return new PortablePacketPort(socket, options);
    } catch (error) {
      socket.close();
      throw error;
    }
  },
};

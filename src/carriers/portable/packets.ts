import { createSocket, type Socket } from 'node:dgram';
import { Subject } from 'rxjs';
import { checkInteger } from '../../../operators/core/checks.js';
import type { Address, Datagram } from '../../../operators/core/datagram.js';
import { isLoopback, isWildcard } from '../../../operators/core/ip.js';
import { watchZone, zoneOf } from '../interfaces.js';
import { canReach, unmapped, wrongFamily } from '../ip.js';
import { MulticastKeeper } from '../multicast-keeper.js';
import {
  SOCKET_BUFFER_SIZE,
  type OutgoingPacket,
  type PacketCarrier,
  type FullPort,
  type PacketPortError,
  type PacketPortOptions,
} from '../packet-port.js';
import { SendQueue, type QueuedPacket } from '../send-queue.js';
import { SecondAddressCheck } from './second-address.js';

/** Node reads at most 32 packets from a socket in one turn of the event loop, so sending more would outrun it. */
const BURST = 32;
/** Node queues without limit when the OS is full. */
const MAX_IN_NODE = 8 * BURST;

/** The largest UDP payload that Ethernet carries whole. */
const ETHERNET_PAYLOAD = 1472;

const REMEDY = 'Use the Linux carrier (64-bit Linux with the package koffi)';

class PortablePacketPort implements FullPort {
  readonly address: Address;
  readonly packets$ = new Subject<Datagram>();
  readonly errors$ = new Subject<PacketPortError>();

  readonly #queue: SendQueue = new SendQueue({ burst: BURST, transmit: (_, count) => this.#transmit(count) });
  readonly #ipv6: boolean;
  /** With its zone, which Node leaves out of a multicast address. */
  readonly #boundHost: string;
  readonly #multicast = new MulticastKeeper({
    setMembership: (member, group, interfaceAddress) =>
      this.socket[member ? 'addMembership' : 'dropMembership'](group.split('%')[0]!, interfaceAddress),
    setMulticastInterface: (interfaceAddress) => this.socket.setMulticastInterface(interfaceAddress),
    setMulticastHops: (hops) => this.socket.setMulticastTTL(hops),
    reopen: () => this.#reopen(),
  });
  readonly joinMulticast = this.#multicast.join.bind(this.#multicast);
  readonly leaveMulticast = this.#multicast.leave.bind(this.#multicast);
  readonly #stopWatchingZone: () => void;
  /** Only while the port may be one that peers call. */
  #secondAddress: SecondAddressCheck | undefined;
  /** Why the port has no socket, if it lost its address while changing sockets. */
  #lost: Error | undefined;
  #inNode = 0;
  #whenSent: (() => void)[] = [];
  #closed: Promise<void> | undefined;

  constructor(
    private socket: Socket,
    private readonly options: PacketPortOptions,
  ) {
    const { address, port, family } = socket.address();
    this.address = [address, port];
    this.#boundHost = zoneOf(options.bind[0]) === undefined ? address : options.bind[0];
    this.#ipv6 = family === 'IPv6';
    this.tos = options.tos;
    if (isWildcard(address)) this.#secondAddress = new SecondAddressCheck();
    this.#listenTo(socket);
    this.#stopWatchingZone = watchZone(this.#boundHost, () => this.#reopen());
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
    // A port with no known number that speaks first is a caller, and hears only answers.
    if (this.options.bind[1] === 0) this.#secondAddress = undefined;
    if (data.length > ETHERNET_PAYLOAD && !isLoopback(address[0])) {
      const message = `An mtu above 1500 may be IP-fragmented: node:dgram cannot forbid it. ${REMEDY}, or lower mtu.`;
      this.options.warn({ type: 'warning', setting: 'mtu', message });
    }
    return this.#queue.push({ data, address, tos: 0, done });
  }

  async ready(): Promise<void> {
    await this.#queue.ready();
    if (this.#inNode > 0) await new Promise<void>((resolve) => this.#whenSent.push(resolve));
  }

  routeMulticast(route: { interfaceAddress?: string; hops?: number }): void {
    this.#multicast.route(route);
    if (this.address[0] === '::' && (route.hops ?? 1) !== 1) {
      const message = `hops is not applied to IPv4 multicast from a socket bound to '::'. ${REMEDY}, or bind ''.`;
      this.options.warn({ type: 'warning', setting: 'hops', message });
    }
  }

  close(): Promise<void> {
    if (this.#closed) return this.#closed;
    this.#closed = new Promise((resolve) => (this.#lost ? resolve() : this.socket.close(resolve)));
    this.#stopWatchingZone();
    this.#multicast.close();
    this.#queue.close();
    this.packets$.complete();
    this.errors$.complete();
    return this.#closed;
  }

  #listenTo(socket: Socket): void {
    growBuffer((size) => socket.setRecvBufferSize(size));
    growBuffer((size) => socket.setSendBufferSize(size));
    socket.on('error', (error) => this.errors$.next({ error }));
    socket.on('message', (data, from) => {
      const address: Address = [unmapped(from.address), from.port];
      if (this.#secondAddress?.isAmbiguous(address)) this.#warnOfSecondAddress();
      this.packets$.next({ data, address });
    });
  }

  #warnOfSecondAddress(): void {
    this.#secondAddress = undefined;
    const message = `bind names every address of this host, and an answer may leave from another than was called, which firewalls drop: node:dgram cannot choose it. ${REMEDY}, or bind the address that peers call.`;
    this.options.warn({ type: 'warning', setting: 'bind', message });
  }

  #reopen(): void {
    const bindAgain = (): Socket => bindSocket([this.#boundHost, this.address[1]], this.options.reuseAddress);
    let fresh: Socket;
    try {
      fresh = bindAgain();
      if (!this.#lost) this.socket.close();
    } catch (error) {
      if (this.#lost || (error as NodeJS.ErrnoException).code !== 'EADDRINUSE') throw error;
      // The old socket is in the way, so the port is free between these two calls.
      this.socket.close();
      try {
        fresh = bindAgain();
      } catch (error) {
        this.errors$.next({ error: (this.#lost = error as Error) });
        throw error;
      }
    }
    this.#lost = undefined;
    this.#listenTo((this.socket = fresh));
    this.#multicast.restore();
  }

  #transmit(count: number): void {
    this.#inNode += count;
    if (this.#inNode >= MAX_IN_NODE) this.#queue.hold(true);
    for (const packet of this.#queue.take(count)) {
      const [host, port] = packet.address;
      try {
        if (this.#lost) throw this.#lost;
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

function bindSocket([host, port]: Address, reuseAddr: boolean | undefined): Socket {
  const family = host.includes(':') ? 6 : 4;
  const socket = createSocket({
    type: `udp${family}`,
    reuseAddr,
    // Every host is a literal by now, and Node's own lookup would cost each packet a tick. This way a bind is done when
    // the call returns, too.
    lookup: (ip, _, found) => found(null, ip, family),
  });
  let failure: Error | undefined;
  const fail = (error: Error): void => void (failure = error);
  socket.on('error', fail).bind({ address: host, port, exclusive: true });
  if (!failure) return socket.off('error', fail);
  socket.close();
  throw failure;
}

/** UDP through `node:dgram` alone. It can set neither the TOS, the don't-fragment bit nor a packet's source. */
export const portablePackets: PacketCarrier = {
  openPackets: (options) =>
    new Promise((resolve) => {
      const socket = bindSocket([unmapped(options.bind[0]), options.bind[1]], options.reuseAddress);
      try {
        resolve(new PortablePacketPort(socket, options));
      } catch (error) {
        socket.close();
        throw error;
      }
    }),
};

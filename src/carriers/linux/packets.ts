import { Subject } from 'rxjs';
import { checkInteger } from '../../../operators/core/checks.js';
import type { Address, Datagram } from '../../../operators/core/datagram.js';
import { SocketClosedError } from '../../../operators/core/errors.js';
import type { Fifo } from '../../../operators/core/fifo.js';
import { isWildcard } from '../../../operators/core/ip.js';
import { watchZone } from '../interfaces.js';
import { unmapped } from '../ip.js';
import { MulticastKeeper } from '../multicast-keeper.js';
import type { OutgoingPacket, PacketCarrier, FullPort, PacketPortError, PacketPortOptions } from '../packet-port.js';
import { SendQueue, type QueuedPacket } from '../send-queue.js';
import { BatchReceiver } from './batch-receiver.js';
import { BATCH, BatchSender, sendCall } from './batch-sender.js';
import { withSocket, type Descriptor } from './descriptor.js';
import { copyDescriptor, setsockopt, SO_REUSEADDR, SOCK_DGRAM } from './libc.js';
import { poll, type Poll } from './poll.js';
import { bind, domainOf, getsockname } from './sockaddr.js';
import { Sources } from './sources.js';
import { UDP_GRO, UDP_SEGMENT, UdpOptions } from './udp-options.js';

/** Packets read in one turn of the event loop before timers and other sockets get theirs. */
const RECEIVE_BURST = 4 * BATCH;

class LinuxPacketPort implements FullPort {
  readonly address: Address;
  readonly packets$ = new Subject<Datagram>();
  readonly errors$ = new Subject<PacketPortError>();

  readonly #udp: UdpOptions;
  readonly #sender: BatchSender;
  readonly #receiver: BatchReceiver;
  readonly #sources = new Sources();
  readonly #multicast = new MulticastKeeper({
    setMembership: (member, group, interfaceAddress) => this.#open.setMembership(member, group, interfaceAddress),
    setMulticastInterface: (interfaceAddress) => this.#open.setMulticastInterface(interfaceAddress),
    setMulticastHops: (hops) => this.#open.setMulticastHops(hops),
    reopen: () => this.#reopen(),
  });
  readonly joinMulticast = this.#multicast.join.bind(this.#multicast);
  readonly leaveMulticast = this.#multicast.leave.bind(this.#multicast);
  readonly routeMulticast = this.#multicast.route.bind(this.#multicast);
  readonly #stopWatchingZone: () => void;
  readonly #queue = new SendQueue({ burst: BATCH, transmit: (packets, count) => this.#transmit(packets, count) });
  #poll: Poll;
  #received = 0;
  #full = false;
  #closed = false;

  constructor(
    private readonly descriptor: Descriptor,
    private readonly options: PacketPortOptions,
  ) {
    const { fd } = descriptor;
    this.#udp = this.#prepare(fd);
    if (options.reuseAddress) setsockopt(fd, SO_REUSEADDR, 1);
    bind(fd, options.bind);
    this.address = getsockname(fd);
    this.#sender = new BatchSender(sendCall(fd), this.address, this.#udp.trySet(UDP_SEGMENT, 0));
    const deliver = (packet: Datagram): void => {
      this.#received++;
      this.packets$.next(packet);
    };
    this.#receiver = new BatchReceiver(fd, deliver, options.borrow, (peer, ip) => {
      if (!this.#closed) this.#sources.heard(peer, ip);
    });
    this.tos = options.tos;
    this.#poll = poll(fd, this.#serve);
    this.#stopWatchingZone = watchZone(this.address[0], () => this.#reopen());
  }

  get tos(): number {
    return this.#sender.tos;
  }

  set tos(tos: number) {
    if (!this.#open.setTos(checkInteger('tos', tos, 0, 255))) this.#refused('tos', 'set it');
    this.#sender.tos = this.#udp.getTos();
  }

  send({ data, address, tos = this.#sender.tos }: OutgoingPacket, done?: (error?: Error) => void): boolean {
    return this.#queue.push({ data, address, tos, source: this.#sources.of(address), done });
  }

  ready(): Promise<void> {
    return this.#queue.ready();
  }

  close(): Promise<void> {
    if (!this.#closed) {
      this.#closed = true;
      this.#stopWatchingZone();
      this.#multicast.close();
      this.#sources.close();
      this.#poll.close();
      this.descriptor.close();
      this.#queue.close();
      this.packets$.complete();
      this.errors$.complete();
    }
    return Promise.resolve();
  }

  /** Once closed, the descriptor's number may belong to another file. */
  get #open(): UdpOptions {
    if (this.#closed) throw new SocketClosedError();
    return this.#udp;
  }

  #prepare(fd: number): UdpOptions {
    const [host] = this.options.bind;
    const udp = new UdpOptions(fd, domainOf(host));
    udp.prepare();
    if (!udp.forbidFragmentation()) this.#refused('mtu', 'forbid IP fragmentation');
    if (isWildcard(host) && !udp.showDestinations()) this.#refused('bind', 'say which address a packet came to');
    udp.trySet(UDP_GRO, 1);
    return udp;
  }

  /** The new socket is bound before the old one closes, so the port is never free. It takes the old one's number. */
  #reopen(): void {
    const { fd } = this.descriptor;
    withSocket(domainOf(this.address[0]), SOCK_DGRAM, (fresh) => {
      const both = [this.#open, this.#prepare(fresh.fd)];
      for (const udp of both) udp.trySet(SO_REUSEADDR, 1);
      try {
        bind(fresh.fd, this.address);
      } finally {
        for (const udp of both) udp.trySet(SO_REUSEADDR, this.options.reuseAddress ? 1 : 0);
      }
      this.#poll.close();
      copyDescriptor(fresh.fd, fd);
      fresh.close();
    });
    this.#poll = poll(fd, this.#serve);
    this.#udp.setTos(this.tos);
    this.#setFull(false);
    this.#multicast.restore();
  }

  #refused(setting: string, action: string): void {
    const message = `${setting} is not fully applied to UDP packets: the kernel refused to ${action}. Allow setsockopt in the sandbox or security policy.`;
    this.options.warn({ type: 'warning', setting, message });
  }

  #transmit(packets: Fifo<QueuedPacket>, limit: number): void {
    const { count, error } = this.#sender.send(packets, limit);
    if (count === 0) return this.#setFull(true);
    for (const { address, done } of this.#queue.take(count)) {
      if (error) this.errors$.next({ error, address });
      done?.(error);
    }
  }

  #setFull(full: boolean): void {
    this.#full = full;
    this.#poll.start(full);
    this.#queue.hold(full);
  }

  readonly #serve = (failed: boolean, writable: boolean): void => {
    if (this.#closed) return;
    // libuv stops polling a descriptor that has an error pending. Reading takes the error.
    if (failed || writable) this.#setFull(this.#full && !writable);
    try {
      this.#received = 0;
      while (this.#receiver.receive() && this.#received < RECEIVE_BURST && !this.#closed);
    } catch (error) {
      this.errors$.next({ error: error as Error });
    }
  };
}

/** UDP through libc: socket options, segmentation offload and batched system calls. */
export const linuxPackets: PacketCarrier = {
  openPackets: (options) =>
    new Promise((resolve) => {
      const address: Address = [unmapped(options.bind[0]), options.bind[1]];
      const open = (descriptor: Descriptor): FullPort => new LinuxPacketPort(descriptor, { ...options, bind: address });
      resolve(withSocket(domainOf(address[0]), SOCK_DGRAM, open));
    }),
};

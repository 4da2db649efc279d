import { Subject } from 'rxjs';
import { checkInteger } from '../../../operators/core/checks.js';
import type { Address, Datagram } from '../../../operators/core/datagram.js';
import { SocketClosedError } from '../../../operators/core/errors.js';
import type { Fifo } from '../../../operators/core/fifo.js';
import { unmapped } from '../ip.js';
import type { OutgoingPacket, PacketCarrier, PacketPort, PacketPortError, PacketPortOptions } from '../packet-port.js';
import { SendQueue, type QueuedPacket } from '../send-queue.js';
import { BatchReceiver } from './batch-receiver.js';
import { BATCH, BatchSender, sendCall } from './batch-sender.js';
import { bind, close, getsockname, setsockopt, SO_REUSEADDR, SOCK_DGRAM, socket } from './libc.js';
import { poll, type Poll } from './poll.js';
import { domainOf } from './sockaddr.js';
import { UDP_GRO, UDP_SEGMENT, UdpOptions } from './udp-options.js';

/** Packets read in one turn of the event loop before timers and other sockets get theirs. */
const RECEIVE_BURST = 4 * BATCH;

class LinuxPacketPort implements PacketPort {
  readonly address: Address;
  readonly packets$ = new Subject<Datagram>();
  readonly errors$ = new Subject<PacketPortError>();

  readonly #udp: UdpOptions;
  readonly #sender: BatchSender;
  readonly #receiver: BatchReceiver;
  readonly #poll: Poll;
  readonly #queue = new SendQueue({ burst: BATCH, transmit: (packets, count) => this.#transmit(packets, count) });
  #received = 0;
  #full = false;
  #closed = false;

  constructor(
    private readonly fd: number,
    private readonly options: PacketPortOptions,
  ) {
    this.#udp = new UdpOptions(fd, domainOf(options.bind[0]));
    this.#udp.prepare();
    if (!this.#udp.forbidFragmentation()) this.#refused('mtu', 'forbid IP fragmentation');
    if (options.reuseAddress) setsockopt(fd, SO_REUSEADDR, 1);
    this.#udp.trySet(UDP_GRO, 1);
    bind(fd, options.bind);
    this.address = getsockname(fd);
    this.#sender = new BatchSender(sendCall(fd), this.address, this.#udp.trySet(UDP_SEGMENT, 0));
    const deliver = (packet: Datagram): void => {
      this.#received++;
      this.packets$.next(packet);
    };
    this.#receiver = new BatchReceiver(fd, deliver, options.borrow);
    this.tos = options.tos;
    this.#poll = poll(fd, this.#serve);
  }

  get tos(): number {
    return this.#sender.tos;
  }

  set tos(tos: number) {
    if (!this.#open.setTos(checkInteger('tos', tos, 0, 255))) this.#refused('tos', 'set it');
    this.#sender.tos = this.#udp.getTos();
  }

  send({ data, address, tos = this.#sender.tos }: OutgoingPacket, done?: (error?: Error) => void): boolean {
    return this.#queue.push({ data, address, tos, done });
  }

  ready(): Promise<void> {
    return this.#queue.ready();
  }

  joinMulticast(group: string, interfaceAddress?: string): void {
    this.#open.setMembership(true, group, interfaceAddress);
  }

  leaveMulticast(group: string, interfaceAddress?: string): void {
    this.#open.setMembership(false, group, interfaceAddress);
  }

  routeMulticast({ interfaceAddress, hops }: { interfaceAddress?: string; hops?: number }): void {
    if (interfaceAddress !== undefined) this.#open.setMulticastInterface(interfaceAddress);
    if (hops !== undefined) this.#open.setMulticastHops(hops);
  }

  close(): Promise<void> {
    if (!this.#closed) {
      this.#closed = true;
      this.#poll.close();
      close(this.fd);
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
      const fd = socket(domainOf(address[0]), SOCK_DGRAM);
      try {
        resolve(new LinuxPacketPort(fd, { ...options, bind: address }));
      } catch (error) {
        close(fd);
        throw error;
      }
    }),
};

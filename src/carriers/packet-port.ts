import type { Observable } from 'rxjs';
import type { Address, Datagram } from '../../operators/core/datagram.js';
import type { CarrierWarning } from './carrier.js';

export interface PacketPortOptions {
  /** An IP literal and a port. `'::'` takes both families, and IPv4 peers then appear in their plain form. */
  bind: Address;
  tos: number;
  /** Lets several ports on one host bind the same address, as the members of a multicast group do. */
  reuseAddress?: boolean;
  /** The receiver keeps nothing of a packet's data after the call that delivers it, so the port need not copy it. */
  borrow?: boolean;
  /** Hears of each setting that could not be applied, while opening or later. */
  warn(warning: CarrierWarning): void;
}

/** A UDP payload on its way to an IP literal. */
export interface OutgoingPacket extends Datagram {
  /** For this packet alone, in place of the port's. */
  tos?: number;
}

/** The network refused a packet or reported a fault, such as ENETUNREACH. The port stays usable. */
export interface PacketPortError {
  error: NodeJS.ErrnoException;
  address?: Address;
}

/** One bound UDP socket. Its packets are never IP-fragmented. */
export interface PacketPort {
  readonly address: Address;
  /**
   * Hot, and completes on close. Unless it borrows, the receiver may keep `data`, but that can be a slice of a larger
   * buffer, so whatever holds it for long copies it.
   */
  readonly packets$: Observable<Datagram>;
  readonly errors$: Observable<PacketPortError>;
  /** The port's TOS. Reading it gives what the kernel really uses. */
  tos: number;
  /**
   * Takes a packet, whose data must not change until `done`. Packets offered in one turn of the event loop may leave
   * as one batch, in order. `done` runs once the OS has the packet or has refused it.
   *
   * Returns false when the caller should wait for `ready()` before it offers more: the OS is full, or the event loop
   * is due a turn so that receivers can run. The packet is taken all the same.
   */
  send(packet: OutgoingPacket, done?: (error?: Error) => void): boolean;
  /** Resolves when the OS has everything offered so far and more is welcome, or the port has closed. */
  ready(): Promise<void>;
  /** Receives what is sent to `group` at this port's number, on the interface with the given address. */
  joinMulticast(group: string, interfaceAddress?: string): void;
  leaveMulticast(group: string, interfaceAddress?: string): void;
  /** Sets the interface and the hop limit of the multicast packets that this port sends. */
  routeMulticast(route: { interfaceAddress?: string; hops?: number }): void;
  /** Drops what the OS does not have yet. May be called twice. */
  close(): Promise<void>;
}

export interface PacketCarrier {
  openPackets(options: PacketPortOptions): Promise<PacketPort>;
}

/** What a real carrier asks of the OS for each direction: room for 2,048 small packets several times over. */
export const SOCKET_BUFFER_SIZE = 4 * 2 ** 20;

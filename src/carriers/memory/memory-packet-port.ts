import { Subject } from 'rxjs';
import type { Address, Datagram } from '../../../operators/core/datagram.js';
import { SocketClosedError } from '../../../operators/core/errors.js';
import type { OutgoingPacket, PacketPort, PacketPortError } from '../packet-port.js';
import type { MemoryHost } from './memory-host.js';
import { isMulticast, systemError, udpPacket, type NetworkPacket } from './packet.js';

/** After this many packets in one instant the sender waits a millisecond, or a loop of sends would stop the clock. */
const PACKETS_PER_INSTANT = 4_096;

const settled = Promise.resolve();

export class MemoryPacketPort implements PacketPort {
  readonly packets$ = new Subject<Datagram>();
  readonly errors$ = new Subject<PacketPortError>();
  readonly groups = new Set<string>();

  #closed = false;
  #instant = -1;
  #sentThisInstant = 0;

  constructor(
    private readonly host: MemoryHost,
    readonly address: Address,
    public tos: number,
  ) {}

  send({ data, address, tos = this.tos }: OutgoingPacket, done?: (error?: Error) => void): boolean {
    const error = this.#closed ? new SocketClosedError() : this.#transmit(data, address, tos);
    if (done || error) {
      void settled.then(() => {
        if (error) this.errors$.next({ error, address });
        done?.(error);
      });
    }
    const now = this.host.scheduler.now();
    this.#sentThisInstant = now === this.#instant ? this.#sentThisInstant + 1 : 1;
    this.#instant = now;
    return !this.#mustWait();
  }

  ready(): Promise<void> {
    if (!this.#mustWait()) return settled;
    return new Promise((resolve) => this.host.router.clock.at(this.#instant + 1, resolve));
  }

  receive({ data, from }: NetworkPacket): void {
    // A copy, because a duplicate or another receiver of a multicast packet shares the original.
    this.packets$.next({ data: Buffer.from(data), address: from });
  }

  joinMulticast(group: string): void {
    if (!isMulticast(group)) throw systemError('addMembership', 'EINVAL');
    if (this.groups.has(group)) throw systemError('addMembership', 'EADDRINUSE');
    this.groups.add(group);
  }

  leaveMulticast(group: string): void {
    if (!this.groups.delete(group)) throw systemError('dropMembership', 'EADDRNOTAVAIL');
  }

  /** A host has one address and a channel is one hop, so there is nothing to choose. */
  routeMulticast(): void {}

  close(): Promise<void> {
    if (!this.#closed) {
      this.#closed = true;
      this.host.packetPorts.release(this);
      this.packets$.complete();
      this.errors$.complete();
    }
    return settled;
  }

  #transmit(data: Buffer, address: Address, tos: number): Error | undefined {
    const [from, to] = this.host.endpoints(this.address, address);
    const packet = udpPacket(from, to, data, tos);
    if (packet.size > 65_535) return systemError('send', 'EMSGSIZE', address);
    return this.host.router.send(this.host, packet) ? undefined : systemError('send', 'ENETUNREACH', address);
  }

  #mustWait(): boolean {
    const { clock } = this.host.router;
    const busy = this.#sentThisInstant >= PACKETS_PER_INSTANT && clock.now() === this.#instant;
    return busy && clock.running && !this.#closed;
  }
}

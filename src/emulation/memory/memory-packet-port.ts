import { Subject } from 'rxjs';
import type { Address, Datagram } from '../../../operators/core/datagram.js';
import { SocketClosedError } from '../../../operators/core/errors.js';
import { isMulticast } from '../../../operators/core/ip.js';
import type { OutgoingPacket, FullPort, PacketPortError } from '../../carriers/packet-port.js';
import { endpoints, systemError, udpPacket, type Host, type NetworkPacket } from './packet.js';

/** After this many packets in one instant the sender waits a millisecond, or a loop of sends would stop the clock. */
const PACKETS_PER_INSTANT = 4_096;

const settled = Promise.resolve();

export class MemoryPacketPort implements FullPort {
  readonly packets$ = new Subject<Datagram>();
  readonly errors$ = new Subject<PacketPortError>();
  readonly groups = new Set<string>();

  #closed = false;
  #instant = -1;
  #sentThisInstant = 0;
  #pause: { over: Promise<void>; end: () => void } | undefined;

  constructor(
    private readonly host: Host,
    readonly address: Address,
    private readonly unbind: () => void,
    public tos: number,
    private readonly lends = false,
  ) {}

  send({ data, address, tos = this.tos }: OutgoingPacket, done?: (error?: Error) => void): boolean {
    const error = this.#closed ? new SocketClosedError() : this.#transmit(data, address, tos);
    this.#countTowardsPause();
    if (done || error) {
      void this.ready().then(() => {
        if (error) this.errors$.next({ error, address });
        done?.(error);
      });
    }
    return this.#pause === undefined;
  }

  ready(): Promise<void> {
    return this.#pause?.over ?? settled;
  }

  receive({ data, from }: NetworkPacket): void {
    // A copy, because a duplicate or another receiver of a multicast packet shares the original.
    const copy = Buffer.from(data);
    this.packets$.next({ data: copy, address: from });
    // As on a real carrier, what a borrower keeps is spoilt.
    if (this.lends) copy.fill(0xff);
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
      this.#pause?.end();
      this.unbind();
      this.packets$.complete();
      this.errors$.complete();
    }
    return settled;
  }

  #transmit(data: Buffer, address: Address, tos: number): Error | undefined {
    const [from, to] = endpoints(this.host, this.address, address);
    const packet = udpPacket(from, to, Buffer.from(data), tos);
    if (packet.size > 65_535) return systemError('send', 'EMSGSIZE', address);
    return this.host.router.send(this.host, packet) ? undefined : systemError('send', 'ENETUNREACH', address);
  }

  #countTowardsPause(): void {
    const { clock } = this.host.router;
    this.#sentThisInstant = clock.now() === this.#instant ? this.#sentThisInstant + 1 : 1;
    this.#instant = clock.now();
    if (this.#sentThisInstant < PACKETS_PER_INSTANT || !clock.running || this.#pause || this.#closed) return;
    let resolve: () => void;
    const over = new Promise<void>((settle) => (resolve = settle));
    const end = (): void => {
      clock.cancel(entry);
      this.#pause = undefined;
      resolve();
    };
    const entry = clock.at(this.#instant + 1, end);
    this.#pause = { over, end };
  }
}

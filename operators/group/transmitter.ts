import type { Address, Datagram } from '../core/datagram.js';
import { Fifo } from '../core/fifo.js';
import type { Priority, SendOptions } from '../message/message.js';
import { CONTROL_RANK, GateTurn, type SendGate } from '../message/send-gate.js';
import type { Peer } from './membership/peer.js';
import type { Roster } from './membership/roster.js';
import { encodeWithin, type PacketBody } from './wire/packet.js';
import { encodeParcel, type Parcel } from './wire/parcel.js';
import { stampOf } from './wire/stamp.js';

/** Control packets that may wait for the gate. More are lost, as on the link. */
const MAX_WAITING = 2048;
/** Whatever MTU a member claims. */
const LEAST_ROOM = 40;

/** Runs once the OS has a packet, or with its refusal. */
type Done = (refusal?: Error) => void;

/** What a group sends through. */
export interface Outlet {
  readonly gate: SendGate;
  packetRoom(address: Address): number;
  sendPacket(packet: Datagram, priority?: Priority, done?: Done): void;
  send(data: Uint8Array, address: Address, options?: SendOptions): Promise<void>;
}

interface TransmitterOptions {
  outlet: Outlet;
  clock: { now(): number };
  roster: Roster;
  tag: number;
  id: number;
  mtu: number;
  multicast: Address | undefined;
  silent: boolean;
  /** Hears what the OS made of each control packet. */
  onLeft(address: Address, refusal: Error | undefined): void;
}

/** Everything that a member sends passes here, so a silent one cannot send by mistake. */
export class Transmitter {
  readonly #waiting = new Fifo<Datagram>();
  readonly #turn: GateTurn;
  #muted: boolean;

  constructor(private readonly options: TransmitterOptions) {
    this.#muted = options.silent;
    this.#turn = new GateTurn(this.gate, () => this.#drain());
  }

  get gate(): SendGate {
    return this.options.outlet.gate;
  }

  get multicastAddress(): Address | undefined {
    return this.options.multicast;
  }

  /** The most bytes in a multicast packet, which must suit the member with the smallest MTU. */
  get multicastRoom(): number {
    return this.#room(this.options.multicast!, this.options.roster.smallestMtu);
  }

  /** An address that has not shown that it receives is sent nothing: the packet goes by multicast, naming the member. */
  tell(peer: Peer, body: PacketBody): void {
    if (peer.proven) this.#queue(peer.address, this.#room(peer.address, peer.mtu), body, [peer.id]);
    else this.multicast(body, [peer]);
  }

  /** Its answer shows the member alive, and times the round trip. */
  probe(peer: Peer): void {
    this.tell(peer, { type: 'probe', stamp: stampOf(this.options.clock.now()) });
  }

  unicast(address: Address, body: PacketBody): void {
    this.#queue(address, Infinity, body, []);
  }

  /** @param to The members that should act on it. The default is all. */
  multicast(body: PacketBody, to: readonly Peer[] = []): void {
    const { multicast } = this.options;
    const ids = to.map(({ id }) => id);
    if (multicast) this.#queue(multicast, this.multicastRoom, body, ids);
  }

  /** For a caller that has had its own turn at the gate. */
  multicastNow(body: PacketBody, priority: Priority, to: readonly Peer[] = [], done?: Done): void {
    const { outlet, tag, id: sender, multicast } = this.options;
    if (this.#muted || !multicast) return;
    const packet = { tag, sender, multicast: true, to: to.map(({ id }) => id), body };
    for (const data of encodeWithin(packet, Infinity)) outlet.sendPacket({ data, address: multicast }, priority, done);
  }

  /** Sends a message of the socket to a proven member. */
  async post(peer: Peer, body: Parcel['body'], options: SendOptions): Promise<void> {
    const { outlet, tag, id: sender } = this.options;
    if (this.#muted) return;
    const latest = options.latest === undefined ? undefined : `${tag} ${options.latest}`;
    await outlet.send(encodeParcel({ tag, sender, body }), peer.address, { ...options, latest, ordered: false });
  }

  stop(): void {
    this.#muted = true;
    this.#waiting.clear();
    this.#turn.leave();
  }

  #room(address: Address, theirMtu: number): number {
    const own = this.options.outlet.packetRoom(address);
    return Math.max(Math.min(own, LEAST_ROOM), own - Math.max(0, this.options.mtu - theirMtu));
  }

  #queue(address: Address, room: number, body: PacketBody, to: readonly number[]): void {
    const { tag, id: sender, multicast } = this.options;
    if (this.#muted || this.#waiting.length >= MAX_WAITING) return;
    for (const data of encodeWithin({ tag, sender, multicast: address === multicast, to, body }, room)) {
      this.#waiting.push({ data, address });
    }
    this.#drain();
  }

  #drain(): void {
    while (this.#waiting.length > 0 && this.#turn.mayPass(CONTROL_RANK)) {
      const packet = this.#waiting.shift()!;
      this.options.outlet.sendPacket(packet, undefined, (refusal) => this.options.onLeft(packet.address, refusal));
    }
  }
}

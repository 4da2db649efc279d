import type { Address } from '../core/datagram.js';
import type { Failure } from '../message/errors.js';
import type { Message } from '../message/message.js';
import type { GroupContext } from './context.js';
import { Hops } from './hops/hops.js';
import { Departure } from './membership/departure.js';
import { Membership, type Arrival } from './membership/membership.js';
import type { Locate } from './membership/reconciler.js';
import type { Reader } from './receiving/intake.js';
import { Receiver } from './receiving/receiver.js';
import { Relay } from './relay.js';
import type { MulticastOptions } from './sending/multicast-sender.js';
import { Dispatcher } from './sending/dispatcher.js';
import type { Parcel } from './wire/parcel.js';

interface ParticipantOptions extends MulticastOptions {
  contacts: readonly Address[];
  locate: Locate;
  reader: Reader;
  /** Is given each piece that is being passed on. */
  track: (work: Promise<unknown>) => void;
}

/** One member's side of the group protocol. It hands what arrives to the part that it concerns. */
export class Participant {
  readonly dispatcher: Dispatcher;
  readonly receiver: Receiver;
  readonly relay: Relay;
  readonly membership: Membership;

  readonly #hops: Hops;
  #departure: Departure | undefined;

  constructor(
    private readonly context: GroupContext,
    options: ParticipantOptions,
  ) {
    this.membership = new Membership(context, options.locate);
    this.#hops = new Hops(context, options.rate);
    this.dispatcher = new Dispatcher(context, this.membership, this.#hops, options);
    this.receiver = new Receiver(context, options.reader);
    this.relay = new Relay(context, this.#hops, options.track);
    if (context.silent) return;
    this.membership.start(options.contacts, this.dispatcher);
  }

  receivePacket(packet: Arrival): void {
    if (this.#departure) return this.#departure.receive(packet);
    const peer = this.membership.receive(packet);
    if (peer?.state !== 'present') return;
    this.receiver.receive(peer, packet);
    this.dispatcher.receive(peer, packet.body);
    if (packet.body.type === 'alive' && this.#hops.answered(peer, packet.body.stamp)) {
      this.relay.explainWait(peer);
      this.dispatcher.trees.heldUp(peer);
    }
    if (packet.body.type === 'stop') this.relay.stop(peer, packet.body);
  }

  receiveParcel({ sender, body, address, publicKey, priority, channel }: Parcel & Message): void {
    const { roster, id, silent, malformed } = this.context;
    if (this.#departure || silent) return;
    const peer = this.membership.parcelSender(sender, address, publicKey);
    if (peer) this.membership.detector.heard(peer);
    if (body.type === 'roster') return peer && this.membership.reconciler.takeList(peer, body.entries);

    if (body.route.includes(id) || body.origin === id) return malformed(address, 'a relayed piece whose route circles');
    // An origin that has just left may still have messages on their way.
    const origin = roster.recall(body.origin);
    if (!origin) return;
    // Only a member is worth our uplink. One that we do not know yet may be bringing a good message all the same.
    if (peer?.proven) this.relay.forward(body, { priority, channel });
    this.receiver.addPiece(origin, peer, body);
  }

  /** Takes a packet for a group that the socket is not in. */
  overhear({ address, body, multicast }: Arrival): void {
    const { roster, absences, hasMulticast } = this.context;
    // Groups may share a multicast address, so another one there matters only to a member that has found nobody.
    const seeks = multicast ? hasMulticast && roster.size === 0 && 'period' in body : body.type === 'hello';
    if (seeks && !roster.at(address)) absences.overhear(address);
  }

  /** Gives up what is unfinished, and tells the others that this member is leaving. */
  depart(failure: Failure): Promise<void> {
    this.receiver.flushReceipts();
    this.#abandon(failure);
    this.context.timers.stop(false);
    return new Promise((resolve) => (this.#departure = new Departure(this.context, resolve)));
  }

  stop(failure: Failure): void {
    this.#abandon(failure);
    this.context.transmitter.stop();
    this.context.timers.stop(true);
  }

  #abandon(failure: Failure): void {
    this.dispatcher.abandon(failure);
    this.relay.abandon();
    this.receiver.clear();
  }
}

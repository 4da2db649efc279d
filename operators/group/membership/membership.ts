import type { Alarm } from '../../core/clock.js';
import { sameAddress, type Address } from '../../core/datagram.js';
import { aboutUs, type GroupContext } from '../context.js';
import { LONGEST_PERIOD } from '../tempo.js';
import type { BodyOf, GroupPacket, PacketBody } from '../wire/packet.js';
import { discover, type DiscoveryHooks } from './discovery.js';
import { FailureDetector } from './failure-detector.js';
import { Greeter } from './greeter.js';
import { Peer } from './peer.js';
import { Reconciler, type Locate } from './reconciler.js';

/** How long the stray packets of a member that has left are ignored. */
const AFTER_LEAVING = 60_000;
/** Members that may be there although we have not heard them yet. */
const UNHEARD = 4;
/** With identities anyone who can read multicast can forge a multicast packet, so only these are heeded. */
const HARMLESS = new Set<PacketBody['type']>(['symbol', 'beat', 'call', 'suspect', 'poll', 'nack', 'mark']);

export type Arrival = GroupPacket & { address: Address; publicKey?: string | undefined };

/** Keeps the roster. A member is listed only once it has been heard from at first hand. */
export class Membership {
  readonly greeter: Greeter;
  readonly detector: FailureDetector;
  readonly reconciler: Reconciler;
  /** Members that the user named, and whose addresses are still being looked up. */
  expected = 0;
  readonly #answerTimer: Alarm;
  #timed = false;
  /** Beats out of turn since the roster last changed. */
  #extraBeats = 0;
  #announcedMoveAt = -Infinity;

  constructor(
    private readonly context: GroupContext,
    locate: Locate,
  ) {
    this.greeter = new Greeter(context);
    this.detector = new FailureDetector(context);
    this.reconciler = new Reconciler(context, this.greeter, this.detector, locate);
    this.#answerTimer = context.timers.create(() => {
      this.#extraBeats++;
      this.announce('beat');
    });
    context.roster.changes$.subscribe(({ state, proven, address }) => {
      if (state === 'present') this.#extraBeats = 0;
      if (state === 'lost' && proven) this.greeter.seek(address);
    });
  }

  start(contacts: readonly Address[], hooks: DiscoveryHooks): void {
    for (const address of contacts) this.addContact(address);
    discover(this.context, this, hooks);
  }

  /** An address that the user named is tried for as long as no member is there. */
  addContact(address: Address): void {
    this.greeter.greet(address, UNHEARD);
    this.greeter.seek(address, true);
  }

  announce(type: 'beat' | 'call'): void {
    this.context.transmitter.multicast({ type, ...aboutUs(this.context) });
  }

  /** Acts on a packet as far as it concerns membership. Returns its sender if the packet is for the rest to act on. */
  receive(packet: Arrival): Peer | undefined {
    const { id, timers } = this.context;
    const { body, address } = packet;
    if (packet.sender === id) {
      if (body.type === 'hello') this.greeter.forget(address);
      if (body.type === 'absent') this.#absent(packet, body);
      return undefined;
    }
    if (body.type === 'absent') return undefined;
    const peer = packet.multicast ? this.#multicastSender(packet) : this.#unicastSender(packet);
    if (!peer) return undefined;
    this.detector.heard(peer);
    if (packet.multicast) peer.multicastAt = timers.now();
    else peer.unicastAt = timers.now();
    if ('period' in body) peer.period = Math.min(LONGEST_PERIOD.radio, 1000 * Math.max(1, body.period));
    if ('mtu' in body && body.mtu > 0) peer.mtu = body.mtu;
    if (packet.to.length > 0 && !packet.to.includes(id)) return undefined;
    this.#act(peer, body);
    return peer;
  }

  parcelSender(id: number, address: Address, publicKey: string | undefined): Peer | undefined {
    const peer = this.context.roster.recall(id);
    if (!peer || peer.state === 'left' || peer.publicKey !== publicKey) return undefined;
    if (!sameAddress(peer.address, peer.addressOf(address)))
      return peer.proven && peer.state === 'present' ? this.#elsewhere(peer, address) : undefined;
    peer.atAddressAt = this.context.timers.now();
    // One that slept does not know that it was dropped, and counts on us to relay for it.
    if (peer.state === 'lost' && peer.proven) this.greeter.greet(peer.address);
    return peer;
  }

  /**
   * A member speaks from another address. It moves once that address has proved itself, unless both are in use.
   * Returns the member if that address has been proved before.
   */
  #elsewhere(peer: Peer, address: Address): Peer | undefined {
    const isItsOwn = peer.otherAddress !== undefined && sameAddress(peer.otherAddress, address);
    if (!isItsOwn || this.context.timers.now() - peer.atAddressAt > peer.period) this.greeter.challenge(address);
    return isItsOwn ? peer : undefined;
  }

  /** A member's cookie changes when it sees us at a new address. The rest still send to the old one, so all are told. */
  #noteCookie(peer: Peer, cookie: number): void {
    const { roster, timers } = this.context;
    const moved = peer.cookie !== undefined && peer.cookie !== cookie;
    peer.cookie = cookie;
    if (!moved || timers.now() - this.#announcedMoveAt < peer.period) return;
    this.#announcedMoveAt = timers.now();
    for (const other of roster) if (other !== peer && other.proven) this.greeter.greet(other.address);
  }

  /** The answer of a socket that is not in the group. It bears our own id, to show that it heard us. */
  #absent({ address, multicast, publicKey }: Arrival, { otherGroup }: BodyOf<'absent'>): void {
    const { roster, absences, signer } = this.context;
    if (multicast || (signer && !publicKey) || !(roster.at(address) || this.greeter.tries(address))) return;
    absences.note(address, otherGroup ? 'other-group' : 'no-group');
  }

  #act(peer: Peer, body: PacketBody): void {
    const { roster, transmitter, timers, tempo, random } = this.context;
    if (body.type === 'compare') return this.reconciler.answer(peer, body.digest);
    if ('digest' in body) this.reconciler.noteDigest(peer, body.digest);
    if (body.type === 'call' && body.digest !== roster.digest) {
      this.#answerCall(0);
    } else if (body.type === 'beat' && body.mtu > 0 && body.digest !== roster.digest) {
      if (tempo.isRadio) this.#beatAgain();
    } else if (body.type === 'probe') {
      transmitter.tell(peer, { type: 'alive', stamp: body.stamp, digest: roster.digest });
    } else if (body.type === 'alive') {
      if (!peer.loadedStamps.includes(body.stamp)) this.detector.answered(body.stamp);
    } else if (body.type === 'suspect') {
      const suspect = roster.get(body.member);
      if (suspect) this.detector.doubt(suspect);
    } else if (body.type === 'leave') {
      // Every member is told at once.
      const farewell = (): void => transmitter.tell(peer, { type: 'farewell' });
      if (peer.proven) timers.schedule(farewell, random() * tempo.spread(roster.size - 1));
      roster.remove(peer, 'left');
    }
  }

  /** Sets a beat for a moment of our own, since every member has heard the same call. */
  #answerCall(after: number): void {
    const { roster, timers, tempo, random } = this.context;
    const at = timers.now() + after + random() * tempo.spread(roster.size + (tempo.isRadio ? UNHEARD : 0));
    // Drawing again at each call would bring all answers forward to the same moment.
    if (this.#answerTimer.at > timers.now() + after + tempo.spread(roster.size + UNHEARD)) this.#answerTimer.by(at);
  }

  /** On a radio answers collide and the next beat is minutes away, so while digests differ we repeat ours, ever more rarely. */
  #beatAgain(): void {
    const { roster, tempo } = this.context;
    const wait = tempo.spread(roster.size + UNHEARD) * 2 ** this.#extraBeats;
    if (this.#answerTimer.at === Infinity && wait < tempo.period(roster.size + 1))
      this.#answerCall(tempo.scatter(wait / 2));
  }

  #multicastSender({ sender, address, body }: Arrival): Peer | undefined {
    const { roster, signer, silent, hasMulticast } = this.context;
    if (!hasMulticast || body.type === 'hello' || (signer && !silent && !HARMLESS.has(body.type))) return undefined;
    const known = roster.get(sender);
    if (known) return known.proven ? known : this.#follow(known, address);
    if (body.type === 'leave' || this.#hasLeft(sender)) return undefined;
    if ((signer && !silent) || roster.at(address)?.proven) {
      // It has to prove who it is, or that the member who was at that address is gone.
      if (body.type === 'call' || body.type === 'beat') this.greeter.greet(address, roster.size);
      if (body.type === 'call') this.#answerCall(this.context.tempo.answerTime(roster.size));
      return undefined;
    }
    return this.#admit(sender, address, false, roster.recall(sender)?.publicKey);
  }

  /** An unproven member is where its multicast comes from. It moves once its old address has been quiet for a beat. */
  #follow(peer: Peer, address: Address): Peer {
    const { roster, timers } = this.context;
    if (sameAddress(peer.address, address)) peer.atAddressAt = timers.now();
    else if (timers.now() - peer.atAddressAt > peer.period && !roster.at(address))
      this.#admit(peer.id, address, false, peer.publicKey);
    return peer;
  }

  #unicastSender({ sender, address: source, body, publicKey }: Arrival): Peer | undefined {
    const { roster, signer, silent, transmitter } = this.context;
    const known = roster.recall(sender);
    // An id stays with the key that first used it.
    if (silent || (signer && !publicKey) || (known && known.publicKey !== publicKey)) return undefined;
    const address = known?.state === 'present' ? known.addressOf(source) : source;
    const there = known !== undefined && sameAddress(known.address, address);
    const peer = there && known.state === 'present' ? known : undefined;
    if (peer) peer.atAddressAt = this.context.timers.now();
    if (body.type === 'hello') {
      // Under a network key, a host that answers from another address takes packets only where it was first called.
      const called =
        known?.state === 'present' || this.greeter.proves(body, source) ? undefined : this.greeter.retried(body);
      const greeted = this.#greeted(sender, called ?? address, publicKey, body, peer);
      if (greeted && called) greeted.speaksFrom = source;
      return greeted;
    }
    if (peer) return peer;
    if (known?.state === 'present' && known.proven && body.type !== 'leave') return this.#elsewhere(known, address);
    if (body.type === 'leave' && there && known.proven) transmitter.tell(known, { type: 'farewell' });
    else if (body.type !== 'leave' && body.type !== 'farewell' && !this.#hasLeft(sender))
      this.greeter.challenge(address);
    return undefined;
  }

  #greeted(
    id: number,
    address: Address,
    key: string | undefined,
    hello: BodyOf<'hello'>,
    peer?: Peer,
  ): Peer | undefined {
    if (!peer && (this.#hasLeft(id) || !this.#hasRoom(id, address))) return undefined;
    if (!peer?.proven && this.greeter.proves(hello, address)) peer = this.#admit(id, address, true, key);
    this.greeter.answer(hello, address, peer?.proven ?? false);
    if (peer?.proven && this.greeter.proves(hello, address)) {
      peer.listsUs = hello.listed === 1;
      this.#noteCookie(peer, hello.cookie);
    }
    // Greeting the rest goes by the round trip, which a hello cannot time: it may answer any of our tries.
    if (peer?.proven && !this.#timed) {
      this.#timed = true;
      this.context.transmitter.probe(peer);
    }
    return peer;
  }

  #hasLeft(id: number): boolean {
    const former = this.context.roster.recall(id);
    return former?.state === 'left' && this.context.timers.now() - former.heardAt < AFTER_LEAVING;
  }

  #hasRoom(id: number, address: Address): boolean {
    const { roster } = this.context;
    return !roster.full || roster.get(id) !== undefined || roster.at(address) !== undefined;
  }

  #admit(id: number, address: Address, proven: boolean, publicKey: string | undefined): Peer | undefined {
    const { roster, tempo, timers } = this.context;
    if (!this.#hasRoom(id, address)) return undefined;
    const peer = roster.recall(id) ?? new Peer(id, address);
    // One that returns by multicast has still proved the address that it had.
    if (peer.proven && !sameAddress(peer.address, address)) peer.otherAddress = peer.address;
    peer.speaksFrom = undefined;
    peer.proven = proven || (peer.proven && sameAddress(peer.address, address));
    peer.publicKey = publicKey;
    peer.period ||= tempo.period(roster.size + 2);
    peer.heardAt = peer.atAddressAt = timers.now();
    roster.put(peer, address);
    return peer;
  }
}

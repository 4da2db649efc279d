import type { SchedulerLike } from 'rxjs';
import { Alarm } from '../core/clock.js';
import { sameAddress, type Address, type Framing } from '../core/datagram.js';
import { CallQueue, type Rations } from './call-queue.js';
import { Calls, type Call, type Offer } from './calls.js';
import { KEY_SIZE, type CipherFactory } from './cipher.js';
import type { KeyPair } from './curves.js';
import type { PacketWithTos, RejectionReason } from './keyring.js';
import { initiate, readInitiation, type TransportKeys } from './noise.js';
import type { Peer, PeerList } from './peer-list.js';
import type { RetryTiming } from './retry-timing.js';
import type { SessionTable } from './session-table.js';
import { RECEIVE_GRACE, Session } from './session.js';
import { decodeHandshake, encodeHandshake, INITIATION, PROLOGUE, RESPONSE, SLOTS, SUMMONS } from './wire.js';

/** How many peers are tried at a time at an address whose owner we do not know, and how many answers stay welcome. */
const GUESSES_PER_TRY = 4;
const MAX_OFFERS = 256;
/** An initiation is repeated unchanged for this long, so that a late answer to any copy of it serves. */
const OFFER_LIFETIME = 120_000;
/** A handshake is repeated for this long after the last packet that needed it. */
const PERSIST = 20_000;
/** A hint of who is at an address may be false, so now and then the others are tried. */
const TRIES_PER_DOUBT = 8;
/** For a peer whose round trip has proved long, it is half of that, up to this. */
const SLOW_RETRY_WAIT = 60_000;
/** The responder renews later, so that the two ends do not both start. */
const RESPONDER_LAG = 1.2;

export interface HandshakeHost {
  readonly local: KeyPair;
  readonly peers: PeerList;
  readonly sessions: SessionTable;
  readonly scheduler: SchedulerLike;
  /** Counts time asleep too, as the peer's clock does. */
  readonly lifetime: SchedulerLike;
  readonly cipher: CipherFactory;
  readonly framing: Framing;
  readonly rekeyAfter: number;
  readonly retries: RetryTiming;
  readonly holdFor: number;
  readonly rations: Rations;
  transmit(packet: PacketWithTos): void;
  /** A handshake that we started has given a session. */
  onAnswered(peer: Peer, session: Session, tos: number | undefined): void;
}

/** Starts, repeats and answers handshakes, and erases sessions when their time is up. */
export class Handshakes {
  readonly calls: Calls;
  readonly #queue: CallQueue;
  readonly #host: HandshakeHost;
  readonly #alarm: Alarm;
  readonly #turn: Alarm;
  #wakeAt = Infinity;
  #serving = false;

  constructor(host: HandshakeHost) {
    this.#host = host;
    this.calls = new Calls(host.holdFor);
    this.#queue = new CallQueue(host.rations);
    this.#turn = new Alarm(host.scheduler, () => this.#serve());
    this.#alarm = new Alarm(host.scheduler, () => this.#wake());
  }

  /** Asks for an initiation unless one went lately. If `needed`, it is repeated for a while without further cues. */
  call(handle: Address, tos: number | undefined, now: number, needed: boolean, urgent?: boolean): void {
    const call = this.calls.to(handle, now);
    const isNewNeed = needed && now >= call.wantedUntil && now - call.begunAt >= OFFER_LIFETIME;
    const beginsAnew = isNewNeed || (urgent && !call.urgent);
    if (beginsAnew) {
      // Peers that are gone may use up the allowance, and must not delay a first message to one that is there.
      call.isFree = this.#host.peers.byHandle(handle) !== undefined;
      call.retryAt = Math.min(call.retryAt, call.triedAt + this.#host.retries.first);
      [call.begunAt, call.tries] = [now, 0];
    }
    call.tos = tos ?? call.tos;
    call.urgent = urgent ?? call.urgent;
    if (needed) call.wantedUntil = now + PERSIST;
    if (now >= call.retryAt) {
      call.cuedUntil = now + (call.isFree ? this.calls.holdFor : PERSIST);
      if (this.#queue.add(call) || beginsAnew) this.#serve();
    }
    this.#wakeBy(this.calls.deadlineOf(call, now));
  }

  /** Sends one peer's initiation to a multicast address. It is the caller who repeats it. */
  summon(peer: Peer, group: Address, tos: number | undefined, now: number): void {
    const call = this.calls.to(group, now);
    const data = this.#offer(call, peer, now)?.packet;
    this.#wakeBy(this.calls.deadlineOf(call, now));
    if (data) this.#host.transmit({ data, address: group, tos });
  }

  /** Returns why the packet was rejected, if it was. */
  receive(packet: Buffer, source: Address): RejectionReason | undefined {
    const message = decodeHandshake(packet, this.#host.local.publicBytes);
    if (!message) return 'unauthentic';
    return packet[0] === RESPONSE ? this.#finish(packet[1]!, message, source) : this.#answer(message, source);
  }

  /** Withdraws whatever we have offered to a peer that is no longer listed. */
  forget(peer: Peer): void {
    if (peer.route) this.calls.end(peer.route.handle);
    for (const call of this.calls) withdraw(call, peer);
  }

  close(): void {
    for (const call of this.calls) this.calls.end(call.handle);
    this.#alarm.cancel();
    this.#turn.cancel();
  }

  /** Sends the initiations whose turn it is. */
  #serve(): void {
    // On a synchronous link, an answer and what it sets off come before `transmit` returns.
    if (this.#serving) return;
    this.#serving = true;
    try {
      for (;;) {
        const now = this.#host.scheduler.now();
        const next = this.#queue.next(now);
        if (typeof next === 'number') return this.#turn.set(next);
        this.#try(next, now);
        this.#wakeBy(this.calls.deadlineOf(next, now));
      }
    } finally {
      this.#serving = false;
    }
  }

  #try(call: Call, now: number): void {
    const { peers, retries } = this.#host;
    [call.triedAt, call.cuedUntil] = [now, -Infinity];
    const known = peers.byHandle(call.handle);
    const slowness = Math.min((known?.silence.roundTrip ?? 0) / 2, SLOW_RETRY_WAIT);
    call.retryAt = now + retries.draw(call.tries++, slowness);
    const route = known?.route;
    const addresses = route ? [route.current, ...route.earlier(now)] : [call.handle];
    for (const peer of known ? [known] : this.#guesses(call)) {
      if (!this.#queue.spend(call, now)) return;
      const data = this.#offer(call, peer, now)?.packet;
      if (data) for (const address of addresses) this.#host.transmit({ data, address, tos: call.tos });
    }
  }

  *#guesses(call: Call): Iterable<Peer> {
    const { peers, local } = this.#host;
    const candidates = peers.candidatesFor(call.handle).filter((peer) => !peer.agreementKey.equals(local.publicBytes));
    const expected = candidates.filter(({ expectedAt }) => expectedAt && sameAddress(expectedAt, call.handle));
    if (expected.length > 0 && call.tries % TRIES_PER_DOUBT !== 0) return yield* expected.slice(0, GUESSES_PER_TRY);
    for (let left = Math.min(GUESSES_PER_TRY, candidates.length); left > 0; left--, call.guessed++) {
      call.isSweeping = call.guessed + 1 < candidates.length;
      yield candidates[call.guessed % candidates.length]!;
    }
  }

  #offer(call: Call, peer: Peer, now: number): Offer | undefined {
    const recent = call.offers.find((offer) => offer.peer === peer && now - offer.madeAt < OFFER_LIFETIME);
    if (recent) {
      recent.sentAt = now;
      return recent;
    }
    const slot = this.#host.sessions.takeSlot();
    const initiation = initiate(PROLOGUE, this.#host.local, peer.agreementKey, Buffer.of(slot));
    if (!initiation) return undefined;
    const packet = encodeHandshake(
      [this.#host.framing.isMulticast(call.handle[0]) ? SUMMONS : INITIATION],
      initiation.message,
      peer.agreementKey,
    );
    const offer = { peer, slot, initiation, packet, madeAt: now, sentAt: now };
    if (call.offers.push(offer) > MAX_OFFERS) call.offers.shift();
    return offer;
  }

  #answer(message: Buffer, source: Address): RejectionReason | undefined {
    const { local, peers, sessions, rekeyAfter } = this.#host;
    const invitation = readInitiation(PROLOGUE, local, message);
    if (!invitation || invitation.payload[0]! >= SLOTS) return 'unauthentic';
    const peer = peers.byAgreementKey(invitation.remote);
    if (!peer) return 'unlisted';

    const id = message.toString('latin1', 0, KEY_SIZE);
    let response = sessions.answerTo(peer, id);
    if (response === 'spent') return 'repeated';
    if (!response) {
      const [remoteSlot, localSlot] = [invitation.payload[0]!, sessions.takeSlot()];
      const reply = invitation.respond(Buffer.of(localSlot));
      if (!reply) return 'unauthentic';
      response = encodeHandshake([RESPONSE, remoteSlot], reply.message, peer.agreementKey);
      const session = this.#newSession(reply.keys, remoteSlot, localSlot, rekeyAfter * RESPONDER_LAG);
      sessions.add({ peer, session, answered: { id, response } });
    }
    this.#host.transmit({ data: response, address: source });
    return undefined;
  }

  #finish(slot: number, message: Buffer, source: Address): RejectionReason | undefined {
    const { peers, sessions, scheduler, rekeyAfter } = this.#host;
    for (const call of this.calls) {
      for (const offer of call.offers) {
        const { peer } = offer;
        const result = offer.slot === slot ? offer.initiation.finish(message) : undefined;
        if (!result || result.payload[0]! >= SLOTS) continue;
        const now = scheduler.now();
        const [took, wasRepeated] = [now - offer.madeAt, offer.sentAt > offer.madeAt];
        withdraw(call, peer);
        this.#queue.answered(call, wasRepeated ? undefined : took, now);
        this.#turn.set(now);
        // Another peer has turned up at the address since we guessed.
        if (!peer.route && peers.byHandle(call.handle)) return 'misdirected';
        const route =
          peer.route ?? peers.place(peer, this.#host.framing.isMulticast(call.handle[0]) ? source : call.handle, now);
        const wasTried = [route.current, route.previous, route.home].some(
          (tried) => tried && sameAddress(tried, source),
        );
        if (wasTried) peers.book.heard(route, source, now);
        const session = this.#newSession(result.keys, result.payload[0]!, slot, rekeyAfter);
        sessions.add({ peer, session });
        peer.silence.shookHands({ took, endedAt: now, wasRepeated });
        this.#host.onAnswered(peer, session, call.tos);
        return undefined;
      }
    }
    // Usually the answer to a second copy of an initiation.
    return 'repeated';
  }

  #newSession(keys: TransportKeys, remoteSlot: number, localSlot: number, renewAfter: number): Session {
    const { scheduler, lifetime, cipher } = this.#host;
    const times = { renewAt: lifetime.now() + renewAfter, expiresAt: scheduler.now() + renewAfter + RECEIVE_GRACE };
    const session = new Session({ keys, remoteSlot, localSlot, ...times }, cipher);
    this.#wakeBy(session.expiresAt);
    return session;
  }

  #wakeBy(time: number): void {
    if (time < this.#wakeAt) this.#alarm.set((this.#wakeAt = time));
  }

  #wake(): void {
    const now = this.#host.scheduler.now();
    this.#wakeAt = Infinity;
    this.calls.expire(now);
    this.#wakeBy(this.#host.sessions.expire(now));
    for (const call of this.calls) {
      if (now >= call.retryAt && now < call.wantedUntil) this.#queue.add(call);
      this.#wakeBy(this.calls.deadlineOf(call, now));
    }
    this.#serve();
  }
}

function withdraw(call: Call, peer: Peer): void {
  call.offers = call.offers.filter((offer) => offer.peer !== peer);
}

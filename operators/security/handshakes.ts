import type { SchedulerLike } from 'rxjs';
import { Alarm } from '../core/clock.js';
import { sameAddress, type Address } from '../core/datagram.js';
import type { RandomSource } from '../core/random.js';
import type { Allowance } from './allowance.js';
import { Calls, HOLD_TIME, type Call, type Offer } from './calls.js';
import { KEY_SIZE, type CipherFactory } from './cipher.js';
import type { KeyPair } from './curves.js';
import type { PacketWithTos, RejectionReason } from './keyring.js';
import { initiate, readInitiation, type TransportKeys } from './noise.js';
import type { Peer, PeerList } from './peer-list.js';
import type { SessionTable } from './session-table.js';
import { Session } from './session.js';
import {
  decodeHandshake,
  encodeHandshake,
  INITIATION,
  isMulticast,
  PROLOGUE,
  RESPONSE,
  SLOTS,
  SUMMONS,
} from './wire.js';

/** How many peers are tried at a time at an address whose owner we do not know, and how many answers stay welcome. */
const GUESSES_PER_TRY = 4;
const MAX_OFFERS = 32;
/** A hint of who is at an address may be false, so now and then the others are tried. */
const TRIES_PER_DOUBT = 8;
const MAX_RETRY_WAIT = 5_000;
/** The responder renews later, so that the two ends do not both start. */
const RESPONDER_LAG = 1.2;

export interface HandshakeHost {
  readonly local: KeyPair;
  readonly peers: PeerList;
  readonly sessions: SessionTable;
  readonly scheduler: SchedulerLike;
  readonly random: RandomSource;
  readonly cipher: CipherFactory;
  readonly rekeyAfter: number;
  readonly retryAfter: number;
  readonly allowance: Allowance;
  transmit(packet: PacketWithTos): void;
  /** A handshake that we started has given a session. */
  onAnswered(peer: Peer, session: Session, tos: number | undefined): void;
}

/** Starts, repeats and answers handshakes, and erases sessions when their time is up. */
export class Handshakes {
  readonly calls = new Calls();
  readonly #host: HandshakeHost;
  readonly #alarm: Alarm;
  #wakeAt = Infinity;

  constructor(host: HandshakeHost) {
    this.#host = host;
    this.#alarm = new Alarm(host.scheduler, () => this.#wake());
  }

  /** Sends an initiation unless one went lately. If `needed`, it is repeated for a while without further cues. */
  call(handle: Address, tos: number | undefined, now: number, needed: boolean): Call {
    const call = this.calls.to(handle, now);
    call.tos = tos ?? call.tos;
    if (needed) call.wantedUntil = now + HOLD_TIME;
    if (now >= call.retryAt) this.#try(call, now);
    this.#wakeBy(this.calls.deadlineOf(call, now));
    return call;
  }

  /** Sends one peer's initiation to a multicast address. It is the caller who repeats it. */
  summon(peer: Peer, group: Address, tos: number | undefined, now: number): void {
    const call = this.calls.to(group, now);
    const data = this.#offer(call, peer, now)?.packet;
    this.#wakeBy(call.endsAt);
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
    for (const call of this.calls) call.offers.delete(peer);
  }

  close(): void {
    for (const call of this.calls) this.calls.end(call.handle);
    this.#alarm.cancel();
  }

  #try(call: Call, now: number): void {
    const { peers, random, retryAfter, allowance } = this.#host;
    const wait = Math.min(retryAfter * 1.5 ** call.tries++, Math.max(retryAfter, MAX_RETRY_WAIT));
    call.retryAt = now + wait * (1 + random() / 4);
    const known = peers.byHandle(call.handle);
    const route = known?.route;
    const addresses = route ? [route.current, ...route.earlier(now)] : [call.handle];
    // Peers that are gone may use up the allowance, and must not delay a first message to one that is there.
    const isFree = known !== undefined && call.tries === 1 && now < call.wantedUntil;
    for (const peer of known ? [known] : this.#guesses(call)) {
      if (!isFree && !allowance.take(now)) return;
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
      yield candidates[call.guessed % candidates.length]!;
    }
  }

  #offer(call: Call, peer: Peer, now: number): Offer | undefined {
    let offer = call.offers.get(peer);
    if (offer) {
      offer.sentAt = undefined;
      return offer;
    }
    const slot = this.#host.sessions.takeSlot();
    const initiation = initiate(PROLOGUE, this.#host.local, peer.agreementKey, Buffer.of(slot));
    if (!initiation) return undefined;
    const packet = encodeHandshake(
      [isMulticast(call.handle[0]) ? SUMMONS : INITIATION],
      initiation.message,
      peer.agreementKey,
    );
    if (call.offers.size >= MAX_OFFERS) call.offers.delete(call.offers.keys().next().value!);
    call.offers.set(peer, (offer = { slot, initiation, packet, sentAt: now }));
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
      for (const [peer, offer] of call.offers) {
        const result = offer.slot === slot ? offer.initiation.finish(message) : undefined;
        if (!result || result.payload[0]! >= SLOTS) continue;
        const now = scheduler.now();
        call.offers.delete(peer);
        this.#host.allowance.answered();
        // Another peer has turned up at the address since we guessed.
        if (!peer.route && peers.byHandle(call.handle)) return 'misdirected';
        const route = peer.route ?? peers.place(peer, isMulticast(call.handle[0]) ? source : call.handle, now);
        const wasTried = [route.current, route.previous, route.home].some(
          (tried) => tried && sameAddress(tried, source),
        );
        if (wasTried) peers.book.heard(route, source, now);
        const session = this.#newSession(result.keys, result.payload[0]!, slot, rekeyAfter);
        sessions.add({ peer, session });
        peer.silence.shookHands(offer.sentAt === undefined ? undefined : now - offer.sentAt);
        this.#host.onAnswered(peer, session, call.tos);
        return undefined;
      }
    }
    // Usually the answer to a second copy of an initiation.
    return 'repeated';
  }

  #newSession(keys: TransportKeys, remoteSlot: number, localSlot: number, renewAfter: number): Session {
    const renewAt = this.#host.scheduler.now() + renewAfter;
    const session = new Session({ keys, remoteSlot, localSlot, renewAt }, this.#host.cipher);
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
    for (const call of [...this.calls]) {
      if (now >= call.retryAt && now < call.wantedUntil) this.#try(call, now);
      this.#wakeBy(this.calls.deadlineOf(call, now));
    }
  }
}

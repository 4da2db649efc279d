import { merge, Subject, type Observable } from 'rxjs';
import { Alarm } from '../../operators/core/clock.js';
import type { Address, Datagram } from '../../operators/core/datagram.js';
import { jittered, type RandomSource } from '../../operators/core/random.js';
import type { SteadyClock } from '../../operators/core/steady-clock.js';
import { isServicePacket } from '../../operators/message/wire/codec.js';
import type { CipherFactory } from '../../operators/security/cipher.js';
import type { AuthenticPacket, Keyring, PacketWithTos, Rejection } from '../../operators/security/keyring.js';
import type { NoiseKeyring } from '../../operators/security/noise-keyring.js';
import type { Peer } from '../../operators/security/peer-list.js';
import { GrantedSenderKeys, OwnSenderKey } from '../../operators/security/sender-keys.js';
import { SENDER_KEY_GRANT, SENDER_KEY_MULTICAST } from '../../operators/security/wire.js';
import { SENDER_KEY_RECEIPT, SUMMONS } from '../../operators/security/wire.js';

/** A listed peer may be absent for good, and calls us when it comes, so it is asked for less and less often. */
const LONGEST_WAIT = 600_000;
/** Asking goes on unprompted for this long after a multicast packet. */
const ACTIVE_FOR = 120_000;
/** A peer has been away once the wait for its receipt has grown to this many times the first. */
const AWAY_AFTER = 32;

export interface SenderKeyringHost {
  scheduler: SteadyClock;
  random: RandomSource;
  cipher: CipherFactory;
  retryAfter: number;
  onReject(rejection: Rejection): void;
}

/**
 * For a socket with an identity and no network key. Sessions carry unicast. Multicast goes under a key of the socket's
 * own, which it gives to each listed peer once it sends any, and replaces when one is removed.
 */
export class SenderKeyring implements Keyring {
  readonly overhead: number;
  readonly packets$: Observable<PacketWithTos>;

  readonly #sessions: NoiseKeyring;
  readonly #host: SenderKeyringHost;
  readonly #granted: GrantedSenderKeys;
  readonly #sent = new Subject<PacketWithTos>();
  readonly #alarm: Alarm;
  readonly #expiry: Alarm;
  /** The peers that have not confirmed our key, and when each is asked next. */
  readonly #lacking = new Map<Peer, { at: number; wait: number }>();
  /** Each multicast address in use, and when it last was. */
  readonly #groups = new Map<string, { address: Address; tos: number | undefined; usedAt: number }>();
  #own: OwnSenderKey | undefined;
  #askAt = Infinity;
  #closed = false;

  constructor(sessions: NoiseKeyring, host: SenderKeyringHost) {
    this.#sessions = sessions;
    this.#host = host;
    this.#granted = new GrantedSenderKeys(host.cipher);
    this.#alarm = new Alarm(host.scheduler, () => this.#ask());
    this.#expiry = new Alarm(host.scheduler, () => this.#expire());
    this.overhead = sessions.overhead;
    this.packets$ = merge(sessions.packets$, this.#sent);
  }

  inward(address: Address, asGiven?: Address): Address {
    return this.#sessions.inward(address, asGiven);
  }

  outward(address: Address): Address {
    return this.#sessions.outward(address);
  }

  /** A peer is newly listed, or has a new session and so may have restarted. */
  offerTo(publicKey: string): void {
    const peer = this.#sessions.list.get(publicKey);
    if (!this.#own || !peer || publicKey === this.#sessions.publicKey) return;
    const now = this.#host.scheduler.now();
    this.#lacking.set(peer, { at: now, wait: this.#host.retryAfter });
    this.#alarm.set((this.#askAt = now));
  }

  /** Peers have been removed: they are no longer heard, and cannot read what follows. */
  revoke(): void {
    this.#granted.keepOnly((publicKey) => this.#sessions.list.get(publicKey) !== undefined);
    if (this.#own) this.#renew();
  }

  seal(packet: PacketWithTos): PacketWithTos | undefined {
    const { address, tos } = packet;
    if (!this.#sessions.framing.isMulticast(address[0])) return this.#sessions.seal(packet);
    if (this.#closed) return undefined;
    const now = this.#host.scheduler.now();
    const own = !this.#own || this.#own.isDue(this.#host.scheduler.lifetime.now()) ? this.#renew() : this.#own;
    this.#groups.set(address.join(), { address, tos, usedAt: now });
    if (now >= this.#askAt) this.#ask();
    return { ...packet, data: own.seal(packet.data) };
  }

  open(packet: Datagram): AuthenticPacket | undefined {
    const { data, address } = packet;
    if (data[0] === SENDER_KEY_MULTICAST) return this.#openMulticast(data, address);
    if (data[0] === SUMMONS) return void this.#sessions.answerSummons(packet);
    const opened = this.#sessions.open(packet);
    const kind = opened?.data[0];
    if (opened && kind !== SENDER_KEY_RECEIPT) this.#hasten(opened.publicKey!);
    if (!opened || (kind !== SENDER_KEY_GRANT && kind !== SENDER_KEY_RECEIPT)) return opened;
    if (kind === SENDER_KEY_GRANT) {
      const id = this.#granted.add(opened.publicKey!, opened.data, this.#host.scheduler.now());
      this.#expire();
      if (id) this.#send({ data: Buffer.from([SENDER_KEY_RECEIPT, ...id]), address: opened.address });
    } else if (this.#own?.id.equals(opened.data.subarray(1))) {
      if (this.#lacking.delete(this.#sessions.list.get(opened.publicKey!)!)) this.#sessions.allowance.answered();
    }
    return undefined;
  }

  close(): void {
    this.#closed = true;
    this.#sessions.close();
    this.#granted.keepOnly(() => false);
    this.#eraseOwn();
    this.#expiry.cancel();
  }

  /** A peer that was away while its turns came, and is heard again, need not wait minutes for the next. */
  #hasten(publicKey: string): void {
    const turn = this.#lacking.get(this.#sessions.list.get(publicKey)!);
    if (turn && turn.wait > AWAY_AFTER * this.#host.retryAfter) this.offerTo(publicKey);
  }

  /** Keys go when their time is up even if nothing replaces them, or a later capture would open old recordings. */
  #expire(): void {
    const { scheduler } = this.#host;
    const ownLeft = this.#own ? this.#own.expiresAt - scheduler.lifetime.now() : Infinity;
    if (ownLeft <= 0) this.#eraseOwn();
    const now = scheduler.now();
    this.#expiry.set(Math.min(this.#granted.expire(now), this.#own ? now + Math.max(1, ownLeft) : Infinity));
  }

  #eraseOwn(): void {
    this.#own?.erase();
    this.#own = undefined;
    this.#lacking.clear();
    this.#alarm.set((this.#askAt = Infinity));
  }

  #openMulticast(packet: Buffer, address: Address): AuthenticPacket | undefined {
    // The kernel loops our own back.
    if (this.#own?.made(packet)) return undefined;
    const data = this.#granted.open(packet);
    if (typeof data === 'string') return void this.#host.onReject({ reason: data, address });
    return isServicePacket(data) ? { data, address } : undefined;
  }

  #renew(): OwnSenderKey {
    // Time asleep counts, since the peers erase the key by their own clocks.
    const own = new OwnSenderKey(this.#host.cipher, this.#host.scheduler.lifetime.now(), this.#own);
    this.#eraseOwn();
    this.#own = own;
    this.#expire();
    // From our own place in the list on, so that nodes with one list do not all summon the same peer first.
    const keys = [...this.#sessions.list].map(({ publicKey }) => publicKey);
    const after = keys.indexOf(this.#sessions.publicKey) + 1;
    for (const publicKey of [...keys.slice(after), ...keys.slice(0, after)]) this.offerTo(publicKey);
    return own;
  }

  /** Gives our key to the peers that are due, and summons by multicast those that have no address. */
  #ask(): void {
    const now = this.#host.scheduler.now();
    for (const [key, { usedAt }] of this.#groups) if (now - usedAt > LONGEST_WAIT) this.#groups.delete(key);
    const groups = [...this.#groups.values()];
    const due = [...this.#lacking].filter(([, { at }]) => at <= now).sort(([, a], [, b]) => a.wait - b.wait);
    for (const [peer, turn] of groups.length > 0 ? due : []) {
      const { tos } = groups[0]!;
      const isFirstGrant = turn.wait === this.#host.retryAfter && this.#sessions.hasSession(peer);
      if (!isFirstGrant && !this.#sessions.allowance.take(now)) {
        turn.at = now + jittered(this.#host.retryAfter, this.#host.random);
        continue;
      }
      turn.at = now + jittered(turn.wait, this.#host.random);
      turn.wait = Math.min(2 * turn.wait, LONGEST_WAIT);
      if (!peer.route) for (const group of groups) this.#sessions.summon(peer, group.address, group.tos);
      else if (this.#sessions.prepare(peer.route.handle, tos, { persist: false })) {
        this.#send({ data: this.#own!.grant(), address: peer.route.handle, tos });
      }
    }
    this.#askAt = [...this.#lacking.values()].reduce((first, { at }) => Math.min(first, at), Infinity);
    const isActive = groups.some(({ usedAt }) => this.#askAt < usedAt + ACTIVE_FOR);
    this.#alarm.set(isActive ? this.#askAt : Infinity);
  }

  #send(packet: PacketWithTos): void {
    const sealed = this.#sessions.seal(packet);
    packet.data.fill(0);
    if (sealed) this.#sent.next(sealed);
  }
}

import { sign } from 'node:crypto';
import { Subject, type Observable, type SchedulerLike } from 'rxjs';
import { checkDuration, checkNumber } from '../core/checks.js';
import { monotonicScheduler } from '../core/clock.js';
import type { Address, Datagram, Framing } from '../core/datagram.js';
import { IP_FRAMING } from '../core/ip.js';
import { systemRandom, type RandomSource } from '../core/random.js';
import { SteadyClock } from '../core/steady-clock.js';
import { strayOptions, type OptionNames } from '../core/stray-options.js';
import { printOnce } from '../core/warning.js';
import { PROBE_SIZE, type OnMove } from './address-book.js';
import { Allowance } from './allowance.js';
import { ANSWER_WAIT } from './calls.js';
import { nodeCipher, type CipherFactory } from './cipher.js';
import { HandshakePace } from './handshake-pace.js';
import { Handshakes } from './handshakes.js';
import { parseIdentity, type Identity, type IdentityKeys } from './identity.js';
import { parseKey } from './key-text.js';
import type { AuthenticPacket, Keyring, PacketWithTos, Rejection, RejectionReason } from './keyring.js';
import { Peer, PeerList, type ListedPeer } from './peer-list.js';
import { RetryTiming } from './retry-timing.js';
import { SessionTable, type Entry } from './session-table.js';
import type { Session } from './session.js';
import { COUNTER_SIZE, INITIATION, INITIATION_SIZE, RESPONSE, SESSION_OVERHEAD, SLOTS } from './wire.js';

const DEFAULT_RATE = 1_000_000;
const UNANSWERED_SHARE = 1 / 40;
const LONGEST_SPACING = 10_000;

export interface NoiseOptions {
  /** An identity, or its secret key alone. */
  identity: Identity | string;
  /** The only identities that are heard: up to 4,096. Addresses are spelt as those of incoming packets are. */
  peers?: readonly ListedPeer[];
  /** Milliseconds after which a session that is still in use is replaced. The default is 10 minutes. */
  rekeyAfter?: number;
  /** Milliseconds before a handshake is first repeated. The default is 2,000. */
  retryAfter?: number;
  /** Bit/s of the link, if known. Handshakes keep to half of it, and those that draw no answer to a small share. */
  rate?: number;
  onReject?: (rejection: Rejection) => void;
  /** Called whenever a handshake has given new keys, with the address under which `decrypt` presents the peer. */
  onSession?: (publicKey: string, address: Address) => void;
  scheduler?: SchedulerLike;
  /** For the timing of retries only. */
  random?: RandomSource;
  /** @internal */
  cipher?: CipherFactory;
  /** @internal Whether `rate` may not be exceeded. */
  rateIsCeiling?: boolean;
  /** @internal Milliseconds for which a packet waits for a handshake. */
  holdFor?: number;
  /** @internal Milliseconds for which a handshake occupies the link. */
  onAir?: number;
  /** @internal On a shared channel: milliseconds for which a packet may wait in the radio. */
  channelWait?: number;
  /** @internal */
  framing?: Framing;
  /** @internal */
  onMove?: OnMove;
}

const OPTIONS: OptionNames<NoiseOptions> = {
  identity: true,
  peers: true,
  rekeyAfter: true,
  retryAfter: true,
  rate: true,
  onReject: true,
  onSession: true,
  scheduler: true,
  random: true,
  cipher: true,
  rateIsCeiling: true,
  holdFor: true,
  onAir: true,
  channelWait: true,
  framing: true,
  onMove: true,
};

/** Protects packets with a Noise session for each listed peer, and runs the handshakes that make the sessions. */
export class NoiseKeyring implements Keyring {
  readonly overhead = SESSION_OVERHEAD;
  readonly publicKey: string;
  /** @internal */
  readonly list: PeerList;
  /** @internal */
  readonly framing: Framing;
  /** @internal Our own public half, to verify with. */
  readonly self: Peer;
  /** @internal */
  readonly allowance: Allowance;

  readonly #keys: IdentityKeys;
  readonly #options: Omit<NoiseOptions, 'identity'>;
  readonly #scheduler: SchedulerLike;
  readonly #lifetime: SchedulerLike;
  readonly #retryAfter: number;
  readonly #sessions = new SessionTable();
  readonly #handshakes: Handshakes;
  readonly #own = new Subject<PacketWithTos>();
  #closed = false;

  constructor(given: NoiseOptions) {
    strayOptions(given, OPTIONS).forEach(printOnce);
    const { identity, ...options } = given;
    const {
      scheduler = monotonicScheduler,
      random = systemRandom,
      cipher = nodeCipher,
      framing = IP_FRAMING,
    } = options;
    this.framing = framing;
    this.list = new PeerList(framing, options.onMove);
    this.#keys = parseIdentity(identity);
    this.#options = options;
    this.#scheduler = scheduler;
    this.#lifetime = scheduler instanceof SteadyClock ? scheduler.lifetime : scheduler;
    this.#retryAfter = checkDuration('retryAfter', options.retryAfter ?? 2_000, 1);
    this.publicKey = this.#keys.publicKey;
    this.self = new Peer(parseKey('identity', 'public', this.publicKey));
    const rate = checkNumber('rate', options.rate ?? DEFAULT_RATE, 1, Number.MAX_SAFE_INTEGER);
    const airTime = ((INITIATION_SIZE + framing.overhead('')) * 8000) / rate;
    const spacing = Math.min(airTime / UNANSWERED_SHARE, LONGEST_SPACING);
    const pace = new HandshakePace(framing.overhead(''), options.rate, options.rateIsCeiling ?? false);
    this.allowance = new Allowance(spacing);
    this.#handshakes = new Handshakes({
      local: this.#keys.agreement,
      peers: this.list,
      sessions: this.#sessions,
      scheduler,
      lifetime: this.#lifetime,
      cipher,
      framing,
      rekeyAfter: checkDuration('rekeyAfter', options.rekeyAfter ?? 600_000, 1),
      retries: new RetryTiming(this.#retryAfter, options.onAir ?? 0, options.channelWait !== undefined, random),
      holdFor: options.holdFor ?? ANSWER_WAIT,
      rations: { pace, allowance: this.allowance, urgentAllowance: new Allowance(spacing) },
      transmit: (packet) => this.#own.next(packet),
      onAnswered: (peer, session, tos) => this.#onAnswered(peer, session, tos),
    });
    this.setPeers(options.peers ?? []);
  }

  /** @internal */
  get packets$(): Observable<PacketWithTos> {
    return this.#own;
  }

  /** @internal The handles with which a handshake is under way. */
  get calling(): Address[] {
    return [...this.#handshakes.calls].map(({ handle }) => handle);
  }

  /** Replaces the list. The sessions of a peer that is no longer on it are erased at once. */
  setPeers(peers: readonly ListedPeer[]): void {
    this.replacePeers(peers);
  }

  /** @internal */
  replacePeers(peers: readonly ListedPeer[]): { added: Peer[]; removed: Peer[] } {
    const change = this.list.replace(this.#closed ? [] : peers, this.#scheduler.now());
    for (const peer of change.removed) {
      this.#sessions.remove(peer);
      this.#handshakes.forget(peer);
    }
    return change;
  }

  inward(address: Address, asGiven?: Address): Address {
    return this.list.book.inward(address, asGiven);
  }

  outward(address: Address): Address {
    return this.list.book.outward(address);
  }

  close(): void {
    this.#closed = true;
    this.setPeers([]);
    this.#handshakes.close();
  }

  /** @internal */
  sign(data: Uint8Array): Buffer {
    return sign(null, data, this.#keys.signing.secret);
  }

  /** @internal Whether a listed peer is, or might be, behind this handle. */
  canReach(handle: Address): boolean {
    if (this.list.byHandle(handle)) return true;
    return this.list.candidatesFor(handle).some(({ publicKey }) => publicKey !== this.publicKey);
  }

  /** @internal */
  hasSession(peer: Peer): boolean {
    return this.#sessions.current(peer)?.canSend(this.#lifetime.now()) ?? false;
  }

  /** @internal Whether a packet for this handle would leave at once. If not, a handshake is under way. */
  prepare(
    handle: Address,
    tos: number | undefined,
    { persist = true, urgent }: { persist?: boolean; urgent?: boolean } = {},
  ): boolean {
    const peer = this.list.byHandle(handle);
    if (peer && this.hasSession(peer)) return true;
    if (this.canReach(handle)) this.#handshakes.call(handle, tos, this.#scheduler.now(), persist, urgent);
    return false;
  }

  /** @internal */
  summon(peer: Peer, group: Address, tos: number | undefined): void {
    this.#handshakes.summon(peer, group, tos, this.#scheduler.now());
  }

  /** @internal Everyone hears a summons, so one that is not for us is no fault. */
  answerSummons({ data, address }: Datagram): void {
    const reason = this.#handshakes.receive(data, address);
    this.#reject(reason === 'unauthentic' ? 'misdirected' : reason, address);
  }

  /** @internal */
  seal(packet: PacketWithTos): PacketWithTos | undefined {
    const now = this.#scheduler.now();
    const { address: handle, tos } = packet;
    const peer = this.list.byHandle(handle);
    const session = peer && this.#sessions.current(peer);
    const life = this.#lifetime.now();
    if (!peer || !session?.canSend(life)) {
      if (!this.canReach(handle)) return undefined;
      // Held first: on a synchronous link, the answer comes before `call` returns.
      this.#handshakes.calls.hold(this.#handshakes.calls.to(handle, now), packet, now);
      this.#handshakes.call(handle, tos, now, true);
      return undefined;
    }
    const data = session.seal(packet.data);
    if (packet.data.length <= PROBE_SIZE) {
      for (const address of peer.route!.fallbacks(now)) this.#own.next({ data, address, tos });
    }
    if (peer.silence.sent(packet.data.length, now, this.#retryAfter, this.#options.channelWait) || session.isDue(life))
      this.#handshakes.call(handle, tos, now, false);
    return { ...packet, data, address: peer.route!.current };
  }

  /** @internal */
  open({ data: packet, address: source }: Datagram): AuthenticPacket | undefined {
    const kind = packet[0] ?? SLOTS;
    if (kind === INITIATION || kind === RESPONSE) return this.#reject(this.#handshakes.receive(packet, source), source);
    if (kind >= SLOTS || packet.length < SESSION_OVERHEAD) return this.#reject('unauthentic', source);
    const counter = packet.readUIntBE(1, COUNTER_SIZE);
    for (const entry of this.#sessions.inSlot(kind)) {
      const data = entry.session.open(counter, packet);
      if (!data) continue;
      if (!entry.session.window.accept(counter)) return this.#reject('repeated', source);
      const { peer } = entry;
      this.#accept(entry, counter, source);
      // What `onSession` did may have removed the peer.
      if (counter === 0 || this.list.get(peer.publicKey) !== peer) return undefined;
      return { data, address: peer.route!.handle, publicKey: peer.publicKey };
    }
    return this.#reject('unauthentic', source);
  }

  #accept(entry: Entry, counter: number, source: Address): void {
    const { peer, session } = entry;
    const now = this.#scheduler.now();
    const route = peer.route ?? this.list.place(peer, source, now);
    this.#sessions.promote(entry);
    if (counter === session.window.newest) this.list.book.heard(route, source, now);
    if (counter > 0) peer.silence.heard(now);
    if (!entry.answered) return;
    this.#sessions.confirm(entry);
    if (counter === 0) peer.silence.shookHands();
    this.#onSession(peer, this.#handshakes.calls.end(route.handle, now));
  }

  /** The responder may not use the session until we have, so something must go at once. */
  #onAnswered(peer: Peer, session: Session, tos: number | undefined): void {
    const { handle, current } = peer.route!;
    const waiting = this.#handshakes.calls.end(handle, this.#scheduler.now());
    this.#onSession(peer, waiting);
    if (session.isUnused) this.#own.next({ data: session.confirmation(), address: current, tos });
  }

  #onSession(peer: Peer, waiting: PacketWithTos[]): void {
    for (const packet of waiting) {
      const sealed = this.seal(packet);
      if (sealed) this.#own.next(sealed);
    }
    this.#options.onSession?.(peer.publicKey, peer.route!.handle);
  }

  #reject(reason: RejectionReason | undefined, address: Address): undefined {
    if (reason) this.#options.onReject?.({ reason, address });
    return undefined;
  }
}

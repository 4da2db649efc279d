import { Subject, type MonoTypeOperatorFunction, type OperatorFunction } from 'rxjs';
import { refuse } from '../../../operators/core/checks.js';
import { formatAddress, type Address, type Datagram } from '../../../operators/core/datagram.js';
import type { RandomSource } from '../../../operators/core/random.js';
import type { SteadyClock } from '../../../operators/core/steady-clock.js';
import type { Failure } from '../../../operators/message/errors.js';
import type { Priority } from '../../../operators/message/message.js';
import { decrypt } from '../../../operators/security/decrypt.js';
import { encrypt } from '../../../operators/security/encrypt.js';
import type { NetworkKey } from '../../../operators/security/key-text.js';
import type { AuthenticPacket, Keyring } from '../../../operators/security/keyring.js';
import type { NetworkKeyring } from '../../../operators/security/network-keyring.js';
import { NoiseKeyring } from '../../../operators/security/noise-keyring.js';
import { INITIATION_SIZE } from '../../../operators/security/wire.js';
import type { FullCarrier } from '../../carriers/carrier.js';
import { rulesOf } from '../../carriers/rules-of.js';
import type { OutgoingPacket } from '../../carriers/packet-port.js';
import type { Settings } from '../../config/settings.js';
import { notKeyed, type Credentials } from '../../security/credentials.js';
import { UnknownPeerError } from '../../security/errors.js';
import { Identities } from '../../security/identities.js';
import { RejectionLog, type AuthenticationEvent, type SecurityStats } from '../../security/rejection-log.js';
import { SenderKeyring } from '../../security/sender-keyring.js';
import { cipherOf, networkKeyringFor } from '../../security/socket-keyring.js';
import { SplitKeyring } from '../../security/split-keyring.js';
import { Destinations } from '../../carriers/destinations.js';

export interface ProtectionHost {
  carrier: FullCarrier;
  /** Where the socket is bound. */
  address: Address;
  settings: Settings;
  scheduler: SteadyClock;
  random: RandomSource;
  rekeyAfter: number | undefined;
  events: { emit(event: AuthenticationEvent): void };
}

/** Bytes of a handshake's two packets, with IPv6 headers. */
const HANDSHAKE_BYTES = 261;
/** A group's packet that has waited this long for a handshake is stale, and has been taken for lost. */
const HOLD_TIME = 20_000;
/** Under a long delay a handshake is repeated before its answer is due, so that a few losses fit in a deadline. */
const LONGEST_RETRY = 30_000;

/**
 * What stands between a socket's protocol and its carrier when it has a key or an identity. The protocol knows each
 * peer by a handle, which stays the same when the peer moves; users and groups see the address that it is at.
 */
export class Protection {
  /** The most bytes that `encrypt` adds to a packet. */
  readonly overhead: number;
  readonly encrypt: MonoTypeOperatorFunction<OutgoingPacket>;
  /** Subscribed once, to all of the socket's ports together. */
  readonly decrypt: OperatorFunction<Datagram, AuthenticPacket>;
  readonly identities: Identities | undefined;
  /** Whether there is a network key, which a silent member needs. */
  readonly keyed: boolean;
  /** Handles for which a session has just been made. */
  readonly ready$ = new Subject<Address>();
  /** Handles whose messages must fail. */
  readonly drops$ = new Subject<{ address: Address; error: Failure }>();

  readonly #keyring: Keyring;
  readonly #network: NetworkKeyring | undefined;
  readonly #sessions: NoiseKeyring | undefined;
  readonly #senderKeys: SenderKeyring | undefined;
  readonly #log: RejectionLog;

  /** Nothing for a socket that has neither a key nor an identity. */
  static async open(credentials: Credentials, host: ProtectionHost): Promise<Protection | undefined> {
    if (credentials.keys === undefined && credentials.identity === undefined) return undefined;
    const protection = new Protection(credentials, host);
    await protection.identities?.setPeers(credentials.peers);
    return protection;
  }

  private constructor({ keys, identity }: Credentials, host: ProtectionHost) {
    const log = (this.#log = new RejectionLog(host.scheduler, (event) => host.events.emit(event)));
    const sessions = identity === undefined ? undefined : this.#openSessions(identity, host);
    const use = { purpose: 'message', followPeers: !sessions, sender: sessions?.self.fingerprint };
    const network = keys && networkKeyringFor(keys, { ...host, log }, use);
    this.#network = network;
    this.#sessions = sessions;
    const { scheduler, carrier, settings } = host;
    const senderKeys = { scheduler, cipher: cipherOf(carrier), retryAfter: retryTimeOf(settings), onReject: log.add };
    this.#senderKeys = sessions && !network ? new SenderKeyring(sessions, senderKeys) : undefined;
    this.#keyring = sessions && network ? new SplitKeyring(sessions, network) : (this.#senderKeys ?? network)!;
    this.overhead = this.#keyring.overhead;
    this.encrypt = encrypt(this.#keyring);
    this.decrypt = decrypt(this.#keyring);
    this.keyed = network !== undefined;
    this.identities =
      sessions &&
      new Identities(sessions, {
        resolve: resolverFor(host),
        onRemoved: (address) => {
          const error: Failure = (maybe) => new UnknownPeerError('the peer was removed from the list', maybe);
          this.drops$.next({ address, error });
        },
      });
    this.identities?.changes$.subscribe(({ added, removed }) => {
      if (removed.length > 0) this.#senderKeys?.revoke();
      for (const publicKey of added) this.#senderKeys?.offerTo(publicKey);
      this.#dropHopeless();
    });
  }

  get stats(): SecurityStats {
    return this.#log.stats;
  }

  setKey(key: NetworkKey | readonly NetworkKey[]): void {
    if (!this.#network) throw notKeyed();
    this.#network.setKey(key);
  }

  inward(address: Address, asGiven?: Address): Address {
    return this.#keyring.inward(address, asGiven);
  }

  /** What names a peer by its handle, as users see it: with the peer's present address, and its key if it has one. */
  present<T extends { address: Address }>(item: T): T {
    const publicKey = this.#sessions?.list.byHandle(item.address)?.publicKey;
    return { ...item, address: this.#keyring.outward(item.address), ...(publicKey && { publicKey }) };
  }

  /** As `inward`, but it throws if no listed peer can be there. */
  handleFor(address: Address, asGiven: Address): Address {
    const handle = this.inward(address, asGiven);
    if (this.#sessions?.canReach(handle) !== false) return handle;
    throw nobodyAt(address)(false);
  }

  /** Whether packets can leave for this handle. If not, a handshake is under way, and `ready$` tells of its end. */
  prepare(handle: Address, tos: number | undefined, priority?: Priority): boolean {
    return this.#sessions?.prepare(handle, tos, { urgent: priority === 'urgent' }) ?? true;
  }

  close(): void {
    this.#keyring.close();
  }

  /** Fails what waits at an address where we were guessing, once nobody is left who could be there. */
  #dropHopeless(): void {
    for (const address of this.#sessions!.calling) {
      if (!this.#sessions!.canReach(address)) this.drops$.next({ address, error: nobodyAt(address) });
    }
  }

  #openSessions(identity: NonNullable<Credentials['identity']>, host: ProtectionHost): NoiseKeyring {
    const { carrier, settings, scheduler, random, rekeyAfter } = host;
    const { mtu } = settings;
    const least = INITIATION_SIZE + rulesOf(carrier).overhead(host.address[0]);
    if (mtu < least) refuse('mtu', `at least ${least} with an identity, whose handshake must fit one packet`, mtu);
    return new NoiseKeyring({
      identity,
      framing: rulesOf(carrier),
      rekeyAfter,
      retryAfter: retryTimeOf(settings),
      rate: settings.rate,
      rateIsCeiling: settings.rateCeiling !== undefined,
      holdFor: Math.max(HOLD_TIME, 3 * roundTripOf(settings)),
      scheduler,
      random,
      cipher: cipherOf(carrier),
      onReject: this.#log.add,
      onSession: (publicKey, handle) => {
        this.#senderKeys?.offerTo(publicKey);
        this.ready$.next(handle);
        this.#dropHopeless();
      },
    });
  }
}

function airTimeOf({ rate = Infinity }: Settings): number {
  return (HANDSHAKE_BYTES * 8000) / rate;
}

function roundTripOf(settings: Settings): number {
  return 2 * (settings.delay ?? 0) + airTimeOf(settings);
}

function retryTimeOf(settings: Settings): number {
  const wait = settings.delay ? 1.5 * roundTripOf(settings) + 100 : Math.max(2000, 1.5 * roundTripOf(settings));
  return settings.retransmissionDelay ?? Math.min(wait, LONGEST_RETRY + 1.5 * airTimeOf(settings));
}

function nobodyAt(address: Address): Failure {
  const problem = `no listed peer is at ${formatAddress(address)}: list its public key, with that address, in peers`;
  return (maybe) => new UnknownPeerError(problem, maybe);
}

/** One peers file may serve nodes of both IP families, so an address that this one cannot reach is no fault. */
function resolverFor({ carrier, address: bound, scheduler }: ProtectionHost): Destinations['resolve'] {
  const destinations = new Destinations(carrier, bound, scheduler);
  const rules = rulesOf(carrier);
  return (address) => {
    const host = rules.canonical(address[0]);
    return host !== undefined && !rules.canReach(bound[0], host) ? [host, address[1]] : destinations.resolve(address);
  };
}

import { Subject, type Observable, type SchedulerLike } from 'rxjs';
import { checkInteger, refuse } from '../core/checks.js';
import { monotonicScheduler } from '../core/clock.js';
import { sameAddress, type Address, type Datagram, type Framing } from '../core/datagram.js';
import { IP_FRAMING } from '../core/ip.js';
import { strayOptions, type OptionNames } from '../core/stray-options.js';
import { printOnce } from '../core/warning.js';
import { AddressBook, PROBE_SIZE, TAKEOVER_AFTER, type OnMove, type Route } from './address-book.js';
import { deriveKey, nodeCipher, type CipherFactory, type PacketCipher } from './cipher.js';
import { IncomingFlows, type IncomingFlow } from './incoming-flows.js';
import { parseNetworkKeys, type NetworkKey } from './key-text.js';
import type { Keyring, PacketWithTos, Rejection, RejectionReason } from './keyring.js';
import { markOf, OutgoingFlows } from './outgoing-flows.js';
import {
  COUNTER_SIZE,
  DESTINATION_MARK_OFFSET,
  FLOW_NAME_SIZE,
  isKeyed,
  KEYED_HEADER_SIZE,
  KEYED_MULTICAST,
  KEYED_TAG_SIZE,
  NETWORK_KEY_OVERHEAD,
  PACKETS_PER_KEY,
} from './wire.js';

export interface NetworkKeyOptions {
  /** One key, or up to 8. The first encrypts, and all are accepted. */
  key: NetworkKey | readonly NetworkKey[];
  /**
   * Keeps protocols that share a key apart: a packet is authentic only under the purpose that it was made for.
   * `DatagramSocket` has the default, `''`, and `MessageSocket` has `'message'`.
   */
  purpose?: string;
  /**
   * @internal For a protocol that keeps state for each peer. What is sent to a peer follows it to a new address, and
   * while a peer is heard, packets from its address that were made for another node are dropped.
   */
  followPeers?: boolean;
  /** @internal Whether the layer below vouches for addresses, so that each packet counts for the one it came from. */
  peersStay?: boolean;
  /** @internal Whether an address is this end's own. Without it, a packet of our own is never accepted back. */
  isOwnAddress?: (address: Address) => boolean;
  /** @internal Where a peer at this address could call us. What it made for any of those was not for another node. */
  callableFrom?: (source: Address) => Address[];
  onReject?: (rejection: Rejection) => void;
  scheduler?: SchedulerLike;
  /** @internal The fingerprint of our identity, which multicast packets then hint at. */
  sender?: Buffer;
  /** @internal */
  cipher?: CipherFactory;
  /** @internal */
  packetsPerKey?: number;
  /** @internal */
  maxFlows?: number;
  /** @internal */
  framing?: Framing;
  /** @internal */
  onMove?: OnMove;
}

const OPTIONS: OptionNames<NetworkKeyOptions> = {
  key: true,
  purpose: true,
  onReject: true,
  scheduler: true,
  followPeers: true,
  peersStay: true,
  isOwnAddress: true,
  callableFrom: true,
  sender: true,
  cipher: true,
  packetsPerKey: true,
  maxFlows: true,
  framing: true,
  onMove: true,
};

/** Returns our own copies of the keys. */
export function checkNetworkKeyOptions(options: NetworkKeyOptions): Buffer[] {
  strayOptions(options, OPTIONS).forEach(printOnce);
  const { key, purpose } = options;
  if (purpose !== undefined && typeof purpose !== 'string') refuse('purpose', 'text', purpose);
  return parseNetworkKeys(key);
}

/** What the flows that share a route have in common. A restart or a spent counter brings a new flow on the same route. */
interface Sender {
  mark: number;
  flows: number;
}

/** Protects packets with a key that all nodes hold. It needs no answer, so it works on one-way links and multicast. */
export class NetworkKeyring implements Keyring {
  readonly overhead = NETWORK_KEY_OVERHEAD;

  #keys: Buffer[];
  readonly #options: Omit<NetworkKeyOptions, 'key'>;
  readonly #scheduler: SchedulerLike;
  readonly #outgoing: OutgoingFlows;
  readonly #incoming: IncomingFlows;
  readonly #book: AddressBook;
  readonly #senders = new Map<Route, Sender>();
  readonly #copies = new Subject<PacketWithTos>();
  /** Until a peer has moved, every handle is its peer's address, and sending needs no look-up. */
  #anyMoved = false;

  constructor(given: NetworkKeyOptions) {
    this.#keys = checkNetworkKeyOptions(given);
    // Without the key, which `close` could not overwrite here.
    const options = { ...given, key: undefined };
    this.#options = options;
    this.#book = new AddressBook(options.onMove);
    this.#scheduler = options.scheduler ?? monotonicScheduler;
    const packetsPerKey = checkInteger('packetsPerKey', options.packetsPerKey ?? PACKETS_PER_KEY, 1, PACKETS_PER_KEY);
    const { framing = IP_FRAMING, sender } = options;
    this.#outgoing = new OutgoingFlows((name) => this.#cipherFor(this.#keys[0]!, name), packetsPerKey, framing, sender);
    this.#incoming = new IncomingFlows((flow) => this.#leaveRoute(flow), options.maxFlows);
  }

  /** @internal */
  get packets$(): Observable<PacketWithTos> {
    return this.#copies;
  }

  /** Replaces the keys at once. What has been seen stays seen. */
  setKey(key: NetworkKey | readonly NetworkKey[]): void {
    const keys = parseNetworkKeys(key);
    if (this.#keys.length > 0) this.#replaceKeys(keys);
  }

  inward(address: Address, asGiven?: Address): Address {
    return this.#anyMoved && this.#options.followPeers ? this.#book.inward(address, asGiven) : address;
  }

  outward(address: Address): Address {
    return this.#anyMoved ? this.#book.outward(address) : address;
  }

  close(): void {
    this.#replaceKeys([]);
  }

  /** @internal */
  seal(packet: PacketWithTos): PacketWithTos | undefined {
    if (this.#keys.length === 0) return undefined;
    const sealed = { ...packet, data: this.#outgoing.seal(packet.data, packet.address) };
    if (!this.#anyMoved || !this.#options.followPeers) return sealed;
    sealed.address = this.#book.outward(packet.address);
    const route = packet.data.length <= PROBE_SIZE ? this.#book.byHandle(packet.address) : undefined;
    for (const address of route?.fallbacks(this.#scheduler.now()) ?? []) this.#copies.next({ ...sealed, address });
    return sealed;
  }

  /** @internal */
  open({ data: packet, address: source }: Datagram): Datagram | undefined {
    if (packet.length < NETWORK_KEY_OVERHEAD || !isKeyed(packet)) return this.#reject('unauthentic', source);
    const counter = packet.readUIntBE(FLOW_NAME_SIZE, COUNTER_SIZE);
    const known = this.#incoming.find(packet);
    let cipher = known?.cipher;
    let data = cipher?.open(counter, packet, KEYED_HEADER_SIZE);
    if (!data) [cipher, data] = this.#tryEachKey(counter, packet) ?? [];
    if (!data) return this.#reject('unauthentic', source);

    const flow = known ?? this.#admit(packet, source);
    if (!flow) return undefined;
    if (!flow.window.accept(counter)) return this.#reject('repeated', source);
    if (flow.cipher !== cipher) flow.cipher?.erase();
    flow.cipher = cipher;
    if (!known && packet[0] !== KEYED_MULTICAST && !this.#options.peersStay) this.#joinRoute(flow, source);
    this.#incoming.use(flow);
    if (flow.route && counter === flow.window.newest) this.#follow(flow, flow.route, source);
    return { data, address: flow.route?.handle ?? source };
  }

  #cipherFor(key: Buffer, name: Buffer): PacketCipher {
    const { cipher = nodeCipher, purpose = '' } = this.#options;
    return cipher(deriveKey(key, 'tmw flow 1', name, purpose), KEYED_TAG_SIZE);
  }

  #tryEachKey(counter: number, packet: Buffer): [PacketCipher, Buffer] | undefined {
    for (const key of this.#keys) {
      const cipher = this.#cipherFor(key, packet.subarray(0, FLOW_NAME_SIZE));
      const data = cipher.open(counter, packet, KEYED_HEADER_SIZE);
      if (data) return [cipher, data];
      cipher.erase();
    }
    return undefined;
  }

  /** A new flow for an authentic packet, unless it was made by us or for another node. */
  #admit(packet: Buffer, source: Address): IncomingFlow | undefined {
    const mark = packet.readUInt16BE(DESTINATION_MARK_OFFSET);
    const ours = this.#outgoing.isOurs(packet);
    // The kernel loops our own multicast back, which is no fault to count.
    if (packet[0] === KEYED_MULTICAST) return ours ? undefined : this.#incoming.create(packet);
    if (ours && !(this.#options.isOwnAddress?.(source) && mark === markOf(source))) {
      return this.#reject('misdirected', source);
    }
    const route = this.#options.followPeers ? this.#book.at(source) : undefined;
    const isLive = route && this.#scheduler.now() - route.heardAt < TAKEOVER_AFTER;
    const isForUs =
      !isLive ||
      this.#senders.get(route)!.mark === mark ||
      this.#options.callableFrom?.(source).some((address) => markOf(address) === mark);
    return isForUs ? this.#incoming.create(packet) : this.#reject('misdirected', source);
  }

  #joinRoute(flow: IncomingFlow, source: Address): void {
    const route = this.#book.at(source) ?? this.#book.add(source, this.#scheduler.now());
    const flows = (this.#senders.get(route)?.flows ?? 0) + 1;
    this.#senders.set(route, { mark: flow.name.readUInt16BE(DESTINATION_MARK_OFFSET), flows });
    flow.route = route;
    flow.expected = this.#outgoing.has(route.handle);
  }

  #leaveRoute({ route }: IncomingFlow): void {
    if (!route || --this.#senders.get(route)!.flows > 0) return;
    this.#senders.delete(route);
    this.#book.remove(route);
  }

  #follow(flow: IncomingFlow, route: Route, source: Address): void {
    const now = this.#scheduler.now();
    if (route.claimed && sameAddress(route.current, source)) return this.#book.heard(route, source, now);
    this.#anyMoved = true;
    const awaited = this.#outgoing.has(source) && !this.#book.byHandle(source);
    if (awaited && (!flow.expected || now - route.heardAt >= TAKEOVER_AFTER)) {
      // We have been calling this address and this is its answer, whatever address the flow first came from.
      this.#leaveRoute(flow);
      this.#joinRoute(flow, source);
      this.#book.heard(flow.route!, source, now, false);
    } else this.#book.heard(route, source, now, !awaited);
  }

  #replaceKeys(keys: Buffer[]): void {
    for (const key of this.#keys) key.fill(0);
    this.#keys = keys;
    // Names and counters stay, so that a receiver's record of what it has seen carries over to the next key.
    for (const flow of [...this.#outgoing.all, ...this.#incoming.all]) {
      flow.cipher?.erase();
      flow.cipher = undefined;
    }
  }

  #reject(reason: RejectionReason, address: Address): undefined {
    this.#options.onReject?.({ reason, address });
    return undefined;
  }
}

import { Subject, type Observable } from 'rxjs';
import { BoundedMap } from '../../core/bounded.js';
import { formatAddress, type Address } from '../../core/datagram.js';
import { MAX_FORMER_MEMBERS, MAX_GROUP_SIZE } from '../limits.js';
import type { Peer } from './peer.js';

/** The other members, in a ring by id, and those that have gone. */
export class Roster implements Iterable<Peer> {
  readonly #changes = new Subject<Peer>();
  /** Each member that has come, gone or changed. Its `state` says which. */
  readonly changes$: Observable<Peer> = this.#changes.asObservable();

  readonly #present = new Map<number, Peer>();
  readonly #former = new BoundedMap<number, Peer>(MAX_FORMER_MEMBERS);
  readonly #byAddress = new Map<string, Peer>();
  #ring: readonly Peer[] = [];
  #sum: number;

  constructor(private readonly ownId: number) {
    this.#sum = ownId;
  }

  get size(): number {
    return this.#present.size;
  }

  get full(): boolean {
    return this.size >= MAX_GROUP_SIZE - 1;
  }

  /** Equal at two members that have the same group. Ids are random, so their XOR is as good as a hash. */
  get digest(): number {
    return (this.#sum ^ (this.#sum >>> 16)) & 0xffff;
  }

  get smallestMtu(): number {
    return this.#ring.reduce((smallest, { mtu }) => Math.min(smallest, mtu), Infinity);
  }

  /** From the member after this one round to the member before it. */
  get ring(): readonly Peer[] {
    return this.#ring;
  }

  [Symbol.iterator](): Iterator<Peer> {
    return this.#present.values();
  }

  get(id: number): Peer | undefined {
    return this.#present.get(id);
  }

  /** A member that is present or remembered. */
  recall(id: number): Peer | undefined {
    return this.#present.get(id) ?? this.#former.get(id);
  }

  at(address: Address): Peer | undefined {
    return this.#byAddress.get(formatAddress(address));
  }

  /** Adds a member or moves it. One socket is in a group once, so another member at that address has restarted. */
  put(peer: Peer, address: Address): void {
    const replaced = this.at(address);
    if (replaced && replaced !== peer) this.remove(replaced, 'left');
    if (peer.state === 'present') this.#byAddress.delete(formatAddress(peer.address));
    else this.#toggle(peer);
    peer.state = 'present';
    peer.address = Object.freeze([address[0], address[1]]);
    this.#former.delete(peer.id);
    this.#present.set(peer.id, peer);
    this.#byAddress.set(formatAddress(address), peer);
    this.#changes.next(peer);
  }

  remove(peer: Peer, state: 'lost' | 'left'): void {
    if (peer.state !== 'present') return;
    peer.state = state;
    this.#toggle(peer);
    this.#present.delete(peer.id);
    this.#byAddress.delete(formatAddress(peer.address));
    this.#former.set(peer.id, peer);
    this.#changes.next(peer);
  }

  /** Puts a member in the ring and the digest, or takes it out. */
  #toggle(peer: Peer): void {
    const distance = ({ id }: Peer): number => (id - this.ownId) >>> 0;
    const place = this.#ring.findLastIndex((other) => distance(other) < distance(peer)) + 1;
    this.#ring = this.#ring[place] === peer ? this.#ring.toSpliced(place, 1) : this.#ring.toSpliced(place, 0, peer);
    this.#sum ^= peer.id;
  }
}

import { Subject } from 'rxjs';
import type { Address } from '../../operators/core/datagram.js';
import { InvalidArgumentError } from '../../operators/core/errors.js';
import type { NoiseKeyring } from '../../operators/security/noise-keyring.js';
import { checkPeers, fingerprintOf, type ListedPeer, type Peer } from '../../operators/security/peer-list.js';

/** Keeps these signatures apart from any other use of the key. */
const SIGNATURE_CONTEXT = Buffer.from('tmw signature 1\0');

export interface IdentitiesHost {
  /** Spells an address as those of incoming packets are spelt. It answers at once unless it has a name to look up. */
  resolve(address: Address): Address | Promise<Address>;
  /** A peer that had this handle is no longer listed. */
  onRemoved(handle: Address): void;
}

/** A socket's own identity and its list of peers, as its user and its groups see them. */
export class Identities {
  readonly publicKey: string;
  readonly changes$ = new Subject<{ added: string[]; removed: string[] }>();

  readonly #ring: NoiseKeyring;
  readonly #host: IdentitiesHost;
  /** The entries that wait for a name to be looked up. A later call about the same key overrules one. */
  readonly #pending = new Map<string, ListedPeer>();

  constructor(ring: NoiseKeyring, host: IdentitiesHost) {
    this.#ring = ring;
    this.#host = host;
    this.publicKey = ring.publicKey;
  }

  /** Each listed peer, with the address that it is at now if that is known. */
  get peers(): ListedPeer[] {
    return [...this.#ring.list].map(({ publicKey, route }) =>
      route ? { publicKey, address: this.#ring.outward(route.handle) } : { publicKey },
    );
  }

  /** Peers are removed before this returns. The rest waits only if there are names to look up. */
  async setPeers(list: readonly ListedPeer[]): Promise<void> {
    const wanted = checkPeers(list);
    const entries = [...wanted.values()].map(entryOf);
    this.#pending.clear();
    this.#apply(this.#entries.filter(({ publicKey }) => wanted.has(publicKey)));
    await this.#add(entries);
  }

  async addPeer(peer: ListedPeer): Promise<void> {
    await this.#add([...checkPeers([peer]).values()].map(entryOf));
  }

  removePeer(publicKey: string): Promise<void> {
    const [removed] = checkPeers([{ publicKey }]).keys();
    this.#pending.delete(removed!);
    this.#apply(this.#entries.filter((other) => other.publicKey !== removed));
    return Promise.resolve();
  }

  isListed(publicKey: string): boolean {
    return this.#ring.list.get(publicKey) !== undefined;
  }

  /** Ed25519. */
  sign(data: Uint8Array): Buffer {
    return this.#ring.sign(Buffer.concat([SIGNATURE_CONTEXT, data]));
  }

  /** False for a key that is neither listed nor ours. */
  verify(publicKey: string, data: Uint8Array, signature: Uint8Array): boolean {
    const signer = publicKey === this.publicKey ? this.#ring.self : this.#ring.list.get(publicKey);
    return signer?.verify(Buffer.concat([SIGNATURE_CONTEXT, data]), signature) ?? false;
  }

  fingerprintOf(publicKey: string): Buffer {
    return this.#ring.list.get(publicKey)?.fingerprint ?? fingerprintOf(publicKey);
  }

  findByFingerprint(fingerprint: Uint8Array): string | undefined {
    const { self, list } = this.#ring;
    return (self.fingerprint.equals(fingerprint) ? self : list.byFingerprint(fingerprint))?.publicKey;
  }

  /** A hint of where a listed peer is, so that it is tried there first. It counts only until the peer has an address. */
  expect(publicKey: string, address: Address): void {
    const peer = this.#ring.list.get(publicKey);
    if (peer) peer.expectedAt = [address[0], address[1]];
  }

  get #entries(): ListedPeer[] {
    return [...this.#ring.list].map(entryOf);
  }

  /** Lists all of these or, if a name cannot be found, none. */
  async #add(entries: readonly ListedPeer[]): Promise<void> {
    const isWanted = (entry: ListedPeer): boolean => this.#pending.get(entry.publicKey) === entry;
    for (const entry of entries) this.#pending.set(entry.publicKey, entry);
    try {
      const found = entries.map(({ address }) => address && this.#host.resolve(address));
      const waits = found.some((address) => address instanceof Promise);
      const addresses = waits ? await Promise.all(found.map(async (it) => it)) : (found as (Address | undefined)[]);
      const list = new Map(this.#entries.map((entry) => [entry.publicKey, entry]));
      entries.forEach((entry, index) => {
        if (isWanted(entry)) list.set(entry.publicKey, { ...entry, address: addresses[index] });
      });
      this.#apply([...list.values()]);
    } finally {
      for (const entry of entries) if (isWanted(entry)) this.#pending.delete(entry.publicKey);
    }
  }

  #apply(list: readonly ListedPeer[]): void {
    const { added, removed } = this.#ring.replacePeers(list);
    for (const { route } of removed) if (route) this.#host.onRemoved(route.handle);
    const keysOf = (peers: Peer[]): string[] => peers.map(({ publicKey }) => publicKey);
    if (added.length + removed.length > 0) this.changes$.next({ added: keysOf(added), removed: keysOf(removed) });
  }
}

function entryOf({ publicKey, listedAddress }: Peer): ListedPeer {
  return { publicKey, address: listedAddress };
}

export function noIdentity(): InvalidArgumentError {
  return new InvalidArgumentError('a list of peers needs a socket that was opened with an identity');
}

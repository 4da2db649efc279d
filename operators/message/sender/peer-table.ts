import { formatAddress, sameAddress, type Address } from '../../core/datagram.js';

const MAX_FORWARDS = 1024;
/** As long as a receiver remembers a silent sender. */
const FORWARD_FOR = 600_000;

/**
 * A sender's peers by address. A peer that has moved is found by its old address too, so that a reply reaches it and
 * keeps its place behind earlier messages, until another is heard there.
 */
export class PeerTable<Entry> {
  readonly #keys = new Map<Entry, string[]>();
  readonly #byAddress = new Map<string, Entry>();
  readonly #forwards = new Map<string, { to: Address; until: number }>();
  #recent: { address: Address; entry: Entry } | undefined;

  get size(): number {
    return this.#keys.size;
  }

  [Symbol.iterator](): IterableIterator<Entry> {
    return this.#keys.keys();
  }

  find(address: Address): Entry | undefined {
    if (this.#recent && sameAddress(this.#recent.address, address)) return this.#recent.entry;
    const entry = this.#byAddress.get(formatAddress(address));
    this.#recent = entry && { address: [address[0], address[1]], entry };
    return entry;
  }

  first(matches: (entry: Entry) => boolean): Entry | undefined {
    for (const entry of this) if (matches(entry)) return entry;
    return undefined;
  }

  /** Where packets for a peer that has no entry must go. */
  whereIs(address: Address, now: number): Address {
    const forward = this.#forwards.get(formatAddress(address));
    return forward && now < forward.until ? forward.to : [address[0], address[1]];
  }

  /** Makes `address` lead to the entry, unless it leads to another. */
  add(address: Address, entry: Entry): void {
    const key = formatAddress(address);
    if (this.#byAddress.has(key)) return;
    this.#byAddress.set(key, entry);
    this.#keys.set(entry, [...(this.#keys.get(entry) ?? []), key]);
  }

  delete(entry: Entry): void {
    for (const key of this.#keys.get(entry) ?? []) this.#byAddress.delete(key);
    this.#keys.delete(entry);
    this.#recent = undefined;
  }

  moved(from: Address, to: Address, now: number): void {
    for (const forward of this.#forwards.values()) if (sameAddress(forward.to, from)) forward.to = to;
    if (this.#forwards.size >= MAX_FORWARDS) this.#vacate(this.#forwards.keys().next().value!);
    this.#forwards.set(formatAddress(from), { to, until: now + FORWARD_FOR });
  }

  /** Somebody is at this address now, whoever was before. */
  heardAt(address: Address): void {
    if (this.#forwards.size > 0) this.#vacate(formatAddress(address));
  }

  #vacate(key: string): void {
    const entry = this.#forwards.delete(key) ? this.#byAddress.get(key) : undefined;
    if (!entry) return;
    this.#byAddress.delete(key);
    this.#keys.set(
      entry,
      this.#keys.get(entry)!.filter((other) => other !== key),
    );
    this.#recent = undefined;
  }
}

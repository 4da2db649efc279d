import { formatAddress, sameAddress, viewOf, type Address, type Datagram } from '../core/datagram.js';
import { LinkedQueue } from '../core/linked-queue.js';
import { PartialDatagram } from './partial-datagram.js';
import { StorePool } from './store-pool.js';
import { HEADER_SIZE, MAX_DATAGRAM_SIZE, readHeader, type FragmentHeader, type ReceivedDatagram } from './wire.js';

/**
 * One packet is discarded when it is `truncated` (shorter than a header), `past-final` (numbered past its datagram's
 * final fragment) or a `duplicate`. A whole incomplete datagram is discarded for the other reasons.
 */
export type DiscardReason =
  | 'truncated'
  | 'past-final'
  | 'duplicate'
  | 'too-large'
  | 'contradicted'
  | 'timeout'
  | 'sender-limit'
  | 'total-limit'
  | 'ended';

export interface Discard {
  reason: DiscardReason;
  /** The sender. */
  address: Address;
  /** A truncated packet has none. */
  id?: number;
  fragments: number;
  /** Bytes of data. */
  bytes: number;
}

interface ReassemblyLimits {
  timeout: number;
  maxBytes: number;
  maxBytesPerSender: number;
}

/** What a sender's entry and its map take. */
const SENDER_COST = 384;
/** An overflow frees down to this share of its limit, so that the search for what to evict is rare. */
const LOW_WATER = 15 / 16;

interface Sender {
  readonly key: string;
  readonly address: Address;
  readonly entries: Map<number, Entry>;
  bytes: number;
}

class Entry extends PartialDatagram {
  previous: Entry | undefined;
  next: Entry | undefined;
  heardAt = 0;
  charged = 0;

  constructor(
    pool: StorePool,
    readonly sender: Sender,
    readonly id: number,
  ) {
    super(pool);
  }
}

/** The incomplete datagrams of all senders. It has no clock, and a fragment costs the same however many there are. */
export class ReassemblyTable {
  readonly #senders = new Map<string, Sender>();
  readonly #pool = new StorePool();
  /** Stays in the table even while it is empty, as the next fragment is most likely its own. */
  #latest: Sender | undefined;
  /** All incomplete datagrams, in the order of their latest fragments. */
  readonly #queue = new LinkedQueue<Entry>();
  #bytes = 0;

  constructor(
    private readonly limits: ReassemblyLimits,
    private readonly now: () => number,
    private readonly onDiscard: (discard: Discard) => void,
  ) {}

  /** The memory that incomplete datagrams keep alive. */
  get bytes(): number {
    return this.#bytes + SENDER_COST * this.#senders.size;
  }

  /** When `expire` next has work to do. */
  get deadline(): number {
    return this.#queue.first ? this.#queue.first.heardAt + this.limits.timeout : Infinity;
  }

  /** Returns the datagram that this packet completes, if any. */
  accept({ data, address }: Datagram): ReceivedDatagram | undefined {
    const header = readHeader(data);
    if (!header) return void this.onDiscard({ reason: 'truncated', address, fragments: 1, bytes: data.length });
    const { id } = header;
    const bytes = data.length - HEADER_SIZE;
    if (bytes > MAX_DATAGRAM_SIZE)
      return void this.onDiscard({ reason: 'too-large', address, id, fragments: 1, bytes });
    if (header.index > 0 || !header.final) return this.#add(header, data, address);

    const stale = this.#queue.first && this.#senders.get(formatAddress(address))?.entries.get(id);
    if (stale) this.#discard(stale, 'contradicted');
    const copy = Buffer.allocUnsafe(bytes);
    viewOf(data).copy(copy, 0, HEADER_SIZE);
    return { data: copy, address, id };
  }

  expire(): void {
    const now = this.now();
    while (this.deadline <= now) this.#discard(this.#queue.first!, 'timeout');
    this.#setLatest(undefined);
  }

  discardAll(): void {
    while (this.#queue.first) this.#discard(this.#queue.first, 'ended');
    this.#setLatest(undefined);
  }

  #add(header: FragmentHeader, packet: Buffer, address: Address): ReceivedDatagram | undefined {
    const { id } = header;
    const sender = this.#senderAt(address);
    let entry = sender.entries.get(id);
    if (!entry) {
      sender.entries.set(id, (entry = new Entry(this.#pool, sender, id)));
      this.#queue.add(entry);
    }

    const verdict = entry.add(header, packet);
    if (verdict === 'contradicted' || verdict === 'too-large') {
      this.#discard(entry, verdict);
      return verdict === 'contradicted' ? this.#add(header, packet, address) : undefined;
    }
    if (entry.whole) {
      const data = entry.join();
      this.#remove(entry);
      return { data, address, id };
    }
    if (verdict !== 'past-final') this.#touch(entry);
    if (verdict === 'stored') this.#charge(entry);
    else this.onDiscard({ reason: verdict, address, id, fragments: 1, bytes: packet.length - HEADER_SIZE });
    return undefined;
  }

  #senderAt(address: Address): Sender {
    if (this.#latest && sameAddress(this.#latest.address, address)) return this.#latest;
    const key = formatAddress(address);
    let sender = this.#senders.get(key);
    if (!sender) this.#senders.set(key, (sender = { key, address, entries: new Map(), bytes: 0 }));
    this.#setLatest(sender);
    return sender;
  }

  #setLatest(sender: Sender | undefined): void {
    if (this.#latest?.entries.size === 0) this.#senders.delete(this.#latest.key);
    this.#latest = sender;
  }

  #touch(entry: Entry): void {
    entry.heardAt = this.now();
    if (entry === this.#queue.last) return;
    this.#queue.remove(entry);
    this.#queue.add(entry);
  }

  #charge(entry: Entry): void {
    const { sender } = entry;
    const more = entry.cost - entry.charged;
    entry.charged += more;
    sender.bytes += more;
    this.#bytes += more;
    const { maxBytes, maxBytesPerSender } = this.limits;
    if (sender.bytes > maxBytesPerSender) {
      this.#evictFrom(sender, entry, sender.bytes - maxBytesPerSender * LOW_WATER, 'sender-limit');
      if (sender.bytes > maxBytesPerSender) this.#discard(entry, 'sender-limit');
    }
    if (this.bytes > maxBytes) this.#makeRoom(entry);
  }

  /** Those who hold more than the average pay, and the sender that caused the overflow pays first. */
  #makeRoom(arriving: Entry): void {
    const { maxBytes } = this.limits;
    const target = maxBytes * LOW_WATER;
    const average = (): number => this.#bytes / this.#senders.size;
    if (arriving.sender.bytes >= average())
      this.#evictFrom(arriving.sender, arriving, this.bytes - target, 'total-limit');
    while (this.bytes > maxBytes && this.#queue.first) {
      const share = average();
      for (let entry: Entry | undefined = this.#queue.first; entry && this.bytes > target;) {
        const next: Entry | undefined = entry.next;
        if (entry.sender.bytes >= share) this.#discard(entry, 'total-limit');
        entry = next;
      }
    }
  }

  /** Frees `bytes` of a sender's datagrams, the first begun first. */
  #evictFrom(sender: Sender, spared: Entry, bytes: number, reason: DiscardReason): void {
    const target = sender.bytes - bytes;
    for (const entry of sender.entries.values()) {
      if (sender.bytes <= target) return;
      if (entry !== spared) this.#discard(entry, reason);
    }
  }

  #discard(entry: Entry, reason: DiscardReason): void {
    if (!this.#remove(entry)) return;
    this.onDiscard({
      reason,
      address: entry.sender.address,
      id: entry.id,
      fragments: entry.fragments,
      bytes: entry.size,
    });
  }

  /** Returns false if it had gone already, as it may have if `onDiscard` feeds packets in. */
  #remove(entry: Entry): boolean {
    const { sender } = entry;
    if (!sender.entries.delete(entry.id)) return false;
    if (sender.entries.size === 0 && sender !== this.#latest) this.#senders.delete(sender.key);
    sender.bytes -= entry.charged;
    this.#bytes -= entry.charged;
    this.#queue.remove(entry);
    entry.release();
    return true;
  }
}

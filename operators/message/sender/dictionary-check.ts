import { BoundedMap, BoundedSet } from '../../core/bounded.js';
import { formatAddress, type Address } from '../../core/datagram.js';
import { dictionaryIdIn } from '../wire/envelope.js';
import { MAX_SPACING, type AckPacket, type DataPacket, type RefusalPacket } from '../wire/packet.js';
import type { SentPacket } from './ledger.js';
import type { PeerContext } from './peer-context.js';

const MAX_EARLY_REFUSALS = 256;

/**
 * Finds out whether one peer has our dictionary, at no cost if it has. A peer that has it says so in each
 * acknowledgement, and one that predates dictionaries shows by saying nothing that it has not.
 */
export class DictionaryCheck {
  /** Best-effort packets that named the dictionary. Nobody refuses those. */
  readonly #named = new BoundedSet<SentPacket>(2 * MAX_SPACING);
  readonly #early = new BoundedMap<number, RefusalPacket>(MAX_EARLY_REFUSALS);
  #isSuspect = false;

  constructor(private readonly peer: { readonly address: Address; readonly context: PeerContext }) {}

  allows(assured: boolean): boolean {
    return this.peer.context.mismatches.allows(this.#key, assured);
  }

  /** Follows a best-effort packet. After a mismatch it asks for an answer, as all are lost until one comes. */
  sent(packet: DataPacket, record: SentPacket): void {
    if (!packet.chunks.some((chunk) => dictionaryIdIn(chunk) !== undefined)) return;
    this.#named.add(record);
    packet.wantsAck ||= this.peer.context.mismatches.has(this.#key);
  }

  /** The peer could not read a message that needs the dictionary. */
  refused(service: number): void {
    // It says the same of a service that it does not run. Its next acknowledgement tells which it was.
    if (service > 0) this.#isSuspect = true;
    else this.#lacks();
  }

  /** Keeps a refusal until the session's token shows whose it is. Returns whether it is the first. */
  defer(refusal: RefusalPacket): boolean {
    return this.#early.set(refusal.id, refusal).size === 1;
  }

  /** Call it once the ledger has the acknowledgement. Returns the refusals that were kept. */
  acknowledged({ hasDictionary }: AckPacket): RefusalPacket[] {
    const hasNamed = this.#isSuspect || [...this.#named].some(({ state }) => state === 'arrived');
    if (hasDictionary) this.forget();
    else if (hasNamed) this.#lacks();
    if (hasDictionary || hasNamed) this.#named.clear();
    this.#isSuspect = false;
    const early = [...this.#early.values()];
    this.#early.clear();
    return early;
  }

  /** As when the peer has restarted, perhaps with other dictionaries. */
  forget(): void {
    this.peer.context.mismatches.forget(this.#key);
  }

  #lacks(): void {
    const { context, address } = this.peer;
    if (context.mismatches.note(this.#key)) context.onDictionaryMismatch(address);
  }

  get #key(): string {
    return formatAddress(this.peer.address);
  }
}

import { Subject } from 'rxjs';
import { formatAddress, sameAddress, type Address } from '../../../operators/core/datagram.js';
import type { PeerMove } from '../../../operators/message/message.js';

export type Move = Pick<PeerMove, 'from' | 'to'>;

const MAX_PEERS = 4096;

/** Notices moves that the message protocol never sees, because encryption knows a peer by one handle wherever it is. */
export class Whereabouts {
  readonly moves$ = new Subject<Move>();
  readonly #lastSeen = new Map<string, Address>();
  #source: Address | undefined;
  #lastSource: Address | undefined;

  constructor(private readonly locate: (handle: Address) => Address) {}

  /** A packet has come from this address, and is about to be decrypted. */
  arriving(source: Address): void {
    this.#source = source;
  }

  /** That packet was authentic. */
  heard(handle: Address): void {
    if (this.#lastSource && sameAddress(this.#source!, this.#lastSource)) return;
    const key = formatAddress(handle);
    const [from, to] = [this.#lastSeen.get(key), this.locate(handle)];
    this.#lastSource = to;
    if (from && sameAddress(from, to)) return;
    if (!from && this.#lastSeen.size >= MAX_PEERS) this.#lastSeen.delete(this.#lastSeen.keys().next().value!);
    this.#lastSeen.set(key, to);
    if (from) this.moves$.next({ from, to });
  }
}

import { BoundedMap } from '../../../../operators/core/bounded.js';
import { formatAddress, sameAddress, type Address } from '../../../../operators/core/datagram.js';
import type { Endpoint, Origin } from '../endpoints/endpoint.js';
import type { TransferRecord, Unreadable } from '../envelope.js';

/** So many ended transfers are remembered, so that their stragglers and duplicates are ignored. */
const REMEMBERED = 1024;
/** The addresses that are remembered of one transfer's sender. */
const MAX_ADDRESSES = 8;

export interface Known extends Origin {
  id: number;
  /** Where its latest record came from. */
  from: Address;
  /** One for each address that its sender has had. */
  keys: string[];
  bytes: number;
}

type Part = TransferRecord | Unreadable;

export function keyOf(id: number, from: Address): string {
  return `${id} ${formatAddress(from)}`;
}

/** A listener's transfers, open and ended, and which of them a record belongs to when senders change their addresses. */
export class TransferTable<Transfer extends Known> {
  readonly open = new Set<Transfer>();

  readonly #ended = new BoundedMap<string, { id: number; from: Address; problem: string }>(REMEMBERED);

  constructor(private readonly endpoint: Endpoint) {}

  /** The open transfer that a record belongs to, which from now on is at that address. */
  claim(part: Part, from: Address, origin: Origin): Transfer | undefined {
    const transfer = [...this.open].find((each) => this.#owns(each, part, from, origin));
    if (!transfer) return undefined;
    const key = keyOf(part.id, from);
    if (!transfer.keys.includes(key)) transfer.keys = [...transfer.keys, key].slice(-MAX_ADDRESSES);
    transfer.from = from;
    return transfer;
  }

  end(transfer: Transfer, problem: string): void {
    const { id, from, keys } = transfer;
    this.open.delete(transfer);
    for (const key of keys) this.#ended.set(key, { id, from, problem });
  }

  hasEnded(id: number, from: Address): boolean {
    return this.#ended.has(keyOf(id, from));
  }

  /** What was on its way when a transfer ended may come from its sender's next address. */
  hasEndedElsewhere(id: number, from: Address): boolean {
    return [...this.#ended.values()].some((ended) => ended.id === id && this.#hasMoved(ended.from, from));
  }

  /** The word in the receipt of an ended transfer, for a sender that may have had another address then. */
  receiptOf(id: number, from: Address): string | undefined {
    return (this.#ended.get(keyOf(id, from)) ?? [...this.#ended.values()].find((ended) => ended.id === id))?.problem;
  }

  forget(id: number, from: Address): void {
    this.#ended.delete(keyOf(id, from));
  }

  /**
   * From a new address, a record counts if the socket vouches for its sender. Datagrams and groups have no such word,
   * so there it must have the transfer's random id and be the very next piece. The hash then proves the whole.
   */
  #owns(transfer: Transfer, part: Part, from: Address, origin: Origin): boolean {
    if (transfer.id !== part.id || transfer.publicKey !== origin.publicKey) return false;
    if (transfer.keys.includes(keyOf(part.id, from))) return true;
    if (part.type === 'start' || this.endpoint.options.via === 'stream') return false;
    if (origin.publicKey !== undefined || this.#hasMoved(transfer.from, from)) return true;
    const at = part.type === 'data' ? part.offset : part.type === 'end' ? part.size : undefined;
    return (this.endpoint.options.via === 'datagram' || origin.toGroup === true) && at === transfer.bytes;
  }

  #hasMoved(earlier: Address, now: Address): boolean {
    return this.endpoint.movesOf?.(earlier).some((address) => sameAddress(address, now)) ?? false;
  }
}

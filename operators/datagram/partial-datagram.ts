import { NO_STORE, type StorePool } from './store-pool.js';
import { HEADER_SIZE, MAX_DATAGRAM_SIZE, type FragmentHeader } from './wire.js';

export type Verdict = 'stored' | 'duplicate' | 'past-final' | 'contradicted' | 'too-large';

/** What the objects around a store take, as measured on V8, and what each fragment adds to them. */
const BOOKKEEPING = 576;
const PER_FRAGMENT = 12;
/** Up to this size a store is taken with room to spare, so that a datagram of a few fragments never moves. */
const HEAD_START = 2048;

/** The fragments of one datagram, copied end to end in the order of their arrival. */
export class PartialDatagram {
  /** Bytes of data so far. */
  size = 0;
  fragments = 0;

  /** The data starts one header's length in. */
  #store = NO_STORE;
  /**
   * For each fragment, its index above bit 16 and below that where it ends in the data. Fragments that come in order and
   * with one size, as most do, need no list.
   */
  #pieces: number[] | undefined;
  #firstSize = 0;
  #highest = -1;
  #final = -1;

  constructor(private readonly pool: StorePool) {}

  get whole(): boolean {
    return this.#final >= 0 && this.fragments === this.#final + 1;
  }

  /** The memory that it keeps alive. */
  get cost(): number {
    return BOOKKEEPING + this.#store.length + PER_FRAGMENT * this.fragments;
  }

  /** Changes nothing unless the verdict is `'stored'`. */
  add({ index, final }: FragmentHeader, packet: Buffer): Verdict {
    if (index <= this.#highest) {
      const position = this.#list().findIndex((piece) => piece >> 16 === index);
      if (position >= 0) {
        const same = final === (index === this.#final) && this.#data(position).equals(packet.subarray(HEADER_SIZE));
        return same ? 'duplicate' : 'contradicted';
      }
      if (final) return 'contradicted';
    } else if (this.#final >= 0) {
      return final ? 'contradicted' : 'past-final';
    }

    const end = this.size + packet.length - HEADER_SIZE;
    if (end > MAX_DATAGRAM_SIZE) return 'too-large';
    if (HEADER_SIZE + end > this.#store.length) this.#grow(HEADER_SIZE + end);
    this.#append(packet);
    const regular = !this.#pieces && index === this.fragments && this.size === index * this.#firstSize;
    if (!regular) this.#list().push((index << 16) | end);
    if (this.fragments++ === 0) this.#firstSize = end;
    this.size = end;
    if (index > this.#highest) this.#highest = index;
    if (final) this.#final = index;
    return 'stored';
  }

  /** The data of a whole datagram, in a new buffer. */
  join(): Buffer {
    const data = Buffer.allocUnsafe(this.size);
    if (!this.#pieces) {
      this.#store.copy(data, 0, HEADER_SIZE, HEADER_SIZE + this.size);
      return data;
    }
    const positions = new Array<number>(this.#pieces.length);
    this.#pieces.forEach((piece, position) => (positions[piece >> 16] = position));
    let offset = 0;
    for (const position of positions) offset += this.#data(position).copy(data, offset);
    return data;
  }

  release(): void {
    this.pool.give(this.#store);
    this.#store = NO_STORE;
  }

  #list(): number[] {
    return (this.#pieces ??= Array.from({ length: this.fragments }, (_, index) => {
      const end = index === this.fragments - 1 ? this.size : (index + 1) * this.#firstSize;
      return (index << 16) | end;
    }));
  }

  #data(position: number): Buffer {
    const pieces = this.#list();
    const start = position === 0 ? 0 : pieces[position - 1]! & 0xffff;
    return this.#store.subarray(HEADER_SIZE + start, HEADER_SIZE + (pieces[position]! & 0xffff));
  }

  /** Copying part of a buffer allocates a view. So the packet is copied whole, and what its header covers is put back. */
  #append(packet: Buffer): void {
    const store = this.#store;
    const at = this.size;
    const covered = store.readInt32LE(at);
    const fifth = store[at + 4]!;
    store.set(packet, at);
    store.writeInt32LE(covered, at);
    store[at + 4] = fifth;
  }

  #grow(size: number): void {
    const larger = this.pool.take(Math.max(size, Math.min(4 * size, HEAD_START)));
    if (this.size > 0) larger.set(this.#store);
    this.pool.give(this.#store);
    this.#store = larger;
  }
}

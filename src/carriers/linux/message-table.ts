import { native } from './libc.js';

/** Where each field lies, in 32-bit words from the start of its `struct mmsghdr`. */
export const HEADER = { name: 0, nameLength: 2, iov: 4, iovCount: 6, control: 8, controlLength: 10, length: 14 };
const HEADER_WORDS = 16;

/** Behind the headers, each message has an `iovec`, a socket address and its control messages. */
const IOVEC_WORDS = 4;
const NAME_WORDS = 8;
/** Room for the most that comes at once: a segment size, and an IPv4 packet's destination in both families' forms. */
export const CONTROL_WORDS = 24;
const EXTRA_WORDS = IOVEC_WORDS + NAME_WORDS + CONTROL_WORDS;

/** Where each field lies in a `struct cmsghdr`, in words. */
export const CONTROL = { length: 0, level: 2, type: 3, value: 4 };

/** The words that a control message of this many bytes takes, with its padding. */
export function controlWords(length: number): number {
  return ((length + 7) >> 3) * 2;
}

/**
 * An array of `struct mmsghdr` with all that it points to, laid out by hand and reused for every call. Having koffi
 * convert the structures would cost more than the system call.
 */
export class MessageTable {
  readonly words: Uint32Array;
  /** The same memory as `words`. */
  readonly bytes: Buffer;
  readonly payloads: Buffer;
  /** What to pass to `sendmmsg` or `recvmmsg`. */
  readonly pointer: bigint;

  readonly #payloadsAt: number;

  constructor(
    readonly capacity: number,
    payloadBytes: number,
  ) {
    // Buffers of this size live outside the JavaScript heap, so they never move.
    this.bytes = Buffer.alloc(capacity * (HEADER_WORDS + EXTRA_WORDS) * 4);
    this.words = new Uint32Array(this.bytes.buffer);
    this.payloads = Buffer.allocUnsafeSlow(payloadBytes);
    this.pointer = native().koffi.address(this.bytes);
    this.#payloadsAt = Number(native().koffi.address(this.payloads));
    const base = Number(this.pointer);
    for (let slot = 0; slot < capacity; slot++) {
      const header = this.header(slot);
      this.#point(header + HEADER.name, base + this.name(slot) * 4);
      this.#point(header + HEADER.iov, base + this.#iovec(slot) * 4);
      this.#point(header + HEADER.control, base + this.control(slot) * 4);
      this.words[header + HEADER.iovCount] = 1;
    }
  }

  /** This and the next two give an index into `words`. */
  header(slot: number): number {
    return slot * HEADER_WORDS;
  }

  name(slot: number): number {
    return this.#iovec(slot) + IOVEC_WORDS;
  }

  control(slot: number): number {
    return this.name(slot) + NAME_WORDS;
  }

  /** Says which part of `payloads` a message has. */
  setPayload(slot: number, offset: number, length: number): void {
    const iovec = this.#iovec(slot);
    this.#point(iovec, this.#payloadsAt + offset);
    this.words[iovec + 2] = length;
  }

  #iovec(slot: number): number {
    return this.capacity * HEADER_WORDS + slot * EXTRA_WORDS;
  }

  #point(word: number, address: number): void {
    this.words[word] = address >>> 0;
    this.words[word + 1] = address / 2 ** 32;
  }
}

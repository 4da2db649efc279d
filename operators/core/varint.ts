import { windowOn } from './window-on.js';

/** Seven bytes of seven bits: every such number is exact in a double. */
const MAX_VARINT_SIZE = 7;

export function varintSize(value: number): number {
  let size = 1;
  for (let limit = 128; value >= limit; limit *= 128) size++;
  return size;
}

/** Writes an unsigned LEB128 number, and returns the offset after it. */
export function writeVarint(target: Uint8Array, offset: number, value: number): number {
  for (; value >= 128; value = Math.floor(value / 128)) target[offset++] = (value % 128) | 128;
  target[offset] = value;
  return offset + 1;
}

/** Reads fields in order. Past the end it gives zeros and sets `failed`, so that a decoder checks once. */
export class Reader {
  failed = false;
  #offset = 0;

  constructor(private readonly source: Buffer) {}

  get remaining(): number {
    return this.source.length - this.#offset;
  }

  /** A big-endian number of `size` bytes. */
  uint(size: number): number {
    if (size > this.remaining) return this.#fail();
    let value = 0;
    while (size-- > 0) value = value * 256 + this.source[this.#offset++]!;
    return value;
  }

  /** Takes only the shortest form of a number. */
  varint(): number {
    let value = 0;
    for (let size = 1, weight = 1; size <= MAX_VARINT_SIZE && this.remaining > 0; size++, weight *= 128) {
      const byte = this.source[this.#offset++]!;
      value += (byte & 127) * weight;
      if (byte < 128) return byte === 0 && size > 1 ? this.#fail() : value;
    }
    return this.#fail();
  }

  /** A view, not a copy. */
  bytes(size: number): Buffer {
    if (size > this.remaining) size = this.#fail();
    this.#offset += size;
    return windowOn(this.source.buffer, this.source.byteOffset + this.#offset - size, size);
  }

  #fail(): number {
    this.failed = true;
    this.#offset = this.source.length;
    return 0;
  }
}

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

/** Writes a header field by field, as `Reader` reads it. */
export class Writer {
  readonly #bytes: number[] = [];

  /** A big-endian number of `size` bytes. */
  uint(size: number, value: number): this {
    while (size-- > 0) this.#bytes.push(Math.floor(value / 256 ** size) % 256);
    return this;
  }

  varint(value: number): this {
    const field = new Uint8Array(varintSize(value));
    writeVarint(field, 0, value);
    return this.bytes(field);
  }

  bytes(field: Uint8Array): this {
    this.#bytes.push(...field);
    return this;
  }

  /** The fields, and then `payload`. */
  finish(payload?: Uint8Array): Buffer {
    const whole = Buffer.allocUnsafe(this.#bytes.length + (payload?.length ?? 0));
    whole.set(this.#bytes);
    if (payload) whole.set(payload, this.#bytes.length);
    return whole;
  }
}

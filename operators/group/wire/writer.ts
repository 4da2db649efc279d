import { varintSize, writeVarint } from '../../core/varint.js';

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

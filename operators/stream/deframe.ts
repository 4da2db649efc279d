import { concatMap, defer, tap, type OperatorFunction } from 'rxjs';
import { viewOf } from '../core/datagram.js';
import { MiddlewareError, TooLargeError } from '../core/errors.js';
import { checkMaxSize, type FrameOptions } from './frame.js';

/** A stream ended inside a frame, or is not made of frames. */
export class FramingError extends MiddlewareError {
  static override readonly name: string = 'FramingError';
  readonly code = 'ERR_FRAMING';
}

/** Five groups of seven bits hold the largest limit. */
const MAX_PREFIX_SIZE = 5;

/** Room is made for this much of a frame on the peer's word alone. The rest is made as the bytes come. */
const FIRST_ROOM = 64 * 1024;

/**
 * Turns the bytes that `frame` made back into its messages, however they were split or joined on the way. Each
 * message is a Buffer of its own. No later boundary can be found after a fault, so a frame over `maxSize` errors with
 * `TooLargeError`, and a stream that ends inside a frame with `FramingError`.
 *
 * ```
 * --2h--i5th--ere----|
 *      deframe()
 * ------hi----there--|
 * ```
 *
 * @example
 * stream.data$.pipe(deframe()).subscribe(show);
 */
export function deframe(options: FrameOptions = {}): OperatorFunction<Uint8Array, Buffer> {
  const maxSize = checkMaxSize(options);
  return (chunks$) =>
    defer(() => {
      const parser = new FrameParser(maxSize);
      return chunks$.pipe(
        concatMap((chunk) => parser.push(viewOf(chunk))),
        tap({ complete: () => parser.end() }),
      );
    });
}

class FrameParser {
  /** An unsigned LEB128, read a byte at a time, since a chunk may end anywhere. */
  #length = 0;
  #prefixSize = 0;
  /** Set once the length is complete. */
  #body: Buffer | undefined;
  #filled = 0;

  constructor(private readonly maxSize: number) {}

  *push(chunk: Buffer): Generator<Buffer> {
    let offset = 0;
    while (offset < chunk.length) {
      if (this.#body) offset += this.#fill(this.#body, chunk.subarray(offset));
      else this.#readLength(chunk[offset++]!);
      if (this.#body && this.#filled === this.#length) {
        const message = this.#body;
        this.#body = undefined;
        this.#filled = this.#length = this.#prefixSize = 0;
        yield message;
      }
    }
  }

  end(): void {
    if (this.#prefixSize === 0) return;
    const place = this.#body ? `after ${this.#filled} of a frame's ${this.#length} bytes` : "in a frame's length";
    throw new FramingError(`the stream ended ${place}`);
  }

  #readLength(byte: number): void {
    this.#length += (byte & 0x7f) * 2 ** (7 * this.#prefixSize++);
    if (byte >= 0x80) {
      if (this.#prefixSize < MAX_PREFIX_SIZE) return;
      throw new FramingError(`a frame's length runs past ${MAX_PREFIX_SIZE} bytes: does the sender use frame()?`);
    }
    if (this.#length > this.maxSize) throw new TooLargeError('a frame', this.#length, this.maxSize);
    this.#body = Buffer.allocUnsafe(Math.min(this.#length, FIRST_ROOM));
  }

  /** Copies what belongs to the frame, so that no chunk is kept alive, and returns how much that was. */
  #fill(body: Buffer, bytes: Buffer): number {
    const size = this.#length;
    const needed = Math.min(size, this.#filled + bytes.length);
    if (needed > body.length) {
      const larger = Buffer.allocUnsafe(Math.min(size, Math.max(needed, body.length * 2)));
      body.copy(larger, 0, 0, this.#filled);
      this.#body = body = larger;
    }
    const copied = bytes.copy(body, this.#filled, 0, needed - this.#filled);
    this.#filled = needed;
    return copied;
  }
}

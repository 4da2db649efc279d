import { checkInteger, checkOptionsObject } from '../core/checks.js';

/** The default limit on one frame: 16 MiB. */
export const DEFAULT_MAX_FRAME_SIZE = 16 * 2 ** 20;

/** Five groups of seven bits hold the largest limit. */
export const MAX_PREFIX_SIZE = 5;

export interface FrameOptions {
  /** The largest frame in bytes, up to 1 GiB. The default is 16 MiB. */
  maxSize?: number;
}

export function checkMaxSize(options: FrameOptions): number {
  checkOptionsObject(options);
  const { maxSize = DEFAULT_MAX_FRAME_SIZE } = options;
  return checkInteger('maxSize', maxSize, 0, 2 ** 30);
}

/** A length as an unsigned LEB128: seven bits a byte, lowest first, with the top bit set on all but the last. */
export function encodeLength(length: number): Uint8Array {
  const bytes: number[] = [];
  for (; length >= 0x80; length >>>= 7) bytes.push((length & 0x7f) | 0x80);
  return Uint8Array.of(...bytes, length);
}

/** Reads such a length a byte at a time, since a chunk may end anywhere. */
export class LengthDecoder {
  value = 0;
  bytesRead = 0;

  /** Returns whether the length is complete. */
  push(byte: number): boolean {
    this.value += (byte & 0x7f) * 2 ** (7 * this.bytesRead++);
    return byte < 0x80;
  }

  reset(): void {
    this.value = this.bytesRead = 0;
  }
}

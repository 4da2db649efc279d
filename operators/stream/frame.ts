import { map, type OperatorFunction } from 'rxjs';
import { checkInteger, checkOptionsObject } from '../core/checks.js';
import { viewOf, type Payload } from '../core/datagram.js';
import { TooLargeError } from '../core/errors.js';
import { varintSize, writeVarint } from '../core/varint.js';

export interface FrameOptions {
  /** The largest frame in bytes, up to 1 GiB. The default is 16 MiB. */
  maxSize?: number;
}

export function checkMaxSize(options: FrameOptions): number {
  checkOptionsObject(options);
  const { maxSize = 16 * 2 ** 20 } = options;
  return checkInteger('maxSize', maxSize, 0, 2 ** 30);
}

/**
 * Puts its length in front of each message, so that `deframe` can find it again in a stream of bytes. That costs one
 * byte up to 127 bytes, two up to 16,383 and three below 2 MiB. A message over `maxSize` errors with `TooLargeError`.
 *
 * ```
 * --hi----there---|
 *      frame()
 * --2hi---5there--|
 * ```
 *
 * @example
 * pictures$.pipe(frame(), concatMap((bytes) => stream.write(bytes))).subscribe();
 */
export function frame(options: FrameOptions = {}): OperatorFunction<Payload, Buffer> {
  const maxSize = checkMaxSize(options);
  return map((message) => {
    const data = viewOf(message);
    if (data.length > maxSize) throw new TooLargeError('a frame', data.length, maxSize);
    const framed = Buffer.allocUnsafe(varintSize(data.length) + data.length);
    framed.set(data, writeVarint(framed, 0, data.length));
    return framed;
  });
}

import { checkInteger, checkOptionsObject } from '../core/checks.js';

export interface FrameOptions {
  /** The largest frame in bytes, up to 1 GiB. The default is 16 MiB. */
  maxSize?: number;
}

export function checkMaxSize(options: FrameOptions): number {
  checkOptionsObject(options);
  const { maxSize = 16 * 2 ** 20 } = options;
  return checkInteger('maxSize', maxSize, 0, 2 ** 30);
}

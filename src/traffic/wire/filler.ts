import { createCipheriv } from 'node:crypto';

/** Returns a new buffer of that many bytes. */
export type Filler = (size: number) => Buffer;

/** Repeatable noise from a 32-byte seed. A modem that compresses would make zeros look faster than the link is. */
export function noise(seed: Buffer): Filler {
  const stream = createCipheriv('aes-256-ctr', seed, Buffer.alloc(16));
  return (size) => stream.update(Buffer.alloc(size));
}

/** Cheaper noise, for sizes up to 64 KiB. It repeats only further back than a modem's compressor looks. */
export function loopedNoise(): Filler {
  const loop = noise(Buffer.alloc(32))(2 ** 20);
  let offset = 0;
  return (size) => {
    if (offset + size > loop.length) offset = 0;
    return Buffer.from(loop.subarray(offset, (offset += size)));
  };
}

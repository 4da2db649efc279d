import { createCipheriv, createDecipheriv, createHmac } from 'node:crypto';

export const KEY_SIZE = 32;
export const TAG_SIZE = 16;
export const NONCE_SIZE = 12;

/** AES-256-GCM under one key, with no associated data. The nonce is the counter, as a 96-bit big-endian number. */
export interface PacketCipher {
  /** A new packet: `headerSize` bytes that the caller must fill, the ciphertext, and the tag. */
  seal(counter: number, plaintext: Buffer, headerSize: number): Buffer;
  /** The plaintext of a packet that is long enough for its header and tag, or `undefined` if it is not authentic. */
  open(counter: number, packet: Buffer, headerSize: number): Buffer | undefined;
  /** Overwrites the key. The cipher must not be used afterwards. */
  erase(): void;
}

/** Takes ownership of `key`, which must never be used with another size of tag. The default is `TAG_SIZE`. */
export type CipherFactory = (key: Buffer, tagSize?: number) => PacketCipher;

function nonceOf(counter: number): Buffer {
  const nonce = Buffer.alloc(NONCE_SIZE);
  nonce.writeUInt32BE(counter, NONCE_SIZE - 4);
  return nonce;
}

/** The ciphertext, then the tag. */
export function gcmSeal(
  key: Buffer,
  counter: number,
  plaintext: Buffer,
  associated?: Buffer,
  tagSize = TAG_SIZE,
): [Buffer, Buffer] {
  const cipher = createCipheriv('aes-256-gcm', key, nonceOf(counter), { authTagLength: tagSize });
  if (associated) cipher.setAAD(associated);
  const ciphertext = cipher.update(plaintext);
  cipher.final();
  return [ciphertext, cipher.getAuthTag()];
}

export function gcmOpen(
  key: Buffer,
  counter: number,
  sealed: Buffer,
  associated?: Buffer,
  tagSize = TAG_SIZE,
): Buffer | undefined {
  if (sealed.length < tagSize) return undefined;
  const decipher = createDecipheriv('aes-256-gcm', key, nonceOf(counter), { authTagLength: tagSize });
  if (associated) decipher.setAAD(associated);
  decipher.setAuthTag(sealed.subarray(-tagSize));
  const plaintext = decipher.update(sealed.subarray(0, -tagSize));
  try {
    decipher.final();
    return plaintext;
  } catch {
    return undefined;
  }
}

/** An implementation of the cipher, to which each call gives the key. */
export interface Gcm {
  seal(key: Buffer, counter: number, plaintext: Buffer, headerSize: number, tagSize: number): Buffer;
  open(key: Buffer, counter: number, packet: Buffer, headerSize: number, tagSize: number): Buffer | undefined;
  /** Drops whatever it has kept of the key. */
  forget?(key: Buffer): void;
}

export function cipherFactory(gcm: Gcm): CipherFactory {
  return (key, tagSize = TAG_SIZE) => {
    // An erased key is all zeros, which anyone could use.
    let erased = false;
    return {
      seal(counter, plaintext, headerSize) {
        if (erased) throw new Error('the key has been erased');
        return gcm.seal(key, counter, plaintext, headerSize, tagSize);
      },
      open: (counter, packet, headerSize) => (erased ? undefined : gcm.open(key, counter, packet, headerSize, tagSize)),
      erase() {
        erased = true;
        gcm.forget?.(key);
        key.fill(0);
      },
    };
  };
}

/** The cipher through `node:crypto`, which runs anywhere. */
export const nodeCipher = cipherFactory({
  seal: (key, counter, plaintext, headerSize, tagSize) =>
    Buffer.concat([Buffer.allocUnsafe(headerSize), ...gcmSeal(key, counter, plaintext, undefined, tagSize)]),
  open: (key, counter, packet, headerSize, tagSize) =>
    gcmOpen(key, counter, packet.subarray(headerSize), undefined, tagSize),
});

export function hmac(key: Buffer, ...parts: (Buffer | string)[]): Buffer {
  const mac = createHmac('sha256', key);
  for (const part of parts) mac.update(part);
  return mac.digest();
}

const FIRST_BLOCK = Buffer.of(1);

/** 32 bytes of HKDF-Expand with SHA-256. A key that is already uniformly random needs no Extract (RFC 5869, 3.3). */
export function deriveKey(key: Buffer, ...info: (Buffer | string)[]): Buffer {
  return hmac(key, ...info, FIRST_BLOCK);
}

/** A copy in memory of its own. Node's shared pool would show a secret through any other small buffer's `.buffer`. */
export function secretCopy(...parts: Uint8Array[]): Buffer {
  const copy = Buffer.alloc(parts.reduce((size, part) => size + part.length, 0));
  let offset = 0;
  for (const part of parts) {
    copy.set(part, offset);
    offset += part.length;
  }
  return copy;
}

import { createPrivateKey, createPublicKey, diffieHellman, randomBytes, type KeyObject } from 'node:crypto';
import { KEY_SIZE, secretCopy } from './cipher.js';

export interface KeyPair {
  readonly secret: KeyObject;
  readonly publicBytes: Buffer;
}

type Curve = 'X25519' | 'Ed25519';

/** What RFC 8410 puts in front of a raw secret key. `node:crypto` takes no bare one. */
const PKCS8_PREFIX = { X25519: '302e020100300506032b656e04220420', Ed25519: '302e020100300506032b657004220420' };

export function keyPairOf(curve: Curve, secretBytes: Buffer = randomBytes(KEY_SIZE)): KeyPair {
  const der = secretCopy(Buffer.from(PKCS8_PREFIX[curve], 'hex'), secretBytes);
  const secret = createPrivateKey({ key: der, format: 'der', type: 'pkcs8' });
  der.fill(0);
  secretBytes.fill(0);
  return { secret, publicBytes: Buffer.from(createPublicKey(secret).export({ format: 'jwk' }).x!, 'base64url') };
}

export function publicKeyObject(curve: Curve, bytes: Buffer): KeyObject {
  return createPublicKey({ key: { kty: 'OKP', crv: curve, x: bytes.toString('base64url') }, format: 'jwk' });
}

/** X25519, or `undefined` for a point of small order, which OpenSSL refuses. */
export function agree(ours: KeyPair, theirs: Buffer): Buffer | undefined {
  try {
    return diffieHellman({ privateKey: ours.secret, publicKey: publicKeyObject('X25519', theirs) });
  } catch {
    return undefined;
  }
}

import { randomBytes } from 'node:crypto';
import { inspect } from 'node:util';
import { InvalidArgumentError } from '../core/errors.js';
import { deriveKey, KEY_SIZE } from './cipher.js';
import { keyPairOf, type KeyPair } from './curves.js';
import { formatKey, parseKey } from './key-text.js';

export interface Identity {
  /** Give this to the peers that should hear you. */
  readonly publicKey: string;
  readonly secretKey: string;
}

/** One secret yields two independent pairs, so that no key serves both to agree and to sign. */
export interface IdentityKeys {
  readonly publicKey: string;
  readonly agreement: KeyPair;
  readonly signing: KeyPair;
}

/** A new identity. Logging it hides the secret key; `JSON.stringify` keeps it, so that it can be stored. */
export function generateIdentity(): Identity {
  return identityOf(formatKey('secret', randomBytes(KEY_SIZE)));
}

export function identityOf(secretKey: string): Identity {
  const { publicKey } = parseIdentity(secretKey);
  const shown = (): Identity => ({ publicKey, secretKey: '[hidden]' });
  return Object.defineProperty({ publicKey, secretKey }, inspect.custom, { value: shown });
}

/** Takes an identity, or its secret key alone. */
export function parseIdentity(identity: Identity | string): IdentityKeys {
  const isPair = typeof identity === 'object' && identity !== null;
  const seed = parseKey(isPair ? 'identity.secretKey' : 'identity', 'secret', isPair ? identity.secretKey : identity);
  const agreement = keyPairOf('X25519', deriveKey(seed, 'tmw identity 1 agreement'));
  const signing = keyPairOf('Ed25519', deriveKey(seed, 'tmw identity 1 signing'));
  seed.fill(0);
  const publicKey = formatKey('public', Buffer.concat([agreement.publicBytes, signing.publicBytes]));
  if (isPair && identity.publicKey !== undefined && identity.publicKey !== publicKey) {
    throw new InvalidArgumentError('identity.publicKey does not belong to identity.secretKey');
  }
  return { publicKey, agreement, signing };
}

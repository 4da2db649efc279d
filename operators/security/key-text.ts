import { createHash, randomBytes } from 'node:crypto';
import { InvalidArgumentError } from '../core/errors.js';
import { KEY_SIZE, secretCopy } from './cipher.js';

/** 32 random bytes, or the text that `generateKey` and `tmw keygen` make. */
export type NetworkKey = Uint8Array | string;

export const MAX_KEYS = 8;

const VERSION = '1';
const CHECK_SIZE = 4;
const KINDS = {
  key: { size: KEY_SIZE, name: 'a network key' },
  secret: { size: KEY_SIZE, name: "an identity's secret key" },
  public: { size: 2 * KEY_SIZE, name: 'a public key' },
};

export type KeyKind = keyof typeof KINDS;

function checkOf(kind: KeyKind, bytes: Buffer): Buffer {
  return createHash('sha256').update(`tmw-${kind}-${VERSION}:`).update(bytes).digest().subarray(0, CHECK_SIZE);
}

export function formatKey(kind: KeyKind, bytes: Buffer): string {
  return `tmw-${kind}-${VERSION}:${secretCopy(bytes, checkOf(kind, bytes)).toString('base64url')}`;
}

/** The key's bytes, or what is wrong with the text. The answer never quotes the text, which may be a secret. */
export function readKey(kind: KeyKind, text: unknown): Buffer | { problem: string } {
  const { size, name } = KINDS[kind];
  const match = typeof text === 'string' ? /^tmw-(key|secret|public)-(\d{1,3}):(.*)$/s.exec(text.trim()) : null;
  if (!match) return { problem: `is not ${name}, which starts with tmw-${kind}-${VERSION}: and comes from tmw keygen` };
  const [, found, version, body] = match as unknown as [string, KeyKind, string, string];
  if (found !== kind) return { problem: `is ${KINDS[found].name}, where ${name} is needed` };
  if (version !== VERSION)
    return { problem: `has format version ${version}, and this release reads version ${VERSION}` };
  const bytes = Buffer.alloc(size);
  bytes.write(body, 'base64url');
  if (formatKey(kind, bytes) === match[0]) return bytes;
  return { problem: 'is damaged: a character is wrong, missing or extra' };
}

/** As `readKey`, for the option called `name`. */
export function parseKey(name: string, kind: KeyKind, text: unknown): Buffer {
  const key = readKey(kind, text);
  if ('problem' in key) throw new InvalidArgumentError(`${name} ${key.problem}`);
  return key;
}

/** A new network key, as text. It is a secret. */
export function generateKey(): string {
  return formatKey('key', randomBytes(KEY_SIZE));
}

/** Our own copies of one key or of a list. */
export function parseNetworkKeys(option: NetworkKey | readonly NetworkKey[]): Buffer[] {
  const keys: readonly unknown[] = Array.isArray(option) ? option : [option];
  if (keys.length < 1 || keys.length > MAX_KEYS) {
    throw new InvalidArgumentError(`key must be one key or a list of 1 to ${MAX_KEYS}, not a list of ${keys.length}`);
  }
  return keys.map((key, index) => {
    const name = keys === option ? `key[${index}]` : 'key';
    if (!(key instanceof Uint8Array)) return parseKey(name, 'key', key);
    if (key.length !== KEY_SIZE) throw new InvalidArgumentError(`${name} must be ${KEY_SIZE} bytes, not ${key.length}`);
    return secretCopy(key);
  });
}

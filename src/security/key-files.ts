import { closeSync, fchmodSync, fsyncSync, openSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { formatAddress, type Address } from '../../operators/core/datagram.js';
import { InvalidArgumentError } from '../../operators/core/errors.js';
import { holdsSecret } from '../../operators/core/secrets.js';
import type { Warning } from '../../operators/core/warning.js';
import { identityOf, type Identity } from '../../operators/security/identity.js';
import { formatKey, MAX_KEYS, readKey, type KeyKind } from '../../operators/security/key-text.js';
import { MAX_PEERS, type ListedPeer } from '../../operators/security/peer-list.js';
import { ConfigError } from '../config/config-error.js';
import { readTextFile, reasonOf } from '../config/text-file.js';

// No error here quotes a file: a secret may have been put where it does not belong.

interface Line {
  path: string;
  line: number;
  words: string[];
}

function checkPath(path: string): void {
  if (typeof path !== 'string' || path === '') throw new InvalidArgumentError('give the path of a file');
  if (holdsSecret(path)) throw new InvalidArgumentError('give the path of a file, not the key itself');
}

/** The lines that hold more than a comment, cut into words at spaces, commas and quotes. */
function linesOf(path: string): Line[] {
  checkPath(path);
  return readTextFile(path)
    .split('\n')
    .map((text, index) => ({
      path,
      line: index + 1,
      words: text
        .replace(/#.*|^\s*;.*|\s;\s.*/, '')
        .split(/[\s,;"'\u2018\u2019\u201c\u201d]+/)
        .filter(Boolean),
    }))
    .filter(({ words }) => words.length > 0);
}

function keyOn({ path, line, words }: Line, kind: KeyKind): string {
  const key = readKey(kind, words[0]);
  if ('problem' in key) throw new ConfigError({ path, line }, `this ${key.problem}`);
  const text = formatKey(kind, key);
  key.fill(0);
  return text;
}

function secretsIn(path: string, kind: KeyKind, most: number): string[] {
  const lines = linesOf(path);
  if (lines.length === 0) throw new ConfigError({ path }, 'holds no key: make one with tmw keygen');
  return lines.map((entry, index) => {
    const key = keyOn(entry, kind);
    const place = { path, line: entry.line };
    if (entry.words.length > 1) throw new ConfigError(place, 'only a # comment may follow the key');
    if (index >= most)
      throw new ConfigError(place, `the file may hold only ${most === 1 ? 'one key' : `${most} keys`}`);
    return key;
  });
}

/** The network keys in a file, in its order. @throws ConfigError if it is missing or damaged. */
export function readKeyFile(path: string): string[] {
  return secretsIn(path, 'key', MAX_KEYS);
}

/** The identity in a file. @throws ConfigError if it is missing or damaged. */
export function readIdentityFile(path: string): Identity {
  return identityOf(secretsIn(path, 'secret', 1)[0]!);
}

const HOST_AND_PORT = /^(?:\[([\da-f:.]+(?:%[\w.-]+)?)\]|([\p{L}\d_.-]+)):(\d{1,5})$/iu;

function addressOn({ path, line, words }: Line): Address | undefined {
  if (words.length === 1) return undefined;
  const match = words.length === 2 ? HOST_AND_PORT.exec(words[1]!) : null;
  const port = Number(match?.[3]);
  if (match && port >= 1 && port <= 65_535) return [match[1] ?? match[2]!, port];
  const allowed = 'HOST:PORT, such as 10.0.0.2:7000 or [fd00::2]:7000, and a # comment';
  throw new ConfigError({ path, line }, `a public key may be followed only by ${allowed}`);
}

/** The peers in a file, one a line as `PUBLIC-KEY [HOST:PORT]`. @throws ConfigError with the line of a fault. */
export function readPeersFile(path: string): ListedPeer[] {
  const peers = new Map<string, ListedPeer & { line: number }>();
  const addresses = new Map<string, number>();
  for (const entry of linesOf(path)) {
    const { line } = entry;
    const [publicKey, address] = [keyOn(entry, 'public'), addressOn(entry)];
    const earlier = peers.get(publicKey);
    const where = address && formatAddress(address);
    const refuse = (problem: string): never => {
      throw new ConfigError({ path, line }, problem);
    };
    if (earlier && where === (earlier.address && formatAddress(earlier.address))) continue;
    if (earlier) refuse(`this key is also on line ${earlier.line}, with another address`);
    if (where && addresses.has(where)) refuse(`this address is also on line ${addresses.get(where)}, with another key`);
    if (peers.size >= MAX_PEERS) refuse(`the file may list only ${MAX_PEERS} peers`);
    if (where) addresses.set(where, line);
    peers.set(publicKey, { publicKey, address, line });
  }
  return [...peers.values()].map(({ publicKey, address }) => (address ? { publicKey, address } : { publicKey }));
}

/** A warning if every user of this machine may read a file of secrets. A group may be meant to. */
export function exposureOf(path: string): Warning | undefined {
  const stats = process.platform === 'win32' ? undefined : statSync(path, { throwIfNoEntry: false });
  if (!stats?.isFile() || (stats.mode & 0o004) === 0) return undefined;
  const message = `${path} holds a secret key, and every user of this machine can read it: chmod 600 it`;
  return { type: 'warning', setting: `permissions of ${path}`, message };
}

/** Creates a file that only its owner can read. It follows no link, replaces nothing and leaves no half of a key. */
export function writeSecretFile(path: string, text: string): void {
  checkPath(path);
  let file: number | undefined;
  try {
    file = openSync(path, 'wx', 0o600);
    fchmodSync(file, 0o600);
    writeFileSync(file, text);
    fsyncSync(file);
  } catch (cause) {
    if (file !== undefined) rmSync(path, { force: true });
    const exists = (cause as NodeJS.ErrnoException).code === 'EEXIST';
    const problem = exists ? 'already exists, and a key is never overwritten' : `cannot be written: ${reasonOf(cause)}`;
    throw new ConfigError({ path }, problem, { cause });
  } finally {
    if (file !== undefined) closeSync(file);
  }
}

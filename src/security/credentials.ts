import { InvalidArgumentError } from '../../operators/core/errors.js';
import { parseIdentity, type Identity } from '../../operators/security/identity.js';
import { parseNetworkKeys, type NetworkKey } from '../../operators/security/key-text.js';
import { checkPeers, type ListedPeer } from '../../operators/security/peer-list.js';
import type { CarrierWarning } from '../carriers/carrier.js';
import type { Settings } from '../config/settings.js';
import { exposureOf, readIdentityFile, readKeyFile, readPeersFile } from './key-files.js';

export interface KeyOptions {
  /** A network key: 32 bytes, or the text from `generateKey`. Of a list of up to 8, the first encrypts and all are accepted. */
  key?: NetworkKey | readonly NetworkKey[];
  /** One or more files from `tmw keygen`, used if there is no `key`. */
  keyFile?: string | readonly string[];
}

export interface IdentityOptions {
  /** From `generateIdentity`, or its secret key alone. */
  identity?: Identity | string;
  /** The only identities that are heard. */
  peers?: readonly ListedPeer[];
  /** A file from `tmw keygen --identity`, used if there is no `identity`. */
  identityFile?: string;
  /** A file with a line `PUBLIC-KEY [HOST:PORT]` for each peer, used if there are no `peers`. */
  peersFile?: string;
  /** Milliseconds after which a session that is still in use gets new keys. The default is 10 minutes. */
  rekeyAfter?: number;
}

export interface Credentials {
  /** Our own copies. */
  keys: Buffer[] | undefined;
  identity: Identity | string | undefined;
  peers: readonly ListedPeer[];
  warnings: CarrierWarning[];
}

type Files = Pick<Settings, 'keyFile' | 'identityFile' | 'peersFile'>;

function warningsFor(paths: readonly (string | undefined)[]): CarrierWarning[] {
  return paths.flatMap((path) => (path === undefined ? [] : (exposureOf(path) ?? [])));
}

const OPTIONS = ['key', 'keyFile', 'identity', 'identityFile', 'peers', 'peersFile'];
const OTHER_NAMES = new Map([
  ...OPTIONS.map((option): [string, string] => [plainName(option), option]),
  ['networkkey', 'key'],
  ['psk', 'key'],
  ['secretkey', 'identity'],
]);

function plainName(name: string): string {
  return name.toLowerCase().replace(/[_-]|s(?=[_-]?file|$)/g, '');
}

/** Unknown options are ignored, but to ignore one that was meant as a key would send in the clear. */
function refuseMisplacedKey(options: object): void {
  if (ArrayBuffer.isView(options)) throw new InvalidArgumentError('options must be an object, such as { key }');
  for (const [name, value] of Object.entries(options)) {
    const meant = OTHER_NAMES.get(plainName(name));
    if (meant === undefined || meant === name || value === undefined) continue;
    throw new InvalidArgumentError(`there is no option ${name}: use ${meant}`);
  }
}

function keysOf(options: KeyOptions, { keyFile }: Files): Pick<Credentials, 'keys' | 'warnings'> {
  refuseMisplacedKey(options);
  const { key } = options;
  if (key !== undefined) return { keys: parseNetworkKeys(key), warnings: [] };
  if (keyFile === undefined) return { keys: undefined, warnings: [] };
  return { keys: parseNetworkKeys(keyFile.flatMap((path) => readKeyFile(path))), warnings: warningsFor(keyFile) };
}

/** Reads and checks everything that protects a `MessageSocket`, before anything is opened. An option beats a file. */
export function resolveCredentials(options: KeyOptions & IdentityOptions, files: Files): Credentials {
  const { keys, warnings } = keysOf(options, files);
  let { identity, peers } = options;
  if (identity === undefined && files.identityFile !== undefined) {
    identity = readIdentityFile(files.identityFile);
    warnings.push(...warningsFor([files.identityFile]));
  }
  if (peers === undefined && files.peersFile !== undefined) {
    peers = readPeersFile(files.peersFile);
    const message = `${files.peersFile} lists no peer, so nobody will be heard: add a line with each peer's public key`;
    if (peers.length === 0) warnings.push({ type: 'warning', setting: 'peersFile', message });
  }
  if (identity === undefined && peers !== undefined) {
    throw new InvalidArgumentError('a list of peers needs an identity: make one with tmw keygen --identity');
  }
  if (identity !== undefined) parseIdentity(identity);
  if (peers !== undefined) checkPeers(peers);
  return { keys, identity, peers: peers ?? [], warnings };
}

/**
 * The network keys of a socket that has no use for identities. It refuses to open sooner than run in the clear. An INI
 * file that names both a key and an identity serves every kind of socket.
 */
export function resolveKeys(kind: string, options: KeyOptions, files: Files): Pick<Credentials, 'keys' | 'warnings'> {
  const found = keysOf(options, files);
  const { identity, peers } = options as IdentityOptions;
  const inFile = files.identityFile !== undefined || files.peersFile !== undefined;
  if (identity !== undefined || peers !== undefined || (inFile && !found.keys)) {
    const remedy = 'give it a network key (key, or key_file), or use a MessageSocket';
    throw new InvalidArgumentError(`${kind} cannot use identities, and will not send in the clear instead: ${remedy}`);
  }
  return found;
}

/** The error of changing the key of a socket that has none: its packets were not sized for one. */
export function notKeyed(): InvalidArgumentError {
  return new InvalidArgumentError('setKey needs a socket that was opened with a key');
}

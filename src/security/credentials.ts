import { InvalidArgumentError } from '../../operators/core/errors.js';
import { isLoadedConfig } from '../../operators/core/stray-options.js';
import type { Warning } from '../../operators/core/warning.js';
import { parseIdentity, type Identity } from '../../operators/security/identity.js';
import { parseNetworkKeys, type NetworkKey } from '../../operators/security/key-text.js';
import { checkPeers, type ListedPeer } from '../../operators/security/peer-list.js';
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
  warnings: Warning[];
}

type Files = Pick<Settings, 'keyFile' | 'identityFile' | 'peersFile' | 'strayKeys'>;

function warningsFor(paths: readonly (string | undefined)[]): Warning[] {
  return paths.flatMap((path) => (path === undefined ? [] : (exposureOf(path) ?? [])));
}

const OPTIONS = ['key', 'keyFile', 'identity', 'identityFile', 'peers', 'peersFile'] as const;

/** Signs that a socket which is about to run in the clear was not meant to: `{ key: process.env.UNSET }`, for one. */
function doubtsAboutPlain(options: KeyOptions & IdentityOptions, { strayKeys = [] }: Files): Warning[] {
  const written = OPTIONS.filter((name) => name in options && !(name.endsWith('File') && isLoadedConfig(options)));
  const unset = written.map((setting): Warning => {
    const message = `${setting} is undefined, so nothing is encrypted: give it a value, or leave the option out`;
    return { type: 'warning', setting, message };
  });
  return [...unset, ...strayKeys];
}

function keysOf(options: KeyOptions, { keyFile }: Files): Pick<Credentials, 'keys' | 'warnings'> {
  if (ArrayBuffer.isView(options)) throw new InvalidArgumentError('options must be an object, such as { key }');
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
  if (!keys && identity === undefined) warnings.push(...doubtsAboutPlain(options, files));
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
  return found.keys ? found : { keys: undefined, warnings: doubtsAboutPlain(options, files) };
}

/** The error of changing the key of a socket that has none: its packets were not sized for one. */
export function notKeyed(): InvalidArgumentError {
  return new InvalidArgumentError('setKey needs a socket that was opened with a key');
}

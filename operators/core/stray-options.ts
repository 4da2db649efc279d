import { InvalidArgumentError } from './errors.js';
import { nearest } from './nearest.js';
import { hideSecrets, holdsSecret, isOff, namesEncryption } from './secrets.js';
import type { Warning } from './warning.js';

/** Every option of one call. Typed as a record, so that the compiler notices one that is left out. */
export type OptionNames<Options> = Record<keyof Options, true>;

/** What other libraries call our options. The first that the call has is the one meant. */
const OTHER_NAMES: [theirs: RegExp, ours: string[]][] = [
  [/^(?:local|bind|listen)?(?:port|host|hostname|address|addr)$/i, ['bind']],
  [/^timeout(?:ms)?$/i, ['deadline', 'peerTimeout', 'expiresAfter', 'linger', 'signal']],
  [/^(?:ttl|expires|expiry|lifetime)$/i, ['expiresAfter']],
  [/^(?:dscp|trafficClass)$/i, ['tos']],
  [/^(?:bandwidth|bitrate)$/i, ['rate']],
  [/^(?:reliable|assured|bestEffort)$/i, ['delivery']],
];
const KEY_OPTIONS = ['key', 'keyFile', 'identity', 'identityFile'];
const BESIDE_SETTINGS = ['path', 'sources', 'echoConfigPath'];
/** How far into a value a key is looked for, and among how many members at each level. */
const DEPTH = 2;
const BREADTH = 64;

/**
 * A warning for each option that the call does not have: to refuse them would break programs that work. But it throws
 * for one that looks meant to turn on encryption, where to ignore that would send in the clear.
 *
 * @param encrypted Whether the call is on a socket that encrypts anyway, so that a warning is enough.
 */
export function strayOptions<Options extends object>(
  options: Options,
  names: OptionNames<Options>,
  encrypted = false,
): Warning[] {
  const given: unknown = options;
  if (ArrayBuffer.isView(given) || (typeof given !== 'object' || Array.isArray(given) ? holdsKey(given) : false)) {
    const remedy = 'key' in names ? 'such as { key }' : 'and a key is given when the socket is opened';
    throw new InvalidArgumentError(`options must be an object, ${remedy}`);
  }
  if (typeof given !== 'object' || Array.isArray(given)) return [];
  if (given instanceof AbortSignal) {
    const message = 'a signal in place of the options is ignored: give { signal }';
    return [{ type: 'warning', setting: 'signal', message }];
  }
  const strays: [string, unknown][] = [];
  for (const name in options) {
    if (!Object.hasOwn(names, name) && !cameAlong(options, name)) strays.push([name, options[name]]);
  }
  if (strays.length === 0) return [];

  const known = Object.keys(names);
  const hasKey = KEY_OPTIONS.some((name) => name in names && options[name as keyof Options] !== undefined);
  const unsafe = strays.filter(([name, value]) => asksForEncryption(name, value, known));
  const worst = unsafe.find(([, value]) => holdsKey(value)) ?? unsafe[0];
  if (worst && !encrypted && !hasKey) {
    throw new InvalidArgumentError(`there is no option ${shown(worst[0])}: ${wayToEncrypt(...worst, known)}`);
  }
  return strays.flatMap(([name, value]) => {
    const isAboutKeys = namesEncryption(name) || holdsKey(value);
    if (value === undefined && !isAboutKeys) return [];
    const help = isAboutKeys ? wayToEncrypt(name, value, known) : helpFor(name, known);
    return { type: 'warning', setting: shown(name), message: `unknown option ${shown(name)} is ignored: ${help}` };
  });
}

/** Whether options are what `loadConfig` returned, or a copy. It has every setting, even those that nothing sets. */
export function isLoadedConfig(options: object): boolean {
  return 'echoConfigPath' in options && 'sources' in options;
}

/** What no caller wrote: the rest of a loaded config, or the members of an event that a handler passed on. */
function cameAlong(options: object, name: string): boolean {
  return options instanceof Event || (BESIDE_SETTINGS.includes(name) && isLoadedConfig(options));
}

function asksForEncryption(name: string, value: unknown, known: string[]): boolean {
  if (isOff(value)) return false;
  // A message has its sender's, and may be passed on as the options of a reply.
  if (name === 'publicKey' && !known.some((option) => KEY_OPTIONS.includes(option))) return false;
  return namesEncryption(name) || holdsKey(value) || (name === 'peer' && known.includes('peers') && listsPeer(value));
}

function listsPeer(value: unknown): boolean {
  const isPeer = (entry: unknown): boolean =>
    typeof entry === 'string' ? entry.startsWith('tmw-public-') : entry instanceof Object && 'publicKey' in entry;
  return [value].flat().some(isPeer);
}

/** Whether a value is a secret key's text, or holds one, or holds options such as `{ key }`. */
function holdsKey(value: unknown, depth = DEPTH): boolean {
  if (typeof value === 'string') return holdsSecret(value);
  if (depth === 0 || typeof value !== 'object' || value === null || ArrayBuffer.isView(value)) return false;
  const members: [string, unknown][] = Object.entries(Array.isArray(value) ? value.slice(0, BREADTH) : value);
  return members.slice(0, BREADTH).some(([name, member]) => isKeyOption(name, member) || holdsKey(member, depth - 1));
}

function isKeyOption(name: string, value: unknown): boolean {
  if (name === 'key') return value instanceof Uint8Array;
  const isPath = (path: unknown): boolean => path instanceof URL || (typeof path === 'string' && !isOff(path));
  return /^(?:key|identity)File$/.test(name) && [value].flat().some(isPath);
}

function wayToEncrypt(name: string, value: unknown, known: string[]): string {
  const ways = known.filter((option) => KEY_OPTIONS.includes(option));
  if (ways.length === 0) return 'keys are given when the socket is opened, and hold for all that it sends';
  const isIdentity = /^secret_?key$/i.test(name) || (typeof value === 'string' && value.includes('tmw-secret-'));
  const kind = /^peer|^public/i.test(name) ? 'peers' : isIdentity || /^id/i.test(name) ? 'identity' : 'key';
  const meant = /file|fiel|path/i.test(name) ? `${kind}File` : kind;
  const hint = /pass|pw/i.test(name) ? ', with a key from tmw keygen, since a password is not one' : '';
  return `use ${known.includes(meant) ? meant : ways.join(' or ')}${hint}`;
}

function helpFor(name: string, known: string[]): string {
  const synonym = OTHER_NAMES.find(([theirs]) => theirs.test(name))?.[1].find((ours) => known.includes(ours));
  const guess = synonym ?? nearest(name.replace(/[_-]/g, ''), known);
  return guess ? `did you mean ${guess}?` : `the options are ${known.join(', ')}`;
}

function shown(name: string): string {
  return /^[\w$-]{1,40}$/.test(name) ? name : JSON.stringify(hideSecrets(name).slice(0, 40).replace(/\p{C}/gu, '?'));
}

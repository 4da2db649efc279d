import { resolve } from 'node:path';
import {
  checkChoice,
  checkDuration,
  checkInteger,
  checkNumber,
  checkOptionsObject,
  refuse,
} from '../../operators/core/checks.js';
import { InvalidArgumentError } from '../../operators/core/errors.js';
import { holdsSecret } from '../../operators/core/secrets.js';
import { PROFILE_NAMES } from '../../operators/link/profiles.js';
import { ALGORITHM_NAME } from './congestion.js';
import type { SettingOptions, SettingValues } from './setting-values.js';
import { LIMITS } from './units.js';

/** The settings among a socket's options, checked. Options of other kinds are left to the socket. */
export function checkOptions(options: SettingOptions, minMtu: number): Partial<SettingValues> {
  checkOptionsObject(options);
  const given = <K extends keyof SettingOptions, T>(
    name: K,
    check: (name: K, value: NonNullable<SettingOptions[K]>) => T,
  ): T | undefined => (options[name] === undefined ? undefined : check(name, options[name]));
  const inRange = (name: keyof typeof LIMITS, value: number): number =>
    checkNumber(name, value, LIMITS[name][0], LIMITS[name][1]);

  given('config', checkPath);
  return {
    profile: given('profile', (name, value) => checkChoice(name, value, PROFILE_NAMES)),
    mtu: given('mtu', (name, value) => checkInteger(name, value, minMtu, LIMITS.mtu[1])),
    tos: given('tos', (name, value) => checkInteger(name, value, ...LIMITS.tos)),
    rate: given('rate', (name, value) => (value === Infinity ? value : inRange(name, value))),
    fragmentTimeout: given('fragmentTimeout', (name, value) => checkDuration(name, value, LIMITS.fragmentTimeout[0])),
    congestionAlgorithms: given('congestionAlgorithms', checkAlgorithms),
    delay: given('delay', inRange),
    jitter: given('jitter', inRange),
    loss: given('loss', inRange),
    keyUp: given('keyUp', inRange),
    retransmissionDelay: given('retransmissionDelay', inRange),
    keyFile: given('keyFile', checkPaths),
    identityFile: given('identityFile', checkPath),
    peersFile: given('peersFile', checkPath),
    dictionaryFile: given('dictionaryFile', checkPaths),
  };
}

/** What a carrier says of its link, by the same rules. */
export function checkLink(link: SettingOptions, minMtu: number): Partial<SettingValues> {
  const { mtu, rate, delay, jitter, loss, keyUp } = link;
  try {
    return checkOptions({ mtu, rate, delay, jitter, loss, keyUp }, minMtu);
  } catch (cause) {
    throw new InvalidArgumentError(`the carrier's link does not suit: ${(cause as Error).message}`);
  }
}

function checkPath(name: string, path: string): string {
  // Anything but a string shows as its type alone, because it may be a key given in place of its file.
  if (typeof path !== 'string' || path === '') refuse(name, 'the path of a file', path === '' ? path : typeof path);
  if (holdsSecret(path)) throw new InvalidArgumentError(`${name} must be the path of a file, not the key itself`);
  return resolve(path);
}

function checkPaths(name: string, paths: string | readonly string[]): string[] {
  const list = [paths].flat();
  if (list.length === 0) refuse(name, 'the path of a file, or a list of at least one', paths);
  return list.map((path) => checkPath(name, path));
}

function checkAlgorithms(name: string, names: readonly string[]): string[] {
  const valid = Array.isArray(names) && names.every((each) => typeof each === 'string' && ALGORITHM_NAME.test(each));
  if (!valid) refuse(name, "a list of names, such as ['bbr', 'cubic']", names);
  return [...(names as readonly string[])];
}

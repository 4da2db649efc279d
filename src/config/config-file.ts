import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, resolve } from 'node:path';
import { nearest } from '../../operators/core/nearest.js';
import { holdsSecret, namesEncryption } from '../../operators/core/secrets.js';
import type { Warning } from '../../operators/core/warning.js';
import { ConfigError } from './config-error.js';
import { readAlgorithms } from './congestion.js';
import { pathsOf, readEntry, readIniSection, scalarOf, type IniEntry } from './ini-file.js';
import type { SettingName, SettingValues } from './setting-values.js';
import { strayKeysIn } from './stray-keys.js';
import { durationForm, LIMITS, mtuForm, profileForm, rateForm, shareForm, switchForm, tosForm } from './units.js';
import type { TextForm } from './units.js';

export const MIDDLEWARE_SECTION = 'middleware_configuration';

function scalar<T>(form: TextForm<T>): TextForm<T> {
  return { allowed: form.allowed, read: (text) => form.read(scalarOf(text)) };
}

/** `none` states that a setting is deliberately left open. */
function orNone<T>(form: TextForm<T>): TextForm<T | null> {
  return scalar({ allowed: form.allowed, read: (text) => (/^none$/i.test(text) ? null : form.read(text)) });
}

function files(several: boolean): TextForm<string[]> {
  return {
    allowed: several ? 'the path of a file, or several with commas between them' : 'the path of one file',
    read(text) {
      const paths = pathsOf(text, several);
      return paths.length === 1 || (several && paths.length > 1) ? paths : undefined;
    },
  };
}

/** How each setting is written in the file. */
const FORMS = {
  profile: orNone(profileForm),
  mtu: scalar(mtuForm),
  tos: scalar(tosForm),
  rate: orNone(rateForm),
  fragmentTimeout: scalar(durationForm(...LIMITS.fragmentTimeout)),
  congestionAlgorithms: { allowed: 'names in order of preference, such as bbr, cubic', read: readAlgorithms },
  delay: scalar(durationForm(...LIMITS.delay)),
  jitter: scalar(durationForm(...LIMITS.jitter)),
  loss: scalar(shareForm),
  keyUp: orNone(durationForm(...LIMITS.keyUp)),
  retransmissionDelay: scalar(durationForm(...LIMITS.retransmissionDelay)),
  keyFile: files(true),
  identityFile: files(false),
  peersFile: files(false),
  dictionaryFile: files(true),
  echoConfigPath: scalar(switchForm),
} satisfies Record<SettingName, TextForm<unknown>>;

type Written = { [Name in SettingName]?: NonNullable<ReturnType<(typeof FORMS)[Name]['read']>> };

/** What each setting is called in the file: its name in snake case, with one exception. */
export const INI_KEYS = {
  ...Object.fromEntries(Object.keys(FORMS).map((name) => [name, name.replace(/[A-Z]/g, '_$&').toLowerCase()])),
  congestionAlgorithms: 'congestion_algorithm',
} as Readonly<Record<SettingName, string>>;

const NAMES = new Map(Object.entries(INI_KEYS).map(([name, key]) => [key, name as SettingName]));

export interface ConfigFile {
  path: string;
  values: Partial<SettingValues>;
  lines: Partial<Record<SettingName, number>>;
  /** Lines outside our section that may have been meant to give us a key. */
  strayKeys?: Warning[];
}

/** What one file says, with nothing filled in. */
export function readConfigFile(path: string): ConfigFile {
  const entries = new Map<SettingName, IniEntry>();
  const section = { name: MIDDLEWARE_SECTION, owns: (key: string) => NAMES.has(key) };
  for (const entry of readIniSection(path, section)) {
    if (holdsSecret(`${entry.key}:${entry.value}`)) {
      const problem =
        'a secret key does not belong here: keep it in its own file, and name that with key_file or identity_file';
      throw new ConfigError({ path, line: entry.line }, problem);
    }
    entries.set(NAMES.get(entry.key) ?? refuseKey(path, entry), entry);
  }
  const written: Partial<Record<SettingName, unknown>> = {};
  for (const [name, entry] of [...entries].sort(([, a], [, b]) => a.line - b.line)) {
    written[name] = readEntry<unknown>(path, entry, FORMS[name]) ?? undefined;
  }
  const { keyFile, identityFile, peersFile, dictionaryFile, ...plain } = written as Written;
  const beside = (file: string): string => resolve(dirname(path), file.replace(/^~(?=[\\/])/, homedir));
  // Quotes may surround one name with a comma in it, or the whole list.
  const unlisted = (item: string): string[] => (existsSync(beside(item)) ? [item] : pathsOf(item, true));
  const values = {
    ...plain,
    keyFile: keyFile?.flatMap(unlisted).map(beside),
    identityFile: identityFile?.map(beside)[0],
    peersFile: peersFile?.map(beside)[0],
    dictionaryFile: dictionaryFile?.flatMap(unlisted).map(beside),
  };
  const lines = Object.fromEntries([...entries].map(([name, { line }]) => [name, line]));
  return { path, values, lines, strayKeys: keyFile || identityFile ? [] : strayKeysIn(path, section) };
}

function refuseKey(path: string, { key, line }: IniEntry): never {
  const keys = [...NAMES.keys()];
  const guess = nearest(key, keys) ?? (namesEncryption(key) ? INI_KEYS.keyFile : undefined);
  const shown = JSON.stringify(key.slice(0, 24));
  const problem = `unknown key ${shown}${guess ? ` (did you mean ${guess}?)` : ''}; the keys are ${keys.join(', ')}`;
  throw new ConfigError({ path, line, key }, problem);
}

import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, resolve } from 'node:path';
// Every socket loads this file, and zod's main entry would add its locales: 8 MB in each process.
import { z } from 'zod/v3';
import { nearest } from '../../operators/core/nearest.js';
import { holdsSecret, namesEncryption } from '../../operators/core/secrets.js';
import type { Warning } from '../../operators/core/warning.js';
import { ConfigError } from './config-error.js';
import { readAlgorithms } from './congestion.js';
import { pathsOf, readIniSection, scalarOf, type IniEntry } from './ini-file.js';
import type { SettingName, SettingValues } from './setting-values.js';
import { strayKeysIn } from './stray-keys.js';
import { durationForm, LIMITS, mtuForm, profileForm, rateForm, shareForm, switchForm, tosForm } from './units.js';
import type { TextForm } from './units.js';

export const MIDDLEWARE_SECTION = 'middleware_configuration';

/** What each setting is called in the file. */
export const INI_KEYS: Readonly<Record<SettingName, string>> = {
  profile: 'profile',
  mtu: 'mtu',
  tos: 'tos',
  rate: 'rate',
  fragmentTimeout: 'fragment_timeout',
  congestionAlgorithms: 'congestion_algorithm',
  delay: 'delay',
  jitter: 'jitter',
  loss: 'loss',
  retransmissionDelay: 'retransmission_delay',
  keyFile: 'key_file',
  identityFile: 'identity_file',
  peersFile: 'peers_file',
  echoConfigPath: 'echo_config_path',
};

const NAMES = new Map(Object.entries(INI_KEYS).map(([name, key]) => [key, name as SettingName]));

export interface ConfigFile {
  path: string;
  values: Partial<SettingValues>;
  lines: Partial<Record<SettingName, number>>;
  /** Lines outside our section that may have been meant to give us a key. */
  strayKeys?: Warning[];
}

type Reader<T> = z.ZodType<T, z.ZodTypeDef, unknown>;

function written<T>(form: TextForm<T>): Reader<T> {
  return z.string().transform((text, context) => {
    const value = form.read(text);
    if (value === undefined) context.addIssue({ code: 'custom', message: form.allowed });
    return value as T;
  });
}

function scalar<T>(form: TextForm<T>): Reader<T> {
  return z.string().transform(scalarOf).pipe(written(form));
}

/** `none` states that a setting is deliberately left open. */
function scalarOrNone<T>(form: TextForm<T>): Reader<T | undefined> {
  return z.preprocess((text) => (/^none$/i.test(scalarOf(text as string)) ? undefined : text), scalar(form).optional());
}

function files(several: boolean): Reader<string[]> {
  return written({
    allowed: several ? 'the path of a file, or several with commas between them' : 'the path of one file',
    read(text) {
      const paths = pathsOf(text, several);
      return paths.length === 1 || (several && paths.length > 1) ? paths : undefined;
    },
  });
}

const schema = z
  .object({
    profile: scalarOrNone(profileForm),
    mtu: scalar(mtuForm),
    tos: scalar(tosForm),
    rate: scalarOrNone(rateForm),
    fragmentTimeout: scalar(durationForm(...LIMITS.fragmentTimeout)),
    congestionAlgorithms: written({
      allowed: 'names in order of preference, such as bbr, cubic',
      read: readAlgorithms,
    }),
    delay: scalar(durationForm(...LIMITS.delay)),
    jitter: scalar(durationForm(...LIMITS.jitter)),
    loss: scalar(shareForm),
    retransmissionDelay: scalar(durationForm(...LIMITS.retransmissionDelay)),
    keyFile: files(true),
    identityFile: files(false),
    peersFile: files(false),
    echoConfigPath: scalar(switchForm),
  } satisfies Record<SettingName, z.ZodType>)
  .partial();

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
  const parsed = schema.safeParse(Object.fromEntries([...entries].map(([name, { value }]) => [name, value])));
  if (!parsed.success) {
    const faults = parsed.error.issues.map((issue) => ({ ...entries.get(issue.path[0] as SettingName)!, issue }));
    const { key, line, value, issue } = faults.sort((a, b) => a.line - b.line)[0]!;
    const shown = value === '' ? 'empty' : JSON.stringify(value.slice(0, 60));
    throw new ConfigError({ path, line, key }, `${key} must be ${issue.message}, not ${shown}`);
  }
  const { keyFile, identityFile, peersFile, ...plain } = parsed.data;
  const beside = (file: string): string => resolve(dirname(path), file.replace(/^~(?=[\\/])/, homedir));
  // Quotes may surround one name with a comma in it, or the whole list.
  const unlisted = (item: string): string[] => (existsSync(beside(item)) ? [item] : pathsOf(item, true));
  const values = {
    ...plain,
    keyFile: keyFile?.flatMap(unlisted).map(beside),
    identityFile: identityFile?.map(beside)[0],
    peersFile: peersFile?.map(beside)[0],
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

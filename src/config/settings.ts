import { existsSync } from 'node:fs';
import { printOnce, type Warning } from '../../operators/core/warning.js';
import { LINK_PROFILES } from '../../operators/link/profiles.js';
import { checkLink, checkOptions } from './check-options.js';
import { ConfigError } from './config-error.js';
import { INI_KEYS, readConfigFile, type ConfigFile } from './config-file.js';
import { PROFILE_CONGESTION } from './congestion.js';
import { echoPath } from './echo.js';
import { findConfig } from './find-config.js';
import type { Config, SettingName, SettingOptions, SettingSource, SettingValues } from './setting-values.js';
import { LIMITS } from './units.js';

export type { SettingOptions };

export interface Settings extends Config {
  /** The rate if an option or the file states it, which no socket may exceed. A profile's rate is no ceiling. */
  rateCeiling: number | undefined;
  /** Skipped lines of the file that may have been meant to give a key, if it has any. */
  strayKeys?: Warning[];
}

interface Limits {
  minMtu?: number;
  /** What the carrier knows, which counts as a profile does. */
  link?: Pick<SettingOptions, 'mtu' | 'rate' | 'delay' | 'jitter' | 'loss' | 'keyUp'>;
}

const DEFAULTS: Partial<SettingValues> = {
  mtu: 512,
  tos: 0,
  fragmentTimeout: 5000,
  congestionAlgorithms: [],
  echoConfigPath: false,
};

/**
 * Reads the settings in an INI file, and fills in the rest from its profile and the defaults. Without a path, the file
 * is the first of `TMW_CONFIG`, `middleware.ini` and `middleware_config.ini` in the working directory, and the
 * package's own.
 *
 * @throws ConfigError with the file, line and key of the first fault.
 */
export function loadConfig(path?: string): Config {
  const [config, { strayKeys = [] }] = combine({ config: path }, {});
  strayKeys.forEach(printOnce);
  return config;
}

/**
 * What a socket runs with. Each setting comes from the first of: its option, the file, the profile, the carrier's link,
 * the default. The link's MTU is only the most that any of them can give.
 */
export function resolveSettings(options: SettingOptions = {}, limits: Limits = {}): Settings {
  const [config, { strayKeys = [] }] = combine(options, limits);
  const rateCeiling = config.sources.rate.from === 'profile' ? undefined : config.rate;
  return { ...config, rateCeiling, ...(strayKeys.length > 0 && { strayKeys }) };
}

function combine(options: SettingOptions, { minMtu = LIMITS.mtu[0], link = {} }: Limits): [Config, ConfigFile] {
  const given = checkOptions(options, minMtu);
  const file = readFoundFile(options.config);
  const profile = given.profile ?? file.values.profile;
  const { mtu: largest = Infinity, ...ofLink } = checkLink(link, minMtu);
  const ofProfile: Partial<SettingValues> = {
    ...ofLink,
    ...(profile && { ...LINK_PROFILES[profile], congestionAlgorithms: PROFILE_CONGESTION[profile] }),
  };

  const values: Partial<Record<SettingName, unknown>> = {};
  const sources = {} as Record<SettingName, SettingSource>;
  for (const name of Object.keys(INI_KEYS) as SettingName[]) {
    values[name] = structuredClone(given[name] ?? file.values[name] ?? ofProfile[name] ?? DEFAULTS[name]);
    if (given[name] !== undefined) sources[name] = { from: 'option' };
    else if (file.values[name] !== undefined) sources[name] = { from: 'file', line: file.lines[name]! };
    else sources[name] = { from: ofProfile[name] === undefined ? 'default' : 'profile' };
  }
  if (values.rate === Infinity) values.rate = undefined;
  const config = { path: file.path, ...(values as SettingValues), sources };
  config.mtu = Math.min(config.mtu, largest);

  if (config.mtu < minMtu) {
    const problem = `mtu must be from ${minMtu} to ${LIMITS.mtu[1]} for this kind of socket, not ${config.mtu}`;
    throw new ConfigError({ path: file.path, line: file.lines.mtu, key: 'mtu' }, problem);
  }
  if (config.echoConfigPath) echoPath(config.path);
  return [config, file];
}

function readFoundFile(named: string | undefined): ConfigFile {
  const { path, foundBy } = findConfig(named);
  // A bundler leaves the package's file behind, and it states nothing but the defaults.
  return foundBy === 'package' && !existsSync(path) ? { path, values: {}, lines: {} } : readConfigFile(path);
}

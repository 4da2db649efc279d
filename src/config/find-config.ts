import { existsSync, lstatSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { ConfigError } from './config-error.js';

const IN_WORKING_DIRECTORY = ['middleware.ini', 'middleware_config.ini'];

export interface FoundConfig {
  path: string;
  foundBy: 'option' | 'TMW_CONFIG' | 'working directory' | 'package';
}

/** The file to read: the one named, `TMW_CONFIG`, one in the working directory, or else the package's own. */
export function findConfig(named?: string): FoundConfig {
  if (named !== undefined) return { path: resolve(named), foundBy: 'option' };
  if (process.env.TMW_CONFIG) {
    const path = resolve(process.env.TMW_CONFIG);
    if (!existsSync(path)) throw new ConfigError({ path }, 'no such file, though TMW_CONFIG names it');
    return { path, foundBy: 'TMW_CONFIG' };
  }
  // A broken link counts as found: skipping it would silently drop its settings, and perhaps a key.
  const local = IN_WORKING_DIRECTORY.find((name) => lstatSync(name, { throwIfNoEntry: false }));
  return local ? { path: resolve(local), foundBy: 'working directory' } : { path: packageFile(), foundBy: 'package' };
}

/** This module is two folders below the package's root as source, and three when compiled. */
function packageFile(): string {
  const above = resolve(dirname(fileURLToPath(import.meta.url)), '../..');
  return join(existsSync(join(above, 'package.json')) ? above : dirname(above), 'middleware.ini');
}

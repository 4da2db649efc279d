import { existsSync, lstatSync } from 'node:fs';
import { resolve } from 'node:path';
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

/** A bundle has left the package's file behind, and must not take whatever lies above it for that. */
function packageFile(): string {
  // A CommonJS bundle has no `import.meta`.
  const url = import.meta.url as string | undefined;
  const root = url?.match(
    /^(file:.*?)\/(?:dist\/src\/config\/find-config\.js|src\/config\/find-config\.ts)(?:\?.*)?$/,
  )?.[1];
  return root === undefined ? '(built-in defaults)' : fileURLToPath(`${root}/middleware.ini`);
}

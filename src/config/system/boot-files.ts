import { existsSync, writeFileSync } from 'node:fs';
import { readTextFile } from '../text-file.js';
import type { SystemReport } from './tune.js';

const MARK = '# Written by tmw system, format 1.';

/** Fails unless `path` is free or one of our own files, so that a slip cannot replace the system's `sysctl.conf`. */
export function checkReplaceable(path: string): void {
  if (existsSync(path) && !readTextFile(path).startsWith(`${MARK}\n`)) {
    throw new Error(`${path} exists and does not hold settings from tmw system: choose another name`);
  }
}

/** The wanted values, for `/etc/sysctl.d`. Those that failed are left out. */
export function writeSysctlFile(path: string, { settings }: SystemReport): void {
  const lines = settings.filter(({ state }) => state !== 'failed').map(({ name, wanted }) => sysctlLine(name, wanted));
  writeFileSync(path, `${MARK}\n${lines.join('')}`);
}

/** For `/etc/modules-load.d`: at boot, the allowed list can name only algorithms that are loaded. */
export function writeModulesFile(path: string, { algorithms }: SystemReport): void {
  // Reno is part of TCP itself.
  const modules = algorithms.filter(({ name, state }) => state !== 'not loaded' && name !== 'reno');
  writeFileSync(path, `${MARK}\n${modules.map(({ name }) => `tcp_${name}\n`).join('')}`);
}

/** The current values. It never replaces a file, as a second run would put the new values in place of the old. */
export function writeRestoreFile(path: string, { settings }: SystemReport): void {
  const lines = settings
    .filter(({ state }) => state !== 'failed')
    .map(({ name, current }) => sysctlLine(name, current!));
  const heading = `${MARK} The earlier values.\n# Restore them with "tmw system FILE --apply" or "sysctl -p FILE".\n`;
  writeFileSync(path, heading + lines.join(''), { flag: 'wx' });
}

function sysctlLine(name: string, value: string): string {
  return `net.ipv4.${name} = ${value}\n`;
}

import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { refuse } from '../../operators/core/checks.js';

const NAME = /^[A-Za-z0-9_][\w.-]{0,62}$/;

/**
 * Reads names until its input ends, and then removes those namespaces. Its input ends when this process does, however
 * that happens, so not even SIGKILL leaves one behind.
 */
const JANITOR = `trap '' HUP INT QUIT TERM
set --
while read -r name; do set -- "$@" "$name"; done
for name; do ip netns delete "$name"; done`;

/** `ip` is often in an sbin folder that the PATH leaves out. */
function environment(): NodeJS.ProcessEnv {
  return { ...process.env, PATH: [process.env.PATH, '/usr/sbin', '/sbin'].filter(Boolean).join(':') };
}

function ip(args: string[], input?: string): void {
  const { error, status, stderr } = spawnSync('ip', args, { input, encoding: 'utf8', env: environment() });
  if (error && (error as NodeJS.ErrnoException).code === 'ENOENT') {
    throw new Error('the command ip is missing: install the package iproute2', { cause: error });
  }
  if (status !== 0) throw new Error(`ip ${args.join(' ')} failed: ${stderr?.trim() || error?.message}`);
}

export function isNamespaceName(name: string): boolean {
  return NAME.test(name);
}

/** The named network namespaces that this process has made. Those that it has not made are never touched. */
export class Namespaces {
  readonly #janitor = spawn('/bin/sh', ['-c', JANITOR], {
    detached: true,
    stdio: ['pipe', 'ignore', 'ignore'],
    env: environment(),
  });
  readonly #removed = once(this.#janitor, 'exit').catch(() => {});

  constructor() {
    this.#janitor.stdin.on('error', () => {});
  }

  /** Returns the namespace's path. */
  add(name: string): string {
    if (!isNamespaceName(name)) refuse("a host's name", 'up to 63 letters, digits and hyphens', name);
    const path = `/var/run/netns/${name}`;
    if (existsSync(path)) {
      throw new Error(
        `the host ${name} exists already: choose another name, or remove it with "ip netns delete ${name}"`,
      );
    }
    ip(['netns', 'add', name]);
    this.#janitor.stdin.write(`${name}\n`);
    return path;
  }

  /** Runs `ip` commands inside a namespace. */
  configure(name: string, commands: readonly string[]): void {
    ip(['-n', name, '-batch', '-'], `${commands.join('\n')}\n`);
  }

  async removeAll(): Promise<void> {
    this.#janitor.stdin.end();
    await this.#removed;
  }
}

import { spawnSync } from 'node:child_process';
import { closeSync, constants, openSync, readdirSync, readFileSync, statSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { reasonOf } from '../text-file.js';

export const SETTING_NAME = /^tcp_[a-z0-9_]{1,60}$/;
export const DEFAULT_ALGORITHM = 'tcp_congestion_control';
export const ALLOWED_ALGORITHMS = 'tcp_allowed_congestion_control';
export const AVAILABLE_ALGORITHMS = 'tcp_available_congestion_control';

const MODPROBE_TIMEOUT = 30_000;

const REFUSALS: Record<string, string> = {
  EACCES: 'permission denied: run as root',
  EPERM: 'the kernel does not permit it here',
  EROFS: '/proc/sys is mounted read-only, as in a container',
  EINVAL: 'the kernel refuses this value',
  ERANGE: 'the kernel refuses this value',
  ENOENT: 'the kernel has no such algorithm',
};

/** The kernel's TCP settings and modules. No method uses a shell, and each failure says why in its message. */
export interface TcpKernel {
  names(): string[];
  read(name: string): string;
  /** Whether it can be changed from here, given the right to. Host-wide settings cannot, in a network namespace. */
  changeable(name: string): boolean;
  write(name: string, value: string): void;
  loadAlgorithm(algorithm: string): void;
}

/** @param root Where `/proc/sys` is mounted. */
export function tcpKernel(root: string): TcpKernel {
  const folder = join(root, 'net/ipv4');
  return {
    names() {
      try {
        return readdirSync(folder).filter((name) => SETTING_NAME.test(name));
      } catch (cause) {
        throw new Error(`the kernel's settings need Linux, with ${folder}: ${reasonOf(cause)}`, { cause });
      }
    },
    read: (name) => readFileSync(join(folder, name), 'utf8').trim().replace(/\s+/g, ' '),
    changeable: (name) => (statSync(join(folder, name)).mode & constants.S_IWUSR) !== 0,
    write(name, value) {
      let file: number | undefined;
      try {
        file = openSync(join(folder, name), constants.O_WRONLY | constants.O_TRUNC);
        writeSync(file, `${value}\n`);
      } catch (cause) {
        throw new Error(REFUSALS[(cause as NodeJS.ErrnoException).code!] ?? reasonOf(cause), { cause });
      } finally {
        if (file !== undefined) closeSync(file);
      }
    },
    loadAlgorithm(algorithm) {
      const env = { ...process.env, PATH: `${process.env.PATH ?? '/usr/bin'}:/usr/sbin:/sbin` };
      const run = spawnSync('modprobe', [`tcp_${algorithm}`], { env, encoding: 'utf8', timeout: MODPROBE_TIMEOUT });
      if (run.error) throw new Error(`modprobe cannot be run: ${reasonOf(run.error)}`);
      if (run.status !== 0) throw new Error(run.stderr.trim().split('\n')[0] || 'modprobe failed');
    },
  };
}

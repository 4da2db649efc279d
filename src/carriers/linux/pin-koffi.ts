import { createRequire } from 'node:module';
import { isMainThread } from 'node:worker_threads';
import { declare } from './libc.js';

const RTLD_LAZY = 1;

const dlopen = declare<[string, number], unknown>('void *dlopen(const char *, int)');

let pinned = false;

/**
 * To be called before making a poll handle. A worker thread that ends unloads its addons before their handles have
 * closed, which crashes the process. One more reference, never dropped, keeps koffi's code in memory.
 */
export function pinKoffi(): void {
  if (pinned || isMainThread) return;
  pinned = true;
  const addon = Object.keys(createRequire(import.meta.url).cache).find((path) => path.endsWith('koffi.node'));
  if (addon) dlopen(addon, RTLD_LAZY);
}

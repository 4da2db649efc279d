import { createRequire } from 'node:module';
import { isMainThread } from 'node:worker_threads';
import { declare, native } from './libc.js';

const RTLD_LAZY = 1;

const dlopen = declare<[string, number], unknown>('void *dlopen(const char *, int)');

let pinned = false;

/** Keeps the process alive while it watches for anything. */
export interface Poll {
  /** Watches for reading, and if asked for writing too. */
  start(writable?: boolean): void;
  stop(): void;
  close(): void;
}

/** koffi's poll handle, whose own types are wrong about the callback. */
interface Handle extends Omit<Poll, 'start'> {
  start(interest: { readable: boolean; writable: boolean }, callback: (...args: never[]) => void): void;
}

/** Calls `serve` in each turn of the event loop in which the descriptor is ready or has failed. */
export function poll(fd: number, serve: (failed: boolean, writable: boolean) => void): Poll {
  // koffi calls back outside Node's callback scope, where promises would not run and exceptions would be lost. An
  // immediate has that scope, and runs in the same turn of the event loop.
  const onReady = (status: number, { writable }: { writable: boolean }): void => {
    setImmediate(serve, status < 0, writable);
  };
  pinKoffi();
  const handle = native().koffi.node.poll(fd, { readable: true }, onReady as () => void) as unknown as Handle;
  return {
    start: (writable = false) => handle.start({ readable: true, writable }, onReady),
    stop: () => handle.stop(),
    close: () => handle.close(),
  };
}

/**
 * A worker thread that ends unloads its addons before their handles have closed, which crashes the process. One more
 * reference, never dropped, keeps koffi's code in memory.
 */
function pinKoffi(): void {
  if (pinned || isMainThread) return;
  pinned = true;
  const addon = Object.keys(createRequire(import.meta.url).cache).find((path) => path.endsWith('koffi.node'));
  if (addon) dlopen(addon, RTLD_LAZY);
}

import { Socket } from 'node:net';
import { isMainThread } from 'node:worker_threads';
import { close, copyDescriptor, SOCK_STREAM, socket } from './libc.js';
import { AF_INET } from './sockaddr.js';

/** An open file that is closed when its thread ends, if not before. */
export interface Descriptor {
  readonly fd: number;
  /** May be called twice. */
  close(): void;
}

/**
 * Takes over `fd`, whose number must not be used again. A worker thread that is terminated runs no more JavaScript, so
 * there the file is moved into a socket of Node's that neither reads nor writes, and Node closes it.
 */
export function adopt(fd: number): Descriptor {
  if (isMainThread) {
    let open = true;
    return {
      fd,
      close() {
        if (open) close(fd);
        open = false;
      },
    };
  }
  try {
    const slot = socket(AF_INET, SOCK_STREAM);
    const owner = new Socket({ fd: slot, readable: false, writable: false });
    copyDescriptor(fd, slot);
    return { fd: slot, close: () => void owner.destroy() };
  } finally {
    close(fd);
  }
}

/** Opens a socket for `use` to keep, and closes it if `use` throws. */
export function withSocket<T>(domain: number, type: number, use: (descriptor: Descriptor) => T): T {
  const descriptor = adopt(socket(domain, type));
  try {
    return use(descriptor);
  } catch (error) {
    descriptor.close();
    throw error;
  }
}

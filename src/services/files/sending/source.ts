import { fstatSync, statSync, type Stats } from 'node:fs';
import { open } from 'node:fs/promises';
import { basename } from 'node:path';
import { Readable } from 'node:stream';

/** Something to send. */
export interface Source {
  /** A file's, without its folder. */
  name?: string;
  size?: number;
  isStandardInput?: boolean;
  chunks: AsyncIterable<Buffer>;
  close(): Promise<void> | void;
}

export function textSource(text: string): Source {
  return { size: Buffer.byteLength(text), chunks: Readable.from([Buffer.from(text)]), close() {} };
}

/** Node reads a folder there as if it were empty. */
export function checkStandardInput(): Stats {
  const stats = fstatSync(0);
  if (stats.isDirectory()) throw new Error('standard input is a folder: pack it first, as with tar');
  return stats;
}

export function standardInput(): Source {
  const chunks = unchanged(process.stdin, 0, checkStandardInput(), 'standard input');
  return { isStandardInput: true, chunks, close: () => void process.stdin.destroy() };
}

export async function fileSource(path: string): Promise<Source> {
  const file = await open(path);
  const stats = await file.stat();
  if (stats.isDirectory()) {
    await file.close();
    throw new Error(`${path} is a folder: pack it first, as with tar`);
  }
  const stream = file.createReadStream({ autoClose: false });
  return {
    name: basename(path),
    size: stats.isFile() ? stats.size : undefined,
    chunks: unchanged(stream, file.fd, stats, path),
    close() {
      stream.destroy();
      // A read of a pipe may never end, and closing waits for it.
      file.close().catch(() => {});
    },
  };
}

export function namesFile(text: string): boolean {
  try {
    return statSync(text).isFile();
  } catch {
    return false;
  }
}

/** Fails at its end if the file was cut or rewritten meanwhile: what was read is then no version of it. A log may grow. */
async function* unchanged(chunks: Readable, descriptor: number, before: Stats, label: string): AsyncGenerator<Buffer> {
  let read = 0;
  for await (const chunk of chunks as AsyncIterable<Buffer>) {
    read += chunk.length;
    yield chunk;
  }
  if (!before.isFile()) return;
  const { size, mtimeMs } = fstatSync(descriptor);
  // The kernel's own files state sizes that mean nothing.
  if (size === before.size && (mtimeMs === before.mtimeMs || size === 0)) return;
  if (size <= before.size || read < before.size) {
    throw new Error(`${label} ${size < before.size ? 'shrank' : 'changed'} while it was being read`);
  }
}

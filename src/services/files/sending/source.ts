import { fstatSync, type Stats } from 'node:fs';
import { open } from 'node:fs/promises';
import { basename } from 'node:path';
import { Readable } from 'node:stream';
import { FilesError } from '../errors.js';

/** Something to send. */
export interface Source {
  /** A file's, without its folder. */
  name?: string;
  size?: number;
  chunks: AsyncIterable<Buffer>;
  close(): void;
}

export function textSource(text: string): Source {
  return { size: Buffer.byteLength(text), chunks: Readable.from([Buffer.from(text)]), close() {} };
}

/** As a stream, Node reads a folder as if it were empty. */
export function refuseFolder(stats: Stats, label: string): Stats {
  if (stats.isDirectory()) throw new FilesError('ERR_IS_FOLDER', `${label} is a folder`);
  return stats;
}

/** What is read from a descriptor that is already open. `label` names it in errors. */
export function streamSource(stream: Readable, descriptor: number, label: string): Source {
  const chunks = unchanged(stream, descriptor, refuseFolder(fstatSync(descriptor), label), label);
  return { chunks, close: () => void stream.destroy() };
}

export async function fileSource(path: string): Promise<Source> {
  const file = await open(path);
  const stats = await file.stat();
  if (stats.isDirectory()) await file.close();
  refuseFolder(stats, path);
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
    throw new FilesError(
      'ERR_SOURCE_CHANGED',
      `${label} ${size < before.size ? 'shrank' : 'changed'} while it was being read`,
    );
  }
}

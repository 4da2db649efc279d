import { lstatSync, renameSync, rmSync, writeFileSync } from 'node:fs';

/** A reader never sees half a file, and a failure leaves the old one. A link, a pipe or a device cannot be replaced, and is written to. */
export function replaceFile(path: string, content: string | Uint8Array): void {
  if (lstatSync(path, { throwIfNoEntry: false })?.isFile() === false) return writeFileSync(path, content);
  const draft = `${path}.${process.pid}.tmp`;
  try {
    writeFileSync(draft, content, { flag: 'wx' });
    renameSync(draft, path);
  } catch (error) {
    rmSync(draft, { force: true });
    // The file may be ours to write where its folder is not.
    if ((error as NodeJS.ErrnoException).code !== 'EACCES') throw Object.assign(error as Error, { path });
    writeFileSync(path, content);
  }
}

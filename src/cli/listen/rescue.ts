import { isUtf8 } from 'node:buffer';
import { mkdtemp } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { FolderStore } from '../../services/files/index.js';

let folder: Promise<FolderStore> | undefined;

/**
 * The last place for a message that has been acknowledged: a new file in a temporary folder. Resolves with the words
 * that say where it is, or if that fails too, with the whole message.
 */
export async function rescue(data: Buffer): Promise<string> {
  try {
    folder ??= mkdtemp(join(tmpdir(), 'tmw-')).then((path) => FolderStore.create(path));
    return `kept as ${await (await folder).put(data)}`;
  } catch {
    return isUtf8(data) ? `it reads: ${data.toString()}` : `in base64 it is: ${data.toString('base64')}`;
  }
}

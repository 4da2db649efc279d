import { randomBytes } from 'node:crypto';
import { access, constants, link, mkdir, open, rename, rm, statfs, writeFile } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { numbered, safeFileName } from './file-name.js';
import { FilesError, Refusal } from '../errors.js';
import type { Sink, SinkRequest, Store } from './store.js';

/** How Windows, some file systems and a folder that we may not read say that it cannot be synced. */
const CANNOT_SYNC = new Set<string | undefined>(['EISDIR', 'EPERM', 'EINVAL', 'ENOTSUP', 'EACCES']);

/** Each arrival becomes a new file, which appears under its name only when it is whole and on the disk. */
export class FolderStore implements Store {
  static async create(folder: string): Promise<FolderStore> {
    const firstMade = await mkdir(folder, { recursive: true }).catch((cause: NodeJS.ErrnoException) => {
      throw cause.code === 'EEXIST' ? new FilesError('ERR_IS_FILE', `${folder} is a file`, { cause }) : cause;
    });
    await access(folder, constants.W_OK);
    const top = resolve(firstMade ?? folder);
    for (let made = resolve(folder); firstMade && made.startsWith(top); made = dirname(made)) {
      await syncFolder(dirname(made));
    }
    return new FolderStore(folder);
  }

  #lastTime = 0;

  private constructor(private readonly folder: string) {}

  async open({ name, size }: SinkRequest): Promise<Sink> {
    if (size) await this.#checkRoom(size);
    const partial = join(this.folder, `.tmw-${randomBytes(8).toString('hex')}.part`);
    const file = await open(partial, 'wx');
    const discard = async (): Promise<void> => {
      await file.close().finally(() => rm(partial, { force: true }));
    };
    return {
      write: (data) => file.appendFile(data),
      commit: async (suffix = '') => {
        await file.datasync();
        await file.close();
        const path = await this.#publish(partial, (safeFileName(name) || this.#nameByTime()) + suffix);
        try {
          await discard();
          await syncFolder(this.folder);
        } catch (error) {
          // Its sender is told of the failure, or it is stored again.
          await rm(path, { force: true });
          throw error;
        }
        return path;
      },
      discard,
    };
  }

  async put(data: Buffer): Promise<string | undefined> {
    const sink = await this.open({ name: '', mayWait: false });
    try {
      await sink.write(data);
      return await sink.commit();
    } catch (error) {
      await sink.discard();
      throw error;
    }
  }

  /** A refusal now saves hours of a slow link. */
  async #checkRoom(size: number): Promise<void> {
    const disk = await statfs(this.folder).catch(() => undefined);
    if (disk && disk.blocks > 0 && disk.bavail * disk.bsize < size) throw new Refusal('ENOSPC');
  }

  /** These names sort in the order of arrival. */
  #nameByTime(): string {
    this.#lastTime = Math.max(this.#lastTime + 1, new Date().getTime());
    return `message-${new Date(this.#lastTime).toISOString().replace(/[-:.]/g, '')}`;
  }

  async #publish(partial: string, name: string): Promise<string> {
    for (let attempt = 0; ; attempt++) {
      const path = join(this.folder, numbered(name, attempt));
      try {
        await linkOrMove(partial, path);
        return path;
      } catch (error) {
        if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw error;
      }
    }
  }
}

/** Fails with EEXIST if anything has the name, even a symbolic link. A plain rename would replace it. */
async function linkOrMove(from: string, to: string): Promise<void> {
  try {
    await link(from, to);
  } catch {
    // The FAT of a memory stick has no links, so claim the name first.
    await writeFile(to, '', { flag: 'wx' });
    await rename(from, to).catch(async (error: unknown) => {
      await rm(to, { force: true });
      throw error;
    });
  }
}

/** A new name is on the disk only once its folder is. */
async function syncFolder(path: string): Promise<void> {
  try {
    const folder = await open(path, 'r');
    await folder.sync().finally(() => folder.close());
  } catch (error) {
    if (!CANNOT_SYNC.has((error as NodeJS.ErrnoException).code)) throw error;
  }
}

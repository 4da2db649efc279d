import { mkdtempSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { toJson } from './fixtures.js';
import type { Library } from './stage.js';

const READERS = {
  key: (library, path) => library.readKeyFile(path),
  identity: (library, path) => library.readIdentityFile(path),
  peers: (library, path) => library.readPeersFile(path),
  ini: (library, path) => library.loadConfig(path),
  json: (library, path, text) => library.parsePatterns(text, path).patterns,
};

export async function inScratchFolder<T>(work: (folder: string) => T | Promise<T>): Promise<T> {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'tmw-released-')));
  try {
    return await work(folder);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

/** What the library reads in a file, whose kind is the end of its name. Paths in the result are relative to it. */
export function meaningOf(library: Library, name: string, lines: string[]): Promise<unknown> {
  return inScratchFolder((folder) => {
    const [path, text] = [join(folder, name), lines.join('\n')];
    writeFileSync(path, text, { mode: 0o600 });
    return JSON.parse(toJson(READERS[name.split('.').at(-1)](library, path, text)), (_, value) =>
      typeof value === 'string' && value.startsWith(folder) ? value.slice(folder.length + 1) : value,
    );
  });
}

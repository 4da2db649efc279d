import { existsSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, sep } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { build, type Plugin } from 'esbuild';
import type { TestProject } from 'vitest/node';

/*
 * Tests start hundreds of programs, and most of the time of each would go on loading hundreds of files. So dist is
 * bundled once for a run, into a package that loads in a quarter of the time. `inject('quickPackage')` is its folder.
 */

declare module 'vitest' {
  interface ProvidedContext {
    quickPackage: string;
  }
}

const ROOT = fileURLToPath(new URL('../../', import.meta.url));
const DIST = join(ROOT, 'dist');

const asBuilt: Plugin = {
  name: 'as built',
  setup({ onLoad }) {
    onLoad({ filter: /\.js$/ }, ({ path }) => {
      if (!path.startsWith(DIST + sep)) return undefined;
      // Each module finds koffi and the package's own files from where it was built.
      const url = JSON.stringify(pathToFileURL(path));
      return { contents: readFileSync(path, 'utf8').replaceAll('import.meta.url', url) };
    });
  },
};

async function bundleInto(folder: string) {
  const manifest = readFileSync(join(ROOT, 'package.json'), 'utf8');
  const { exports, bin } = JSON.parse(manifest);
  const entries = Object.values<{ default?: string }>(exports).flatMap((entry) => entry.default ?? []);
  await build({
    absWorkingDir: ROOT,
    entryPoints: [...entries, ...Object.values<string>(bin)],
    outbase: DIST,
    outdir: join(folder, 'bundled'),
    bundle: true,
    splitting: true,
    format: 'esm',
    platform: 'node',
    banner: { js: 'const require = process.getBuiltinModule("node:module").createRequire(import.meta.url);' },
    plugins: [asBuilt],
    logLevel: 'silent',
  });
  writeFileSync(join(folder, 'package.json'), manifest.replaceAll('dist/', 'bundled/'));
  for (const name of ['dist', 'node_modules']) symlinkSync(join(ROOT, name), join(folder, name), 'junction');
}

export async function setup(project: TestProject) {
  const folder = mkdtempSync(join(tmpdir(), 'tmw-quick-'));
  process.once('exit', () => rmSync(folder, { recursive: true, force: true }));
  project.provide('quickPackage', folder);
  // A test that starts no program needs no build.
  if (existsSync(DIST)) await bundleInto(folder);
}

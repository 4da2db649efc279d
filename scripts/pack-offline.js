// Makes one archive of the built package and all that it needs, for a machine with no Internet.
import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Command, Option } from 'commander';

const ROOT = fileURLToPath(new URL('..', import.meta.url));
const ARCHITECTURES = ['x64', 'arm64', 'riscv64', 'loong64'];

const readJson = (path) => JSON.parse(readFileSync(resolve(ROOT, path), 'utf8'));
const writeJson = (path, value) => writeFileSync(path, `${JSON.stringify(value, null, 2)}\n`);
const run = (program, args, cwd) => execFileSync(program, args, { cwd, encoding: 'utf8', stdio: 'pipe' }).trim();

function copy(path, stage, remedy) {
  if (!existsSync(join(ROOT, path))) throw new Error(`${path} is missing: run ${remedy} first`);
  // A nested package has its own entry in the lock file, and an example's is no part of the release.
  const filter = (source) => !source.endsWith('/node_modules');
  cpSync(join(ROOT, path), join(stage, path), { recursive: true, dereference: true, filter });
}

/** koffi has one package of binaries for each platform, and npm installs only this machine's. */
function fetchBinaries(architecture, version, work, stage) {
  const name = `@koromix/koffi-linux-${architecture}`;
  const folder = join(stage, 'node_modules', name);
  if (existsSync(folder)) return;
  const archive = run('npm', ['pack', '--silent', `${name}@${version}`], work);
  mkdirSync(folder, { recursive: true });
  run('tar', ['-xzf', archive, '-C', folder, '--strip-components=1'], work);
}

/** "npm ci" refuses a lock file that lacks any package that koffi names, so it may name only those in the archive. */
function forgetOtherBinaries(stage) {
  const path = join(stage, 'node_modules', 'koffi', 'package.json');
  if (!existsSync(path)) return console.error('koffi is not installed, so the archive has only the portable carrier');
  const koffi = readJson(path);
  const present = Object.entries(koffi.optionalDependencies).filter(([name]) =>
    existsSync(join(stage, 'node_modules', name)),
  );
  writeJson(path, { ...koffi, optionalDependencies: Object.fromEntries(present) });
}

function pack({ arch = [], out }, work) {
  const manifest = readJson('package.json');
  const stage = join(work, 'package');
  for (const path of [...manifest.files, 'LICENSE']) copy(path, stage, 'npm run build');
  if (existsSync(join(ROOT, 'README.md'))) copy('README.md', stage);
  for (const [path, { dev, devOptional, optional }] of Object.entries(readJson('package-lock.json').packages)) {
    // "devOptional" is what both a development tool and an optional package need.
    if (path === '' || dev || ((optional || devOptional) && !existsSync(join(ROOT, path)))) continue;
    copy(path, stage, 'npm ci');
  }
  for (const architecture of arch) fetchBinaries(architecture, manifest.optionalDependencies.koffi, work, stage);
  forgetOtherBinaries(stage);

  const bundleDependencies = Object.keys({ ...manifest.dependencies, ...manifest.optionalDependencies });
  const bundled = { ...manifest, scripts: undefined, devDependencies: undefined, bundleDependencies };
  writeJson(join(stage, 'package.json'), bundled);
  const archive = resolve(out, `${manifest.name}-${manifest.version}-offline.tgz`);
  mkdirSync(out, { recursive: true });
  run('tar', ['-czf', archive, 'package'], work);
  return archive;
}

const options = new Command('npm run pack:offline --')
  .addOption(new Option('--arch <names...>', 'Linux processors to serve besides this one').choices(ARCHITECTURES))
  .option('--out <folder>', 'where to write the archive', '.')
  .parse()
  .opts();
const work = mkdtempSync(join(tmpdir(), 'tmw-pack-'));
try {
  console.log(pack(options, work));
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
} finally {
  rmSync(work, { recursive: true, force: true });
}

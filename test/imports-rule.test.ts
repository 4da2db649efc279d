import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Linter } from 'eslint';
import tseslint from 'typescript-eslint';
import { describe, expect, it, onTestFinished } from 'vitest';
import projectConfig from '../eslint.config.js';
import { importsRule } from '../scripts/imports-rule.js';

const LAYERS = [['src/top'], ['src/left', 'src/right'], ['src/low']];

/** Writes a project's `src`, and gives what the rule says of each file. */
function lint(files: Record<string, string>): string[] {
  const root = mkdtempSync(join(tmpdir(), 'tmw-imports-'));
  onTestFinished(() => rmSync(root, { recursive: true }));
  const pathOf = (name: string): string => join(root, 'src', name);
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(pathOf(name)), { recursive: true });
    writeFileSync(pathOf(name), text);
  }
  const config: Linter.Config = {
    files: ['**/*.ts'],
    languageOptions: { parser: tseslint.parser },
    plugins: { local: { rules: { imports: importsRule('ours', root, LAYERS) } } },
    rules: { 'local/imports': 'error' },
  };
  const linter = new Linter({ cwd: root });
  return Object.entries(files).flatMap(([name, text]) =>
    linter.verify(text, config, pathOf(name)).map(({ line, message }) => `${name}:${line} ${message}`),
  );
}

describe('the rule for imports', () => {
  it('allows imports that point down, and both ways between a folder and its subfolder', () => {
    const faults = lint({
      'top/a.ts': "import '../low/index.js'; import 'node:fs';",
      'low/index.ts': "import './sub/a.js';",
      'low/sub/a.ts': "import '../shared.js';",
      'low/shared.ts': "// import './index.js';",
    });
    expect(faults).toEqual([]);
  });

  it.each([
    "import { a } from './a.js';",
    "import type { A } from './a.js';",
    "export * from './a.js';",
    "export * as a from './a.js';",
    "export type { A } from './a.js';",
    "export const load = () => import('./a.js');",
    "export type A = import('./a.js').A;",
  ])('finds a circle of files that is closed by %s', (closing) => {
    const faults = lint({ 'low/a.ts': "import './b.js';", 'low/b.ts': "import './c.js';", 'low/c.ts': `\n${closing}` });
    expect(faults).toHaveLength(3);
    expect(faults[2]).toBe('low/c.ts:2 A circle of files: src/low/c.ts → src/low/a.ts → src/low/b.ts → src/low/c.ts.');
  });

  it('finds a circle of folders whose files form none', () => {
    const faults = lint({
      'low/x/deep/a.ts': "import '../../y/b.js';",
      'low/x/b.ts': '',
      'low/y/a.ts': "import type { B } from '../x/b.js';",
      'low/y/b.ts': '',
    });
    expect(faults).toEqual([
      'low/x/deep/a.ts:1 A circle of folders: src/low/x → src/low/y → src/low/x.',
      'low/y/a.ts:1 A circle of folders: src/low/y → src/low/x → src/low/y.',
    ]);
  });

  it('finds imports that point up, sideways or outside, and a file in no layer', () => {
    const faults = lint({
      'low/a.ts': "import type { A } from '../top/a.js';",
      'left/a.ts': "import '../right/a.js';",
      'top/a.ts': "import '../../test/a.js';",
      'other/a.ts': '',
    });
    expect(faults).toEqual([
      'low/a.ts:1 Imports point down: src/top is not below src/low.',
      'left/a.ts:1 Imports point down: src/right is not below src/left.',
      'top/a.ts:1 Imports point down: test/a.ts is not below src/top.',
      'other/a.ts:1 This file is in none of the layers of eslint.config.js.',
    ]);
  });

  it.each(["import { a } from 'ours';", "export * from 'ours/operators';", 'await import(`./${name}.js`);'])(
    'refuses %s, which it could not follow',
    (text) =>
      expect(lint({ 'low/a.ts': text })).toEqual([expect.stringContaining('a relative path that is spelt out')]),
  );
});

describe("the project's rules", () => {
  const cwd = fileURLToPath(new URL('..', import.meta.url));
  const config = [...projectConfig, tseslint.configs.disableTypeChecked, { rules: { 'local/imports': 'off' } }];

  it.each([
    ['operators', "import 'node:fs/promises';", 'Operators are pure'],
    ['operators', "await import('node:fs/promises');", 'Operators are pure'],
    ['operators', 'setTimeout(() => {});', 'Operators are pure'],
    ['operators', 'performance.now();', 'Operators are pure'],
    ['operators', 'new Date();', 'Operators are pure'],
    ['src/sockets', "await import('node:dgram');", 'Only carriers'],
    ['src/services', "import 'node:net';", 'A service knows only'],
    ['src/services', "import 'commander';", 'A service knows only'],
    ['src/services', "process.stderr.write('');", 'A service knows only'],
  ])('keep from %s: %s', (folder, text, reason) => {
    const faults = new Linter({ cwd }).verify(text, config, join(cwd, folder, 'a.ts'));
    expect(faults.map(({ message }) => message)).toEqual([expect.stringContaining(reason)]);
  });
});

import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';
import { importsRule } from './scripts/imports-rule.js';

/**
 * A part imports only from the rows below its own. Nor may imports form a circle, among files or among the folders that
 * stand side by side in any folder. A folder's own files and its subfolders are one whole, and may import each other:
 * the files hold both what the subfolders share and what joins them.
 */
const LAYERS = [
  ['src/cli', 'src/index.ts'],
  ['src/station'],
  ['src/services'],
  ['src/mesh', 'src/facade', 'src/traffic'],
  ['src/sockets'],
  ['src/emulation', 'src/security'],
  ['src/carriers', 'src/config'],
  ['operators'],
];

/** Keeps modules and globals from being used, though not their types. */
function forbid(message, modules, names) {
  const regex = `^(node:)?(${modules.join('|')})(\\u002f|$)`;
  return {
    '@typescript-eslint/no-restricted-imports': ['error', { patterns: [{ regex, message, allowTypeImports: true }] }],
    'no-restricted-globals': ['error', ...names.map((name) => ({ name, message }))],
    'no-restricted-syntax': ['error', { selector: `ImportExpression[source.value=/${regex}/]`, message }],
  };
}

const NETWORK = ['dgram', 'net', 'dns', 'http', 'https', 'http2', 'koffi'];
const TERMINAL = ['commander', 'readline', 'tty', 'process'];
const CLOCKS = ['Date', 'performance', 'setTimeout', 'setInterval', 'setImmediate'];

export default defineConfig(
  { ignores: ['api', 'dist', 'coverage', '**/node_modules'] },
  js.configs.recommended,
  tseslint.configs.recommended,
  { languageOptions: { globals: globals.node }, rules: { eqeqeq: 'error' } },
  {
    files: ['operators/**/*.ts', 'src/**/*.ts'],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true, tsconfigRootDir: import.meta.dirname } },
    plugins: { local: { rules: { imports: importsRule('tactical-middleware', import.meta.dirname, LAYERS) } } },
    rules: {
      'local/imports': 'error',
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/consistent-type-imports': 'error',
      'no-restricted-properties': [
        'error',
        { object: 'Date', property: 'now', message: 'The wall clock can step: use the scheduler.' },
        { object: 'Math', property: 'random', message: 'Use the injected RandomSource.' },
      ],
    },
  },
  {
    files: ['src/**/*.ts'],
    ignores: ['src/carriers/**'],
    rules: forbid('Only carriers touch the network.', NETWORK, ['fetch']),
  },
  {
    files: ['src/services/**/*.ts'],
    rules: forbid(
      'A service knows only its socket: no network, terminal or flag.',
      [...NETWORK, ...TERMINAL],
      ['fetch', 'console', 'process'],
    ),
  },
  {
    files: ['operators/**/*.ts'],
    rules: forbid(
      'Operators are pure: no socket, file or clock.',
      [...NETWORK, 'tls', 'fs', 'os', 'child_process', 'timers', 'perf_hooks'],
      ['fetch', ...CLOCKS],
    ),
  },
);

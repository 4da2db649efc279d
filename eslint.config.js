import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';

const networkModules = { regex: '^(node:)?(dgram|net|dns)(/|$)|^koffi$', message: 'Only carriers touch the network.' };

/** Forbids the files of one layer to import from the layers above it. */
function layer(files, above, ...more) {
  const upwards = { regex: `(^|/)(${above.join('|')})/`, message: 'Imports point one way: see docs/architecture.md.' };
  const patterns = [upwards, ...more.map((pattern) => ({ ...pattern, allowTypeImports: true }))];
  return { files, rules: { '@typescript-eslint/no-restricted-imports': ['error', { patterns }] } };
}

export default defineConfig(
  { ignores: ['api', 'dist', 'coverage', '**/node_modules'] },
  js.configs.recommended,
  tseslint.configs.recommended,
  { languageOptions: { globals: globals.node }, rules: { eqeqeq: 'error' } },
  {
    files: ['operators/**/*.ts', 'src/**/*.ts'],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true, tsconfigRootDir: import.meta.dirname } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/consistent-type-imports': 'error',
      'no-restricted-properties': [
        'error',
        { object: 'Date', property: 'now', message: 'The wall clock can step: use the scheduler.' },
        { object: 'Math', property: 'random', message: 'Use the injected RandomSource.' },
      ],
    },
  },
  layer(['operators/**/*.ts'], ['src'], {
    regex: '^(node:)?(dgram|net|dns|tls|fs|os|child_process|timers)(/|$)|^koffi$',
    message: 'Operators are pure: no socket, file or clock.',
  }),
  layer(['src/carriers/**/*.ts', 'src/config/**/*.ts'], ['cli', 'traffic', 'facade', 'groups', 'sockets']),
  layer(['src/{sockets,groups,security}/**/*.ts'], ['cli', 'traffic', 'facade'], networkModules),
  layer(['src/facade/**/*.ts'], ['cli', 'traffic'], networkModules),
  layer(['src/traffic/**/*.ts'], ['cli'], networkModules),
);

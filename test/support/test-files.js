import { readdirSync, readFileSync } from 'node:fs';

const TESTS = new URL('../', import.meta.url);

/** The test files whose text matches, by their paths from the root of the project. */
export function testFilesWith(pattern) {
  return readdirSync(TESTS, { recursive: true })
    .map((path) => path.replaceAll('\\', '/'))
    .filter((path) => path.endsWith('.test.ts') && pattern.test(readFileSync(new URL(path, TESTS), 'utf8')))
    .map((path) => `test/${path}`)
    .sort();
}

import { execFile } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';

const cwd = fileURLToPath(new URL('../examples/', import.meta.url));

test.each(readdirSync(cwd).filter((name) => name.endsWith('.js')))('%s runs to its end', async (name) => {
  const { stdout } = await promisify(execFile)(process.execPath, [name], { cwd, timeout: 100_000 });
  expect(stdout).not.toBe('');
});

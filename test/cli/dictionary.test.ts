import { readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { buildDictionary } from '../../src/cli/dictionary/build.js';
import { readSamples } from '../../src/cli/dictionary/samples.js';
import { wireSizes } from '../../src/cli/dictionary/savings.js';
import { Dictionary } from '../../operators/message/wire/dictionary.js';
import { noise, range } from '../sockets/group/squad.js';
import { onLink, TO } from '../sockets/message/world.js';
import { positionReport } from '../support/position-reports.js';
import { scratch, tmw } from './run.js';

const reports = range(12).map((index) => positionReport(index));

test('it writes a dictionary for an INI file to name, and its figures are those of a socket', async () => {
  const cwd = scratch({ log: reports.join('\r\n'), 'a.ini': 'dictionary_file = cot.dict', next: positionReport(50) });
  const { stdout, code } = await tmw(['dictionary', '--lines', 'log', '--out', 'cot.dict'], { cwd });
  expect(code).toBe(0);
  expect(stdout).toMatch(/plain +495 +495 +0%\n.*\nwith the dictionary +1[01]\d .*\n\n.*last 3 of 12 samples/);
  const [tried, again] = await Promise.all([
    tmw(['dictionary', 'next', '--dictionary-file', 'cot.dict', '--json'], { cwd }),
    tmw(['dictionary', 'next', '--out', 'log'], { cwd }),
  ]);
  expect(again).toMatchObject({ code: 1, stderr: expect.stringMatching(/log already exists/) });
  expect(readFileSync(join(cwd, 'log'), 'utf8')).toBe(reports.join('\r\n'));
  await onLink(
    {},
    async ({ sender, texts }) => {
      await sender.send(positionReport(50), TO, { compress: true });
      expect(texts()).toEqual([positionReport(50)]);
      expect(sender.stats.bytesSent).toBe(JSON.parse(tried.stdout).withDictionary.mean);
    },
    { near: { config: join(cwd, 'a.ini') }, far: { dictionaryFile: join(cwd, 'cot.dict') } },
  );
});

test('it claims no saving on samples that have nothing in common', async () => {
  const cwd = scratch(Object.fromEntries(range(4).map((index) => [`${index}.bin`, noise(300, index + 1)])));
  const { plain, withDictionary } = JSON.parse((await tmw(['dictionary', '.', '--json'], { cwd })).stdout);
  expect(withDictionary).toEqual(plain);
});

test('a dictionary serves each kind of sample, within its size', () => {
  const kinds = range(3).map((kind) => noise(300, kind + 1));
  const sample = (index: number) => Buffer.concat([kinds[index % 10 < 8 ? 0 : (index % 10) - 7], noise(20, index + 9)]);
  const bytes = buildDictionary(range(60).map(sample), 1000);
  expect(bytes.length).toBeLessThanOrEqual(1000);
  expect(wireSizes([100, 108, 109].map(sample), new Dictionary(bytes), 512).withDictionary.largest).toBeLessThan(90);
});

test('samples that cannot serve are refused with the cause', () => {
  const cwd = scratch({ empty: '', long: Buffer.alloc(2 ** 18 + 1) });
  expect(() => readSamples([join(cwd, 'empty')], false)).toThrow(/samples are empty/);
  expect(() => readSamples([join(cwd, 'long')], false)).toThrow(/long: no message of over 262144 bytes.*--lines/);
});

test.skipIf(process.platform === 'win32')("a folder's link that leads nowhere is no sample", () => {
  const cwd = scratch({ 1: 'one' });
  symlinkSync('rotated-away', join(cwd, 'latest'));
  expect(readSamples([cwd], false).map(String)).toEqual(['one']);
});

test.skipIf(process.platform === 'win32')('--force keeps the old file if the new one cannot be written', async () => {
  const cwd = scratch({ sample: positionReport(1), 'cot.dict': 'in use' });
  const under = ['sh', '-c', 'ulimit -f 0; exec "$@"', 'sh'];
  const { code, stderr } = await tmw(['dictionary', 'sample', '--out', 'cot.dict', '--force'], { cwd, under });
  expect([code, stderr]).toEqual([1, expect.stringContaining('cot.dict: file too large')]);
  expect([readFileSync(join(cwd, 'cot.dict'), 'utf8'), readdirSync(cwd).length]).toEqual(['in use', 2]);
});

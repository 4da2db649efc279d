import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { MAX_DICTIONARY_MESSAGE } from '../../../operators/message/wire/dictionary.js';
import { readBinaryFile, readTextFile } from '../../config/text-file.js';

const MAX_SAMPLE_BYTES = 16 * 2 ** 20;
const MAX_SAMPLES = 20_000;

/** The messages in some files and folders, in the order given. Empty ones are left out. */
export function readSamples(paths: readonly string[], byLines: boolean): Buffer[] {
  const samples: Buffer[] = [];
  let total = 0;
  for (const path of paths.flatMap(filesAt)) {
    for (const sample of byLines ? linesOf(path) : [readBinaryFile(path, MAX_SAMPLE_BYTES)]) {
      if (sample.length > MAX_DICTIONARY_MESSAGE) {
        const problem = `no message of over ${MAX_DICTIONARY_MESSAGE} bytes uses a dictionary`;
        throw new Error(`${path}: ${problem}${byLines ? '' : '; if each line is a message, give --lines'}`);
      }
      total += sample.length;
      if (total > MAX_SAMPLE_BYTES)
        throw new Error(`the samples are over the limit of ${MAX_SAMPLE_BYTES} bytes in all`);
      if (sample.length > 0) samples.push(sample);
      if (samples.length > MAX_SAMPLES)
        throw new Error(`there are over ${MAX_SAMPLES} samples: the latest few hundred will do`);
    }
  }
  if (samples.length === 0)
    throw new Error('the samples are empty: give files that hold messages like those to be sent');
  return samples;
}

function filesAt(path: string): string[] {
  if (!statSync(path).isDirectory()) return [path];
  return readdirSync(path)
    .filter((name) => !name.startsWith('.'))
    .sort(new Intl.Collator('en', { numeric: true }).compare)
    .map((name) => join(path, name))
    .filter((file) => statSync(file, { throwIfNoEntry: false })?.isFile());
}

function linesOf(path: string): Buffer[] {
  const lines = readTextFile(path, MAX_SAMPLE_BYTES).split('\n');
  return lines.filter((line) => line.trim() !== '').map((line) => Buffer.from(line));
}

/** The earlier samples to build from, and the last quarter to try. Neighbours share times and places, so they are not mixed. */
export function holdOut(samples: readonly Buffer[]): [earlier: Buffer[], later: Buffer[]] {
  const cut = Math.max(1, Math.floor(samples.length * 0.75));
  return [samples.slice(0, cut), samples.slice(cut)];
}

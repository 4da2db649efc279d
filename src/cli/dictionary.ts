import { writeFileSync } from 'node:fs';
import { Option, type Command } from 'commander';
import { MIN_MESSAGE_MTU } from '../../operators/message/transport-options.js';
import { Dictionary, DICTIONARY_WINDOW, MAX_DICTIONARY_SIZE } from '../../operators/message/wire/dictionary.js';
import { NETWORK_KEY_OVERHEAD } from '../../operators/security/wire.js';
import { resolveSettings } from '../config/settings.js';
import { readBinaryFile } from '../config/text-file.js';
import { integerForm } from '../config/units.js';
import { buildDictionary } from './dictionary/build.js';
import { holdOut, readSamples } from './dictionary/samples.js';
import { wireSizes } from './dictionary/savings.js';
import { UsageError } from './shared/failure.js';
import { addExamples, addSettingFlags, parser, settingsOf, type SettingFlags } from './shared/flags.js';
import { replaceFile } from './shared/replace-file.js';
import { formatTable } from './shared/table.js';
import { note, writeOut } from './shared/terminal.js';

interface Flags extends SettingFlags {
  out?: string;
  force?: boolean;
  lines?: boolean;
  size: number;
  dictionaryFile?: string;
  json?: boolean;
}

/** A dictionary, and how its savings are found. */
interface Trial {
  bytes: Buffer;
  /** What `unseen` are measured with. */
  measured: Dictionary;
  unseen: Buffer[];
  method: string;
}

export function define(command: Command): void {
  const size = new Option('--size <bytes>', 'the most that it may have').default(DICTIONARY_WINDOW);
  const existing = new Option('--dictionary-file <file>', 'build none: show what this one saves');
  command
    .description('Builds a dictionary for `compress` from sample messages, and shows what it saves on the wire.')
    .argument('<samples...>', 'files with one message each, or folders of them, the oldest first')
    .option('-o, --out <file>', 'write the dictionary to this file')
    .option('--force', 'overwrite that file if it exists')
    .option('--lines', 'take each line of each file as a message')
    .addOption(size.argParser(parser(integerForm(64, DICTIONARY_WINDOW))))
    .addOption(existing.conflicts(['out', 'size']))
    .option('--json', 'print JSON')
    .action(run);
  addSettingFlags(command, ['config', 'mtu']);
  addExamples(
    command,
    'tmw dictionary reports/*.xml --out reports.dict',
    'tmw dictionary --lines today.log --dictionary-file reports.dict',
  );
}

async function run(paths: string[], flags: Flags): Promise<void> {
  const { out, dictionaryFile } = flags;
  if (out === '-') throw new UsageError('standard output is for the savings: name a file for --out');
  const { mtu } = resolveSettings(settingsOf(flags), { minMtu: MIN_MESSAGE_MTU });
  const samples = readSamples(paths, flags.lines === true);
  const trial = dictionaryFile === undefined ? built(samples, flags.size) : given(samples, dictionaryFile);
  const { bytes, unseen, method } = trial;
  const tried = unseen.length > 0 ? unseen : samples;
  const sizes = wireSizes(tried, trial.measured, mtu);
  if (out !== undefined) write(out, bytes, flags.force === true);

  if (flags.json) {
    const facts = { version: 1, size: bytes.length, samples: samples.length, measured: tried.length };
    await writeOut(`${JSON.stringify({ ...facts, unseen: unseen.length > 0, mtu, ...sizes }, null, 2)}\n`);
  } else {
    const row = (name: string, { mean, largest }: typeof sizes.plain): (string | number)[] => {
      return [name, Math.round(mean), largest, `${Math.round(100 * (1 - mean / sizes.plain.mean))}%`];
    };
    const rows = [
      row('plain', sizes.plain),
      row('compress', sizes.compressed),
      row('with the dictionary', sizes.withDictionary),
    ];
    const table = formatTable([['BYTES ON THE WIRE', 'MEAN', 'LARGEST', 'SAVED'], ...rows], 'lrrr');
    const counted = `Sizes are of IPv4 packets at MTU ${mtu}. A network key adds ${NETWORK_KEY_OVERHEAD} bytes to each.`;
    await writeOut(`${table}\n${method}\n${counted}\n`);
  }
  if (out !== undefined) note(`Wrote ${bytes.length} bytes to ${out}. Name it as dictionary_file on every node.`);
  else if (dictionaryFile === undefined) note(`The dictionary has ${bytes.length} bytes. Give --out FILE to keep it.`);
}

function built(samples: Buffer[], size: number): Trial {
  const [earlier, unseen] = holdOut(samples);
  const method =
    unseen.length > 0
      ? `Measured on the last ${unseen.length} of ${samples.length} samples, with a dictionary built without them.`
      : 'Measured on the one sample that it was built from, so other messages will save less. Give more, or --lines.';
  const measured = new Dictionary(buildDictionary(earlier, size));
  return { bytes: buildDictionary(samples, size), measured, unseen, method };
}

function given(samples: Buffer[], path: string): Trial {
  const bytes = readBinaryFile(path, MAX_DICTIONARY_SIZE);
  const measured = new Dictionary(bytes);
  const unseen = samples.filter((sample) => !measured.bytes.includes(sample));
  const method =
    unseen.length > 0
      ? `Measured on the ${unseen.length} of ${samples.length} samples that the dictionary does not hold.`
      : 'The dictionary holds every sample, so other messages will save less.';
  return { bytes, measured, unseen, method };
}

/** Other nodes may depend on the file that is there, and it cannot be built again without its samples. */
function write(path: string, bytes: Buffer, overwrite: boolean): void {
  if (overwrite) return replaceFile(path, bytes);
  try {
    writeFileSync(path, bytes, { flag: 'wx' });
  } catch (cause) {
    if ((cause as NodeJS.ErrnoException).code !== 'EEXIST') throw cause;
    throw new Error(`${path} already exists: name another file, or give --force`, { cause });
  }
}

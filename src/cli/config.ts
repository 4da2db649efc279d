import type { Command } from 'commander';
import { INI_KEYS } from '../config/config-file.js';
import { findConfig } from '../config/find-config.js';
import type { SettingName, SettingValues } from '../config/setting-values.js';
import { resolveSettings, type Settings } from '../config/settings.js';
import { formatDuration, formatRate, formatShare, formatTos } from '../config/units.js';
import { UsageError } from './shared/failure.js';
import { addExamples, addSettingFlags, settingsOf, type SettingFlags } from './shared/flags.js';
import { safeLine } from './shared/safe-text.js';
import { formatTable } from './shared/table.js';
import { writeOut } from './shared/terminal.js';

const FOUND_BY = {
  option: '',
  TMW_CONFIG: ' (from TMW_CONFIG)',
  'working directory': ' (in the working directory)',
  package: " (the package's own)",
};

const FORMATS: { [Name in SettingName]?: (value: NonNullable<SettingValues[Name]>) => string } = {
  tos: formatTos,
  rate: formatRate,
  fragmentTimeout: formatDuration,
  congestionAlgorithms: (names) => names.join(', ') || "the kernel's",
  delay: formatDuration,
  jitter: formatDuration,
  loss: formatShare,
  keyUp: formatDuration,
  retransmissionDelay: formatDuration,
  keyFile: (paths) => paths.join(', '),
  dictionaryFile: (paths) => paths.join(', '),
};

export function define(command: Command): void {
  command
    .description('Shows each setting in force and where it came from, or the fault in the file.')
    .argument('[file]', 'the INI file to check, as with --config')
    .option('--json', 'print JSON, with times in milliseconds')
    .action(show);
  addSettingFlags(command);
  addExamples(command, 'tmw config', 'tmw config field.ini --profile satcom --json');
}

async function show(file: string | undefined, flags: SettingFlags & { json?: boolean }): Promise<void> {
  if (file !== undefined && flags.config !== undefined) throw new UsageError('give FILE or --config, not both');
  const config = file ?? flags.config;
  const settings = resolveSettings({ ...settingsOf(flags), config });
  const { foundBy } = findConfig(config);
  const names = Object.keys(INI_KEYS) as SettingName[];
  if (flags.json) {
    const values = Object.fromEntries(names.map((name) => [name, settings[name] ?? null]));
    const json = JSON.stringify({ version: 1, path: settings.path, ...values, sources: settings.sources }, null, 2);
    return writeOut(`${json}\n`);
  }
  const rows = names.map((name) => [INI_KEYS[name], formatValue(name, settings[name]), formatSource(name, settings)]);
  const table = formatTable([['SETTING', 'VALUE', 'FROM'], ...rows]);
  await writeOut(`File: ${safeLine(settings.path)}${FOUND_BY[foundBy]}\n\n${table}`);
}

function formatValue<Name extends SettingName>(name: Name, value: SettingValues[Name]): string {
  return value === undefined ? 'none' : (FORMATS[name] ?? String)(value);
}

function formatSource(name: SettingName, { sources, profile }: Settings): string {
  const source = sources[name];
  if (source.from === 'file') return `file, line ${source.line}`;
  return { option: `--${INI_KEYS[name].replaceAll('_', '-')}`, profile: `profile ${profile}`, default: 'default' }[
    source.from
  ];
}

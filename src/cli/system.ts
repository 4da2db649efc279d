import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import type { Command } from 'commander';
import { MIDDLEWARE_SECTION } from '../config/config-file.js';
import { PROFILE_CONGESTION } from '../config/congestion.js';
import { hasIniSection } from '../config/ini-file.js';
import { resolveSettings } from '../config/settings.js';
import { checkReplaceable, writeModulesFile, writeRestoreFile, writeSysctlFile } from '../config/system/boot-files.js';
import { readSystemFile, SYSTEM_SECTION } from '../config/system/system-file.js';
import { tcpKernel } from '../config/system/tcp-kernel.js';
import { tune, type SystemReport } from '../config/system/tune.js';
import { addExamples, addSettingFlags, settingsOf, type SettingFlags } from './shared/flags.js';
import { formatTable } from './shared/table.js';
import { note, writeOut } from './shared/terminal.js';

interface Flags extends SettingFlags {
  apply?: boolean;
  sysctlFile?: string;
  modulesFile?: string;
  restoreFile?: string;
  json?: boolean;
}

const USUAL_FILE = 'system_config.ini';

export function define(command: Command): void {
  command
    .description(
      "Shows the kernel's TCP settings beside those wanted in [system_configuration], and whether the congestion " +
        'algorithms in your configuration are allowed. It changes the kernel only with --apply.',
    )
    .argument('[file]', `INI or sysctl.d file (default: ${USUAL_FILE} if it is here, or else the configuration file)`)
    .option('--apply', 'set the values, load and allow the algorithms, and read all back (needs root)')
    .option('--restore-file <file>', 'first write the current values to a new file')
    .option('--sysctl-file <file>', 'write the wanted values, for /etc/sysctl.d')
    .option('--modules-file <file>', "write the algorithms' modules, for /etc/modules-load.d")
    .option('--json', 'print JSON')
    .action(run);
  addSettingFlags(command, ['config', 'profile']);
  addExamples(
    command,
    'tmw system system_config.ini',
    'sudo tmw system system_config.ini --profile broadband --apply --restore-file before.conf',
  );
}

async function run(named: string | undefined, flags: Flags): Promise<void> {
  const file = named ?? (existsSync(USUAL_FILE) ? USUAL_FILE : undefined);
  const config = flags.config ?? (file && hasIniSection(file, MIDDLEWARE_SECTION) ? file : undefined);
  const { path, congestionAlgorithms: preferred } = resolveSettings({ ...settingsOf(flags), config });
  const wanted = (file ?? hasIniSection(path, SYSTEM_SECTION)) ? readSystemFile(resolve(file ?? path)) : [];
  // A program may choose any profile in its code, so with no word on algorithms all of theirs are wanted.
  const algorithms = preferred.length > 0 ? preferred : Object.values(PROFILE_CONGESTION).flat();
  const kernel = tcpKernel(process.env.TMW_PROC_SYS || '/proc/sys');

  for (const target of [flags.sysctlFile, flags.modulesFile]) if (target) checkReplaceable(target);
  const before = tune(kernel, wanted, algorithms, false);
  if (flags.restoreFile) writeRestoreFile(flags.restoreFile, before);
  const report = flags.apply ? tune(kernel, wanted, algorithms, true) : before;
  await writeOut(flags.json ? `${JSON.stringify({ version: 1, ...report }, null, 2)}\n` : formatReport(report, flags));

  const failures = report.settings.filter(({ state }) => state === 'failed').map((s) => `${s.name}: ${s.reason}`);
  const asked = report.algorithms.filter(({ name }) => preferred.includes(name));
  if (flags.apply && asked.length > 0 && !asked.some(({ state }) => state === 'allowed')) {
    failures.push(...asked.map(({ name, state, reason }) => `${name} is ${state}${reason ? `: ${reason}` : ''}`));
  }
  for (const failure of failures) note(`tmw: ${failure}`);
  if (failures.length > 0) process.exitCode = 1;
  if (!flags.apply) note('The kernel is unchanged. --apply sets the wanted values.');

  if (flags.sysctlFile) writeSysctlFile(flags.sysctlFile, report);
  if (flags.modulesFile) writeModulesFile(flags.modulesFile, report);
}

function formatReport({ settings, algorithms }: SystemReport, { apply }: Flags): string {
  const values = settings.map(({ name, current, wanted, state }) => [name, current ?? '-', wanted, state]);
  const states = algorithms.map(({ name, state, reason }) => [name, reason ? `${state}: ${reason}` : state]);
  const tables = [
    [['SETTING', apply ? 'BEFORE' : 'CURRENT', 'WANTED', 'STATE'], ...values],
    [['ALGORITHM', 'STATE'], ...states],
  ];
  return tables
    .filter((rows) => rows.length > 1)
    .map((rows) => formatTable(rows))
    .join('\n');
}

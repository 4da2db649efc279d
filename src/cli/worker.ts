import type { Command } from 'commander';
import type { Address } from '../../operators/core/datagram.js';
import { resolveSettings } from '../config/settings.js';
import { durationForm } from '../config/units.js';
import { readPatternFile, selectPatterns } from '../traffic/patterns/pattern-file.js';
import { fetchPatterns } from '../traffic/worker/fetch-patterns.js';
import { Worker } from '../traffic/worker/worker.js';
import { UsageError } from './shared/failure.js';
import {
  addExamples,
  addSettingFlags,
  listOf,
  parseAddress,
  parser,
  parseSeed,
  settingsOf,
  type SettingFlags,
} from './shared/flags.js';
import { interruption, signalExitCode } from './shared/interruption.js';
import { showCounts } from './shared/progress.js';
import { addReportFlags, checkReportFlags, formatReport, writeReports, type ReportFlags } from './shared/reports.js';
import { formatBytes, formatClock } from './shared/table.js';
import { note, writeOut } from './shared/terminal.js';

interface Flags extends SettingFlags, ReportFlags {
  name?: string[];
  to?: Address;
  seed?: number;
  timeout?: number;
}

export function define(command: Command): void {
  command
    .description('Sends patterns of test traffic to a controller, side by side, and reports how each fared.')
    .argument('[file]', "the patterns (default: the controller's)")
    .option('--name <name>', 'run this pattern; may be repeated (default: all)', listOf(String))
    .option('--to <host:port>', "the controller, in place of each pattern's destIP and destPort", parseAddress)
    .option('--seed <n>', 'repeat the sizes and times of an earlier run', parseSeed)
    .option(
      '--timeout <time>',
      'wait this long for a silent controller (default: 15s to start, 60s to finish)',
      parser(durationForm(1, 86_400_000)),
    )
    .action(work);
  addReportFlags(command);
  addSettingFlags(command);
  addExamples(
    command,
    'tmw worker --to 10.0.0.2:5001',
    'tmw worker patterns.json --name voice --name map --seed 1 --html report.html',
  );
}

async function work(path: string | undefined, flags: Flags): Promise<void> {
  const { to, seed, timeout } = flags;
  if (path === undefined && !to)
    throw new UsageError('give a pattern file, or --to HOST:PORT of a controller that has one');
  checkReportFlags(flags, path, flags.config);
  const options = { socket: settingsOf(flags), timeout, signal: interruption() };
  // A fault in the INI file is one error, and not one for each pattern.
  resolveSettings(options.socket);
  const patterns = path === undefined ? await fetchPatterns(to!, options) : readPatternFile(path).patterns;
  const chosen = selectPatterns(patterns, flags.name ?? []);
  const worker = new Worker(chosen, { ...options, to: path === undefined ? undefined : to, seed, warn: note });

  note(`Running ${chosen.map(({ name }) => name).join(', ')} with seed ${worker.seed}.`);
  const start = performance.now();
  const stopProgress = showCounts(() => {
    const { planned, sent, received, bytes } = worker.progress;
    const clock = formatClock(performance.now() - start);
    return `${clock}  ${sent} of ${planned} messages sent, ${received} received, ${formatBytes(bytes)}`;
  });
  const report = await worker.run().finally(stopProgress);

  try {
    writeReports(report, flags);
  } finally {
    if (report.workers.some(({ status, sent }) => status !== 'failed' || sent > 0))
      await writeOut(formatReport(report));
  }
  const failed = report.workers.filter(({ error }) => error !== undefined);
  for (const error of new Set(failed.map((each) => each.error))) {
    const names = failed.filter((each) => each.error === error).map(({ name }) => name);
    note(`tmw: ${names.join(', ')}: ${error}`);
  }
  process.exitCode = signalExitCode() ?? (failed.length > 0 ? 1 : 0);
}

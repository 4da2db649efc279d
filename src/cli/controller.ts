import type { Command } from 'commander';
import { auditTime, filter } from 'rxjs';
import { formatAddress, type Address } from '../../operators/core/datagram.js';
import { Controller } from '../traffic/controller/controller.js';
import { readPatternFile } from '../traffic/patterns/pattern-file.js';
import { describeError } from './shared/failure.js';
import { addExamples, addSettingFlags, parseBind, settingsOf, type SettingFlags } from './shared/flags.js';
import { interrupted } from './shared/interruption.js';
import { showCounts } from './shared/progress.js';
import { addReportFlags, checkReportFlags, formatReport, writeReports, type ReportFlags } from './shared/reports.js';
import { formatBytes } from './shared/table.js';
import { note, writeOut } from './shared/terminal.js';

/** Patterns that end within this many milliseconds share one rewriting of the reports. */
const REPORT_DELAY = 200;

export function define(command: Command): void {
  command
    .description('Receives test traffic from any number of workers, and answers tmw measure, until Ctrl-C.')
    .argument('[file]', 'patterns to hand to workers that have none')
    .option(
      '--port <port>',
      "PORT or HOST:PORT; messages use the next (default: the file's destPort, or 5001)",
      parseBind,
    )
    .action(serve);
  addReportFlags(command);
  addSettingFlags(command);
  addExamples(
    command,
    'tmw controller --html report.html',
    'tmw controller patterns.json --port 6001 --json report.json',
  );
}

async function serve(path: string | undefined, flags: SettingFlags & ReportFlags & { port?: Address }): Promise<void> {
  const file = path === undefined ? undefined : readPatternFile(path);
  checkReportFlags(flags, path, flags.config);
  const stopped = interrupted();
  const controller = await Controller.listen({ bind: flags.port, file, socket: settingsOf(flags), warn: note });
  const { service, addresses, messageAddresses } = controller;
  const list = (all: Address[]): string => all.map(formatAddress).join(', ') || 'no port';
  note(`Listening on ${list(addresses)} (TCP and UDP), and for messages on ${list(messageAddresses)}. Ctrl-C stops.`);

  service.events$.subscribe(({ name, peer, status }) => {
    note(`${name} (${peer.via} from ${formatAddress(peer.address)}): ${status === 'running' ? 'started' : status}`);
  });
  const ended$ = service.events$.pipe(filter(({ status }) => status !== 'running'));
  const reporting = ended$.pipe(auditTime(REPORT_DELAY)).subscribe(() => {
    const news = service.takeNews();
    if (news) writeOut(`${formatReport(news)}\n`).catch(() => {});
    try {
      if (flags.json ?? flags.html) writeReports(service.report(), flags);
    } catch (error) {
      note(`tmw: warning: ${describeError(error)}`);
    }
  });
  const stopProgress = showCounts(() => {
    const { running, received, planned, bytes } = service.progress;
    return running > 0 ? `${running} running: ${received} of ${planned} messages, ${formatBytes(bytes)}` : '';
  });

  await stopped;
  stopProgress();
  reporting.unsubscribe();
  const closed = controller.close();
  writeReports(service.report(), flags);
  const news = service.takeNews();
  if (news) await writeOut(formatReport(news));
  await closed;
}

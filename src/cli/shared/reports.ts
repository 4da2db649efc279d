import { accessSync, constants, existsSync, statSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import type { Command } from 'commander';
import { renderHtml } from '../../traffic/report/html.js';
import type { Report } from '../../traffic/report/report.js';
import { summaryTable } from '../../traffic/report/table.js';
import { UsageError } from './failure.js';
import { replaceFile } from './replace-file.js';
import { formatBytes, formatTable } from './table.js';

export interface ReportFlags {
  json?: string;
  html?: string;
}

export function addReportFlags(command: Command): Command {
  return command
    .option('--json <file>', 'write the report as JSON')
    .option('--html <file>', 'write the report as one page with plots');
}

/** Finds out before the run, which may take hours, that its reports can be written and harm no input. */
export function checkReportFlags({ json, html }: ReportFlags, ...inputs: (string | undefined)[]): void {
  const taken = inputs.filter((path) => path !== undefined).map((path) => resolve(path));
  for (const path of [json, html].filter((each) => each !== undefined)) {
    if (taken.includes(resolve(path))) throw new UsageError(`${path} is named twice, and a report would overwrite it`);
    if (statSync(path, { throwIfNoEntry: false })?.isDirectory() ?? (path === '' || path.startsWith('-'))) {
      throw new UsageError(`a report needs the name of a file, and "${path}" is not one`);
    }
    accessSync(existsSync(path) ? path : dirname(path), constants.W_OK);
    taken.push(resolve(path));
  }
}

/** Tries both files before it reports a failure of either. */
export function writeReports(report: Report, { json, html }: ReportFlags): void {
  try {
    if (json !== undefined) replaceFile(json, `${JSON.stringify(report, undefined, 2)}\n`);
  } finally {
    if (html !== undefined) replaceFile(html, renderHtml(report, summaryTable(report, formatBytes)));
  }
}

export function formatReport(report: Report): string {
  const { columns, rows } = summaryTable(report, formatBytes);
  const align = columns.map(({ numeric }) => (numeric ? 'r' : 'l')).join('');
  return formatTable([columns.map(({ title }) => title.toUpperCase()), ...rows], align);
}

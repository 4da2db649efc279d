import { formatDuration, formatRate, formatShare } from '../../config/units.js';
import type { PatternReport, Report } from './report.js';

interface Column {
  title: string;
  numeric?: boolean;
  cell(pattern: PatternReport): string | number | undefined;
  /** A column with this is shown only if it holds for some pattern. */
  needed?(pattern: PatternReport, report: Report): boolean;
}

export interface Table {
  columns: { title: string; numeric: boolean }[];
  rows: string[][];
}

/** The summary that the console and the page both show. */
export function summaryTable(report: Report, formatBytes: (bytes: number) => string): Table {
  const bytes = (count: number | null): string | undefined => (count === null ? undefined : formatBytes(count));
  const roundTrip = (name: 'p50' | 'p95' | 'p99'): Column => ({
    title: `RTT ${name}`,
    numeric: true,
    cell: (pattern) => (pattern.roundTrip ? formatDuration(pattern.roundTrip[name], 3) : undefined),
  });
  const all: Column[] = [
    { title: 'Pattern', cell: ({ name }) => name },
    { title: 'Via', cell: ({ via }) => via },
    { title: 'From', cell: ({ peer }) => peer, needed: (_, { role }) => role === 'controller' },
    { title: 'Sent', numeric: true, cell: ({ sent }) => sent },
    { title: 'Received', numeric: true, cell: ({ received }) => received },
    { title: 'Lost', numeric: true, cell: ({ lost }) => lost },
    { title: 'Corrupt', numeric: true, cell: ({ corrupt }) => corrupt },
    { title: 'Unconfirmed', numeric: true, cell: (each) => each.unconfirmed, needed: (each) => each.unconfirmed > 0 },
    { title: 'Bytes out', numeric: true, cell: (pattern) => bytes(pattern.bytes.sent) },
    { title: 'Bytes in', numeric: true, cell: (pattern) => bytes(pattern.bytes.received) },
    { title: 'Goodput', numeric: true, cell: ({ goodput }) => formatRate(goodput, 3) },
    roundTrip('p50'),
    roundTrip('p95'),
    roundTrip('p99'),
    {
      title: 'Overhead',
      numeric: true,
      cell: ({ wire }) =>
        wire && wire.overhead !== null ? `${wire.estimated ? '~' : ''}${formatShare(wire.overhead, 3)}` : undefined,
    },
    { title: 'Status', cell: ({ status }) => status, needed: ({ status }) => status !== 'complete' },
  ];
  const columns = all.filter((column) => report.workers.some((each) => column.needed?.(each, report) ?? true));
  return {
    columns: columns.map(({ title, numeric = false }) => ({ title, numeric })),
    rows: report.workers.map((pattern) => columns.map((column) => String(column.cell(pattern) ?? '-'))),
  };
}

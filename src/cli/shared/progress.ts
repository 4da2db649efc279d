import { formatRate } from '../../config/units.js';
import { formatBytes, formatClock } from './table.js';
import { canRedraw, note, showStatus } from './terminal.js';

const BAR_WIDTH = 20;
const LABEL_WIDTH = 18;
const REDRAW_EVERY = 500;

export function formatProgress(label: string, done: number, total: number | undefined, elapsed: number): string {
  const name = label.length > LABEL_WIDTH ? `${label.slice(0, LABEL_WIDTH - 3)}...` : label;
  const speed = `${formatBytes(done)}  ${formatRate((done * 8000) / elapsed, 3)}`;
  if (!total) return `${name}  ${speed}  ${formatClock(elapsed)}`;
  const share = Math.min(1, done / total);
  const bar = '#'.repeat(Math.floor(share * BAR_WIDTH)).padEnd(BAR_WIDTH, '-');
  const left = share > 0 && share < 1 ? `  ${formatClock(elapsed / share - elapsed)} left` : '';
  return `${name} [${bar}] ${Math.floor(share * 100)}%  ${speed}${left}`;
}

/** Keeps a line of progress on a terminal, or hands one to `log` now and then. Returns the function that stops. */
function showProgress(line: () => string, log: (line: string) => void, logEvery: number): () => void {
  const [show, every] = canRedraw() ? [showStatus, REDRAW_EVERY] : [log, logEvery];
  const timer = setInterval(() => show(line()), every).unref();
  return () => {
    clearInterval(timer);
    showStatus('');
  };
}

/** A bar for bytes that someone else counts. Work that ends quickly never shows one. */
export function showBar(label: string, counted: { bytes: number; size?: number }): () => void {
  const start = performance.now();
  return showProgress(
    () => formatProgress(label, counted.bytes, counted.size, performance.now() - start),
    note,
    10_000,
  );
}

/** A line of counts, or `''` for none. A log gets only those that differ. */
export function showCounts(line: () => string): () => void {
  let logged = '';
  const log = (text: string): void => {
    if (text !== '' && text !== logged) note(text);
    logged = text;
  };
  return showProgress(line, log, 5000);
}

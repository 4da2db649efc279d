import { formatRate } from '../../config/units.js';
import { formatBytes, formatClock } from './table.js';
import { canRedraw, note, showStatus } from './terminal.js';

const BAR_WIDTH = 20;
const LABEL_WIDTH = 18;
const REDRAW_EVERY = 500;
/** A log gets a plain line now and then, in place of a bar. */
const LOG_EVERY = 10_000;

export function formatProgress(label: string, done: number, total: number | undefined, elapsed: number): string {
  const name = label.length > LABEL_WIDTH ? `${label.slice(0, LABEL_WIDTH - 3)}...` : label;
  const speed = `${formatBytes(done)}  ${formatRate((done * 8000) / elapsed, 3)}`;
  if (!total) return `${name}  ${speed}  ${formatClock(elapsed)}`;
  const share = Math.min(1, done / total);
  const bar = '#'.repeat(Math.floor(share * BAR_WIDTH)).padEnd(BAR_WIDTH, '-');
  const left = share > 0 && share < 1 ? `  ${formatClock(elapsed / share - elapsed)} left` : '';
  return `${name} [${bar}] ${Math.floor(share * 100)}%  ${speed}${left}`;
}

/** A bar on standard error for a number of bytes. Work that ends quickly never shows one. */
export class Progress {
  /** The bytes so far. */
  done = 0;

  readonly #start = performance.now();
  readonly #timer: NodeJS.Timeout;

  /** @param read Gives the bytes so far, for a caller that counts them itself. */
  constructor(
    label: string,
    public total?: number,
    read = (): number => this.done,
  ) {
    const [show, every] = canRedraw() ? [showStatus, REDRAW_EVERY] : [note, LOG_EVERY];
    this.#timer = setInterval(() => show(formatProgress(label, read(), this.total, this.elapsed)), every).unref();
  }

  get elapsed(): number {
    return performance.now() - this.#start;
  }

  end(): void {
    clearInterval(this.#timer);
    showStatus('');
  }
}

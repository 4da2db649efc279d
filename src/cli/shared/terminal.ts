import { fstatSync, writeSync } from 'node:fs';
import { OUTPUT } from './failure.js';
import { safeLine } from './safe-text.js';

const ERASE_LINE = '\r\x1b[K';
let status = '';
let printLine = (line: string): void => void process.stderr.write(`${status ? ERASE_LINE : ''}${line}\n${status}`);

/** Whether standard error is a terminal that can redraw a line. */
export function canRedraw(): boolean {
  return process.stderr.isTTY && process.env.TERM !== 'dumb';
}

/** Writes one line to standard error, above the status line. Any text is safe to pass. */
export function note(line: string): void {
  printLine(safeLine(line));
}

const noted = new Set<string>();

/** Like `note`, for the first line on a subject. The subjects must be few. */
export function noteOnce(line: string, subject = line): void {
  if (!noted.has(subject)) note(line);
  noted.add(subject);
}

/** Hands the lines of `note` to a command that draws the terminal itself. Returns the function that ends this. */
export function divertNotes(target: (line: string) => void): () => void {
  const before = printLine;
  printLine = target;
  return () => void (printLine = before);
}

/** Replaces the terminal's last line, or with `''` removes it. Does nothing where standard error is no terminal. */
export function showStatus(line: string): void {
  if (!canRedraw() || (line === '' && status === '')) return;
  status = safeLine(line).slice(0, (process.stderr.columns || 80) - 1);
  process.stderr.write(ERASE_LINE + status);
}

/** A failed write to standard output, of which this many bytes went. */
export type OutputError = Error & { written?: number };

let outputIsFile: boolean | undefined;

/** Writes to standard output as it is, and resolves once the OS has it, so that a slow reader holds us back. */
export async function writeOut(data: string | Uint8Array): Promise<void> {
  if (process.stdout.isTTY) showStatus('');
  else if ((outputIsFile ??= isFile(1))) return writeToFile(typeof data === 'string' ? Buffer.from(data) : data);
  return new Promise((resolve, reject) =>
    process.stdout.write(data, (error) => (error ? reject(Object.assign(error, { path: OUTPUT })) : resolve())),
  );
}

function isFile(descriptor: number): boolean {
  const stats = fstatSync(descriptor);
  return stats.isFile() || stats.isCharacterDevice();
}

/** Node's own stream takes a short write, which is how a disk fills up, for a whole one. */
function writeToFile(data: Uint8Array): void {
  let written = 0;
  try {
    while (written < data.length) written += writeSync(1, data, written);
  } catch (error) {
    throw Object.assign(error as Error, { path: OUTPUT, written });
  }
}

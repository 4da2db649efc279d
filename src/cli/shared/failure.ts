import { getSystemErrorMap } from 'node:util';
import { CommanderError } from 'commander';
import { interrupt, signalExitCode } from './interruption.js';

/** The command line is wrong. It exits with 2, where any other error exits with 1. */
export class UsageError extends Error {}

/** Stands as the `path` of an error in writing there. */
export const OUTPUT = 'standard output';

const REMEDIES: Record<string, string> = {
  EADDRINUSE: 'another program has that port',
  EADDRNOTAVAIL: 'this machine has no such address',
  ECONNREFUSED: 'is anything listening there?',
  EMSGSIZE: 'give a smaller --mtu',
};

/** One line on what went wrong, for a person. */
export function describeError(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  if (error instanceof AggregateError && error.message === '') return describeError(error.errors[0]);
  const { code, errno, path, hostname, address, port } = error as NodeJS.ErrnoException & Record<string, unknown>;
  if (typeof hostname === 'string') return `cannot find the host ${hostname} (${code})`;
  const reason = errno === undefined ? undefined : getSystemErrorMap().get(errno)?.[1];
  const host = typeof address === 'string' && address.includes(':') ? `[${address}]` : address;
  const subject = path ?? (typeof host === 'string' && typeof port === 'number' ? `${host}:${port}` : undefined);
  const problem = reason && subject ? `${subject}: ${reason} (${code})` : error.message.replace(/\s*\n\s*/g, ' ');
  const lowPort = code === 'EACCES' && typeof port === 'number' && port < 1024;
  const remedy = lowPort ? 'a port below 1024 needs root' : code && REMEDIES[code];
  return remedy ? `${problem}; ${remedy}` : problem;
}

/** Why the OS would not send a packet, without the address. */
export function describeRefusal({ code = '', errno = 0, message }: NodeJS.ErrnoException): string {
  const reason = getSystemErrorMap().get(errno)?.[1];
  return [reason ? `${reason} (${code})` : message, REMEDIES[code]].filter(Boolean).join('; ');
}

/** A reader that has had enough, as `head` has, is no failure. */
export function isClosedOutput(error: unknown): boolean {
  return (
    error instanceof Error && 'path' in error && error.path === OUTPUT && 'code' in error && error.code === 'EPIPE'
  );
}

let reported = false;

/** Prints the first failure as one line and sets the exit code. `TMW_DEBUG=1` adds the stack. */
export async function reportFailure(error: unknown): Promise<void> {
  if (reported) return;
  reported = true;
  if (isClosedOutput(error)) return;
  if (error instanceof CommanderError && (error.exitCode === 0 || error.code === 'commander.help')) {
    process.exitCode = error.exitCode === 0 ? 0 : 2;
    return;
  }
  const { note, showStatus } = await import('./terminal.js');
  const aborted = error instanceof Error && error.name === 'AbortError';
  const usage = error instanceof CommanderError || error instanceof UsageError;
  showStatus('');
  note(`tmw: ${aborted && signalExitCode() ? 'interrupted' : describeError(error).replace(/^error: /, '')}`);
  if (process.env.TMW_DEBUG) console.error(error);
  process.exitCode = signalExitCode() ?? (usage ? 2 : 1);
  // Whatever the failed command left open must not keep the process alive.
  setTimeout(() => process.exit(), 1000).unref();
}

/** Sees to it that nothing ends in a stack trace. */
export function guardProcess(): void {
  process.on('uncaughtException', (error) => void reportFailure(error).then(interrupt));
  process.stderr.on('error', () => {});
  process.stdout.on('error', (error: NodeJS.ErrnoException) => {
    void reportFailure(Object.assign(error, { path: OUTPUT })).then(interrupt);
  });
  process.removeAllListeners('warning');
  process.on(
    'warning',
    ({ message }) => void import('./terminal.js').then(({ note }) => note(`tmw: warning: ${message}`)),
  );
}

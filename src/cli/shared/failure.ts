import { getSystemErrorMap } from 'node:util';

/** The command line is wrong. It exits with 2, where any other error exits with 1. */
export class UsageError extends Error {}

/** Stands as the `path` of an error in writing there. */
export const OUTPUT = 'standard output';

export const IS_IT_LISTENING = 'Is it listening on that port, with the same --via and keys?';

/** What follows an error with this code. */
const ADVICE = new Map([
  ['EADDRINUSE', '; another program has that port'],
  ['EADDRNOTAVAIL', '; this machine has no such address'],
  ['ECONNREFUSED', '; is anything listening there?'],
  ['EMSGSIZE', '; give a smaller --mtu'],
  ['ERR_IS_FILE', ', and --out needs a folder'],
  ['ERR_IS_FOLDER', ': pack it first, as with tar'],
  ['ERR_KEYED_PEER', ': give both the same --key-file'],
  ['ERR_NEVER_HEARD', `. ${IS_IT_LISTENING}`],
  ['ERR_NO_CONNECTION', ': is it listening, with --via stream?'],
  ['ERR_NO_KEYED_CONNECTION', ': is it listening, with --via stream and a key?'],
  ['ERR_NO_MEMBER', ': is one listening there, with the same --group and keys?'],
  ['ERR_NOT_ONE_PIECE', ': send more with --file, and without --raw'],
  ['crowded', ', which needs --out'],
  ['gap', ', and only --via message or stream repairs that'],
]);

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
  return problem + (lowPort ? '; a port below 1024 needs root' : (ADVICE.get(code ?? '') ?? ''));
}

/** A reader that has had enough, as `head` has, is no failure. */
export function isClosedOutput(error: unknown): boolean {
  return (
    error instanceof Error && 'path' in error && error.path === OUTPUT && 'code' in error && error.code === 'EPIPE'
  );
}

import { open } from 'node:fs/promises';
import { basename } from 'node:path';
import { Readable } from 'node:stream';
import type { Command } from 'commander';
import { formatAddress, type Address } from '../../operators/core/datagram.js';
import { DEFAULT_MAX_MESSAGE_SIZE } from '../../operators/message/message.js';
import { formatDuration } from '../config/units.js';
import { abortable } from '../sockets/shared/abortable.js';
import { describeError, UsageError } from './shared/failure.js';
import { addExamples, parseAddress } from './shared/flags.js';
import { interruption } from './shared/interruption.js';
import { Progress } from './shared/progress.js';
import { formatBytes } from './shared/table.js';
import { note } from './shared/terminal.js';
import { startsAsRecord } from './transfer/envelope.js';
import { linesOf, peek, type Peeked } from './transfer/input.js';
import { Sender } from './transfer/sender.js';
import { EVERY_MEMBER, type Endpoint } from './via/endpoint.js';
import { checkGroupFlags } from './via/group-flags.js';
import { addViaFlags, openEndpoint, type ViaFlags } from './via/via.js';

interface Flags extends ViaFlags {
  file?: string;
  lines?: boolean;
  raw?: boolean;
  quiet?: boolean;
}

interface Input {
  /** A file's, without its folder. */
  name?: string;
  size?: number;
  chunks: Readable;
}

/** Time for a last acknowledgement, or a cancellation, to leave. */
const LINGER = 1500;
const SLOW_INPUT = 3000;

export function define(command: Command): void {
  command
    .description('Sends text, a file or standard input. Unless it goes by datagram, exit 0 means that the peer has it.')
    .argument('[host:port]', 'the peer; left out with --group')
    .argument('[text]', 'sent exactly as it is (default: standard input)')
    .option('--file <file>', 'send a file of any size, with its name, to tmw listen')
    .option('--lines', 'send each line as a message of its own, as soon as it is read')
    .option('--raw', 'send the bytes alone, for a program other than tmw listen')
    .option('--quiet', 'print no progress and no summary')
    .allowExcessArguments()
    .action(send);
  addViaFlags(command);
  addExamples(
    command,
    'tmw send 10.0.0.2:7000 "bridge is out" --priority urgent',
    'tmw send 10.0.0.2:7000 --file map.png --profile narrowband',
    'tmw send --group convoy --member 10.0.0.2:7000 "halt"',
    'tail -f positions.log | tmw send 10.0.0.2:7000 --lines',
  );
}

/** With `--group` there is no peer, so the first argument is the text. */
function readArguments(
  first: string | undefined,
  second: string | undefined,
  flags: Flags,
): { peer?: Address; text?: string } {
  if (flags.group !== undefined) {
    if (second !== undefined) throw new UsageError('with --group, give only the TEXT, and name a member with --member');
    return { text: first };
  }
  checkGroupFlags(flags, false);
  if (first === undefined) throw new UsageError('give the HOST:PORT of the peer, or --group NAME');
  try {
    return { peer: parseAddress(first), text: second };
  } catch (error) {
    throw new UsageError(`'${first}' is not valid for host:port. ${describeError(error)}`);
  }
}

async function send(
  first: string | undefined,
  second: string | undefined,
  flags: Flags,
  command: Command,
): Promise<void> {
  if (command.args.length > 2) throw new UsageError('put quotes around a text of several words: "bridge is out"');
  const { peer, text } = readArguments(first, second, flags);
  if (text !== undefined && flags.file !== undefined) throw new UsageError('give TEXT or --file, not both');
  const signal = interruption();
  const input = await openInput(text, flags.file);
  const endpoint = await openEndpoint(flags, { peer }, signal);
  const typed = input.chunks === process.stdin && process.stdin.isTTY;
  if (typed) note('Type what to send, then Ctrl-D.');
  const progress = new Progress(input.name ?? 'sending', input.size);
  if (flags.quiet || flags.lines || typed) progress.end();
  try {
    const onBytes = (bytes: number): void => void (progress.done += bytes);
    const sender = new Sender(endpoint, peer ?? EVERY_MEMBER, { signal, timeout: flags.timeout, onBytes, note });
    const confirmed = await deliver(sender, endpoint, input, flags, progress);
    progress.end();
    const to = peer ? formatAddress(peer) : `the group ${flags.group}`;
    const summary = `${formatBytes(progress.done)} to ${to} in ${formatDuration(progress.elapsed, 3)}`;
    if (!flags.quiet) note(confirmed ? `Delivered ${summary}.` : `Sent ${summary}. Its arrival is not confirmed.`);
  } finally {
    progress.end();
    input.chunks.destroy();
    await endpoint.close(LINGER);
  }
}

async function openInput(text: string | undefined, path: string | undefined): Promise<Input> {
  if (text !== undefined) return { size: Buffer.byteLength(text), chunks: Readable.from([Buffer.from(text)]) };
  if (path === undefined || path === '-') return { chunks: process.stdin };
  const file = await open(path);
  const stats = await file.stat();
  if (stats.isDirectory()) {
    await file.close();
    throw new Error(`${path} is a folder: pack it first, as with tar`);
  }
  return { name: basename(path), size: stats.isFile() ? stats.size : undefined, chunks: file.createReadStream() };
}

/** Chooses the form: plain bytes wherever they will do, and otherwise a transfer in the envelope. */
async function deliver(
  sender: Sender,
  endpoint: Endpoint,
  input: Input,
  flags: Flags,
  progress: Progress,
): Promise<boolean> {
  const { name, size, chunks } = input;
  const streaming = endpoint.maxPlain === Infinity;
  if (flags.lines) return sender.sendPlain(streaming ? chunks : linesOf(chunks, endpoint.maxPlain));
  if (name !== undefined && !flags.raw) return sender.sendTransfer({ name, size, chunks });

  // Text and raw input go as one message or not at all.
  const plainOnly = flags.raw === true || size !== undefined;
  const limit = streaming ? 0 : plainOnly && endpoint.assured ? DEFAULT_MAX_MESSAGE_SIZE : endpoint.maxPlain;
  const { head, whole, chunks: all } = await readAhead(chunks, limit);
  const ambiguous = !flags.raw && head.length > 0 && startsAsRecord(head) !== false;
  if (streaming && !ambiguous) return sender.sendPlain(all);
  if (whole && !ambiguous) {
    progress.total = head.length;
    return sender.sendPlain([head]);
  }
  if (!plainOnly) return sender.sendTransfer({ name: '', chunks: all });
  throw new Error(`one ${flags.via} holds at most ${limit} bytes: send more with --file, and without --raw`);
}

async function readAhead(chunks: Readable, limit: number): Promise<Peeked> {
  const hint = (): void => note('Waiting for standard input to end. --lines sends each line as it comes.');
  const piped = chunks === process.stdin && !process.stdin.isTTY && limit > 0;
  const timer = piped ? setTimeout(hint, SLOW_INPUT) : undefined;
  return abortable(peek(chunks, limit), interruption()).finally(() => clearTimeout(timer));
}

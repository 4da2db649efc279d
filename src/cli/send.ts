import type { Command } from 'commander';
import { abortable } from '../../operators/core/abort.js';
import { formatAddress, type Address } from '../../operators/core/datagram.js';
import { DEFAULT_MAX_MESSAGE_SIZE } from '../../operators/message/message.js';
import { formatDuration } from '../config/units.js';
import { describeError, UsageError } from './shared/failure.js';
import { addExamples, listOf, parseAddress } from './shared/flags.js';
import { interruption } from './shared/interruption.js';
import { Progress } from './shared/progress.js';
import { formatBytes } from './shared/table.js';
import { note } from './shared/terminal.js';
import { startsAsRecord } from '../services/files/envelope.js';
import { linesOf, peek, type Peeked } from '../services/files/chunks.js';
import { Sender, type Outcome } from '../services/files/sending/sender.js';
import { fileSource, namesFile, standardInput, textSource, type Source } from '../services/files/sending/source.js';
import { EVERY_MEMBER, type Endpoint } from '../services/files/endpoints/endpoint.js';
import { checkGroupFlags } from './via/group-flags.js';
import { addViaFlags, describeVia, openEndpoint, type ViaFlags } from './via/via.js';

interface Flags extends ViaFlags {
  file?: string[];
  lines?: boolean;
  raw?: boolean;
  quiet?: boolean;
}

/** Time for a last acknowledgement, or a cancellation, to leave. */
const LINGER = 1500;
const SLOW_INPUT = 3000;
const STANDARD_INPUT = '-';

const SUMMARIES: Record<Outcome, (what: string) => string> = {
  delivered: (what) => `Delivered ${what}.`,
  'acknowledged by TCP': (what) => `Sent ${what}. TCP has acknowledged it, but its storing is not confirmed.`,
  unconfirmed: (what) => `Sent ${what}. Its arrival is not confirmed.`,
};

export function define(command: Command): void {
  command
    .description('Sends text, files or standard input. "Delivered" means that the peer has it.')
    .argument('[host:port]', 'the peer; left out with --group')
    .argument('[text]', 'sent exactly as it is (default: standard input)')
    .option('--file <file>', 'send a file of any size, with its name, to tmw listen; may be repeated', listOf(String))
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
  const eachFile = 'give TEXT or --file, not both; each file needs a --file of its own';
  if (command.args.length > 2) {
    throw new UsageError(flags.file ? eachFile : 'put quotes around a text of several words: "bridge is out"');
  }
  const { peer, text } = readArguments(first, second, flags);
  if (text !== undefined && flags.file) throw new UsageError(eachFile);
  const paths = flags.file ?? [STANDARD_INPUT];
  if (paths.filter((path) => path === STANDARD_INPUT).length > 1) {
    throw new UsageError('--file - is given twice, and standard input can be read only once');
  }
  if (text !== undefined && namesFile(text)) {
    note(`tmw: warning: ${text} is the name of a file, and only that name is sent. To send the file, use --file.`);
  }
  const sourceOf = async (path: string): Promise<Source> =>
    text !== undefined ? textSource(text) : path === STANDARD_INPUT ? standardInput() : fileSource(path);

  const session = new Session(peer, flags);
  try {
    if (paths.length === 1) await session.send(await sourceOf(paths[0]!));
    else await sendEach(paths, async (path) => session.send(await sourceOf(path), path));
  } finally {
    await session.close();
  }
}

/** One file's failure neither hides nor stops the others. */
async function sendEach(paths: string[], sendOne: (path: string) => Promise<void>): Promise<void> {
  const failed: string[] = [];
  for (const path of paths) {
    try {
      await sendOne(path);
    } catch (error) {
      if (error instanceof UsageError || interruption().aborted) throw error;
      const problem = describeError(error);
      note(`tmw: ${problem.startsWith(path) ? '' : `${path}: `}${problem}`);
      failed.push(path);
    }
  }
  if (failed.length > 0) throw new Error(`${failed.length} of ${paths.length} files failed: ${failed.join(', ')}`);
}

/** The way to the peer, which opens for the first input. */
class Session {
  readonly #to: string;
  #way: { endpoint: Endpoint; sender: Sender } | undefined;
  #progress: Progress | undefined;
  #announced = false;

  constructor(
    private readonly peer: Address | undefined,
    private readonly flags: Flags,
  ) {
    this.#to = peer ? formatAddress(peer) : `the group ${flags.group}`;
  }

  /** @param label Tells one input of several from the others. */
  async send(source: Source, label?: string): Promise<void> {
    const { quiet, lines, via } = this.flags;
    try {
      const { endpoint, sender } = (this.#way ??= await this.#open());
      const typed = source.isStandardInput && process.stdin.isTTY;
      if (typed) note('Type what to send, then Ctrl-D.');
      const progress = (this.#progress = new Progress(source.name ?? 'sending', source.size));
      if (quiet || lines || typed) progress.end();
      const outcome = await deliver(sender, endpoint, source, this.flags, progress);
      progress.end();
      if (quiet) return;
      const what = `${formatBytes(progress.done)}${label ? ` of ${label}` : ''}`;
      if (lines && progress.done === 0) note('There was no line to send.');
      else note(SUMMARIES[outcome](`${what} to ${this.#to} in ${formatDuration(progress.elapsed, 3)}`));
    } finally {
      this.#progress?.end();
      await source.close();
      // A connection is one arrival, and may not outlast a failure.
      if (via === 'stream') await this.close();
    }
  }

  async close(): Promise<void> {
    const endpoint = this.#way?.endpoint;
    this.#way = undefined;
    await endpoint?.close(LINGER);
  }

  async #open(): Promise<{ endpoint: Endpoint; sender: Sender }> {
    const { peer, flags } = this;
    const signal = interruption();
    const endpoint = await openEndpoint(flags, { peer, bulk: true }, signal);
    if (!flags.quiet && !this.#announced) note(`Sending to ${this.#to} ${describeVia(flags)}.`);
    this.#announced = true;
    const onBytes = (bytes: number): void => void (this.#progress!.done += bytes);
    const options = { signal, timeout: flags.timeout, onBytes, note, onStray: flags.quiet ? undefined : note };
    return { endpoint, sender: new Sender(endpoint, peer ?? EVERY_MEMBER, options) };
  }
}

/** Chooses the form: plain bytes wherever they will do, and otherwise a transfer in the envelope. */
async function deliver(
  sender: Sender,
  endpoint: Endpoint,
  source: Source,
  flags: Flags,
  progress: Progress,
): Promise<Outcome> {
  const { name, size, chunks } = source;
  const streaming = endpoint.maxPlain === Infinity;
  if (flags.lines) return sender.sendPlain(streaming ? chunks : linesOf(chunks, endpoint.maxPlain));
  if (name !== undefined && !flags.raw) return sender.sendTransfer({ name, size, chunks });

  // Text and raw input go as one message or not at all.
  const plainOnly = flags.raw === true || size !== undefined;
  const limit = streaming ? 0 : plainOnly && endpoint.assured ? DEFAULT_MAX_MESSAGE_SIZE : endpoint.maxPlain;
  const { head, whole, chunks: all } = await readAhead(source, limit);
  const ambiguous = !flags.raw && head.length > 0 && startsAsRecord(head) !== false;
  if (streaming && !ambiguous) return sender.sendPlain(all);
  if (whole && !ambiguous) {
    progress.total = head.length;
    return sender.sendPlain([head]);
  }
  if (!plainOnly) return sender.sendTransfer({ name: '', chunks: all });
  throw new Error(`one ${flags.via} holds at most ${limit} bytes: send more with --file, and without --raw`);
}

async function readAhead({ chunks, isStandardInput }: Source, limit: number): Promise<Peeked> {
  const hint = (): void => note('Waiting for standard input to end. --lines sends each line as it comes.');
  const piped = isStandardInput && !process.stdin.isTTY && limit > 0;
  const timer = piped ? setTimeout(hint, SLOW_INPUT) : undefined;
  return abortable(peek(chunks, limit), interruption()).finally(() => clearTimeout(timer));
}

import { statSync } from 'node:fs';
import type { Command } from 'commander';
import { formatAddress, type Address } from '../../operators/core/datagram.js';
import { formatDuration } from '../config/units.js';
import { fileSource, Sender, streamSource, textSource, type Outcome, type Source } from '../services/files/index.js';
import { describeError, UsageError } from './shared/failure.js';
import { addExamples, listOf, parseAddress } from './shared/flags.js';
import { interruption } from './shared/interruption.js';
import { showBar } from './shared/progress.js';
import { formatBytes } from './shared/table.js';
import { note, noteOnce } from './shared/terminal.js';
import { checkGroupFlags } from './via/group-flags.js';
import { addViaFlags, describeVia, openVia, type ViaFlags } from './via/via.js';

interface Flags extends ViaFlags {
  file?: string[];
  lines?: boolean;
  raw?: boolean;
}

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
    'tmw send 12:7000 "bridge is out" --kiss /dev/ttyUSB0 --station 7 --rate 1200',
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
    if (flags.kiss) throw new UsageError(`with --kiss, an address is STATION:PORT, such as 12:7000, not '${first}'`);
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

  const to = peer ? formatAddress(peer) : `the group ${flags.group}`;
  // It opens for the first input that can be read.
  let sender: Sender | undefined;
  const open = async (): Promise<Sender> => {
    const endpoint = await openVia(flags, { peer, bulk: true });
    if (!flags.quiet) noteOnce(`Sending to ${to} ${describeVia(flags)}.`, 'sending');
    return new Sender(endpoint);
  };
  const close = async (): Promise<void> => {
    await sender?.endpoint.close();
    sender = undefined;
  };
  const sendOne = async (path: string): Promise<void> => {
    const source = text === undefined ? await sourceAt(path) : textSource(text);
    try {
      sender ??= await open();
      const what = `${paths.length > 1 ? ` of ${path}` : ''} to ${to}`;
      await deliver(sender, source, what, text === undefined && path === STANDARD_INPUT, flags);
    } finally {
      source.close();
      // A connection is one arrival, and may not outlast a failure.
      if (flags.via === 'stream') await close();
    }
  };
  await (paths.length === 1 ? sendOne(paths[0]!) : sendEach(paths, sendOne)).finally(close);
}

function namesFile(text: string): boolean {
  try {
    return statSync(text).isFile();
  } catch {
    return false;
  }
}

async function sourceAt(path: string): Promise<Source> {
  return path === STANDARD_INPUT ? streamSource(process.stdin, 0, 'standard input') : fileSource(path);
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

/** @param what Follows the number of bytes in the summary. */
async function deliver(sender: Sender, source: Source, what: string, isInput: boolean, flags: Flags): Promise<void> {
  const { quiet, lines, raw } = flags;
  const typed = isInput && process.stdin.isTTY;
  if (typed) note('Type what to send, then Ctrl-D.');
  const onSlowInput = (): void => {
    if (isInput && !typed) note('Waiting for standard input to end. --lines sends each line as it comes.');
  };
  const [start, progress] = [performance.now(), { bytes: 0, size: source.size }];
  const endBar = quiet || lines || typed ? undefined : showBar(source.name ?? 'sending', progress);
  const options = { lines, raw, progress, onSlowInput, signal: interruption() };
  const outcome = await sender.send(source, options).finally(endBar);
  if (quiet) return;
  if (lines && progress.bytes === 0) return note('There was no line to send.');
  note(SUMMARIES[outcome](`${formatBytes(progress.bytes)}${what} in ${formatDuration(performance.now() - start, 3)}`));
}

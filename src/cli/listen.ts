import type { Command } from 'commander';
import { formatAddress, type Address } from '../../operators/core/datagram.js';
import { describeError, isClosedOutput, UsageError } from './shared/failure.js';
import { addExamples, parseBind, parseCount } from './shared/flags.js';
import { interrupted, interruption, signalExitCode } from './shared/interruption.js';
import { Progress } from './shared/progress.js';
import { formatBytes } from './shared/table.js';
import { note, writeOut } from './shared/terminal.js';
import { safeFileName } from './transfer/file-name.js';
import { FolderStore } from './transfer/folder-store.js';
import { OutputStore } from './transfer/output-store.js';
import { Receiver, type Arrival, type ReceiverOptions } from './transfer/receiver.js';
import type { Store } from './transfer/store.js';
import { addViaFlags, openEndpoint, type ViaFlags } from './via/via.js';

interface Flags extends ViaFlags {
  count?: number;
  out?: string;
  lines?: boolean;
  quiet?: boolean;
}

/** How long the last receipt is offered to a sender that does not acknowledge it. */
const LINGER = 10_000;
const LINGER_IF_INTERRUPTED = 1500;
/** Bytes shown of a message that standard output has no place for. */
const SURPLUS_SHOWN = 1000;

export function define(command: Command): void {
  command
    .description('Writes what arrives to standard output, or into new files, until Ctrl-C.')
    .argument(
      '[port]',
      'PORT on every IPv4 interface, or HOST:PORT; 0 is any free port; optional with --group',
      parseBind,
    )
    .option('--count <n>', 'exit after this many messages or files', parseCount)
    .option('--out <folder>', 'write each to a new file in this folder')
    .option('--lines', 'end each message on standard output with a line break')
    .option('--quiet', 'print only failures')
    .action(listen);
  addViaFlags(command);
  addExamples(
    command,
    'tmw listen 7000 --out inbox',
    'tmw listen 7000 --count 1 > map.png',
    'tmw listen --group convoy --multicast 239.1.2.3:7100 --lines',
  );
}

async function listen(bind: Address | undefined, flags: Flags): Promise<void> {
  if (!bind && flags.group === undefined) throw new UsageError('give the PORT to listen on, or --group NAME');
  const signal = interruption();
  const output = { write: writeOut, terminal: process.stdout.isTTY === true, lines: flags.lines === true };
  const store = flags.out === undefined ? new OutputStore(output) : await FolderStore.create(flags.out);
  const endpoint = await openEndpoint(flags, { bind }, signal);
  const count = flags.count ?? Infinity;
  const receiver = new Receiver(endpoint, store, { count, timeout: flags.timeout, ...reporter(flags, store) });
  const receiving = endpoint.receive((part, from) => receiver.handle(part, from));
  if (!flags.quiet) note(`Listening on ${formatAddress(endpoint.address)} via ${flags.via}.`);
  try {
    await Promise.race([receiver.done, interrupted(), receiving]);
    // Ctrl-C is the usual end of a listener, unless it was told how many to expect.
    if (signal.aborted && flags.count) process.exitCode = signalExitCode();
  } finally {
    await receiver.stop();
    await endpoint.close(signal.aborted ? LINGER_IF_INTERRUPTED : LINGER);
  }
  await receiving;
}

function reporter({ out, quiet }: Flags, store: Store): Omit<ReceiverOptions, 'count' | 'timeout'> {
  const labelOf = ({ name }: Arrival): string => safeFileName(name) || 'data';
  const about = (arrival: Arrival): string => `${labelOf(arrival)} from ${formatAddress(arrival.from)}`;
  // One bar at a time, and none where the data itself is on the screen.
  let shown: { arrival: Arrival; bar: Progress } | undefined;
  const endBar = (arrival: Arrival): void => {
    if (shown?.arrival !== arrival) return;
    shown.bar.end();
    shown = undefined;
  };
  return {
    began(arrival) {
      if (shown || quiet || (out === undefined && process.stdout.isTTY)) return;
      shown = { arrival, bar: new Progress(labelOf(arrival), arrival.size, () => arrival.bytes) };
    },
    stored(arrival, path) {
      endBar(arrival);
      if (path && !quiet) note(`Saved ${path}: ${formatBytes(arrival.bytes)} from ${formatAddress(arrival.from)}.`);
    },
    failed(arrival, error, keptAt) {
      endBar(arrival);
      if (isClosedOutput(error)) return;
      const kept = keptAt ? `; kept as ${keptAt}` : '';
      note(`tmw: ${about(arrival)} is incomplete after ${formatBytes(arrival.bytes)}: ${describeError(error)}${kept}`);
      process.exitCode ??= 1;
    },
    async surplus({ from, bytes }, data) {
      const what = `${formatBytes(bytes)} from ${formatAddress(from)} came past --count`;
      if (out !== undefined) return note(`tmw: ${what}; kept as ${await store.put(data)}`);
      note(`tmw: ${what}: ${data.toString('utf8', 0, SURPLUS_SHOWN)}${bytes > SURPLUS_SHOWN ? '...' : ''}`);
      if (bytes > SURPLUS_SHOWN) process.exitCode ??= 1;
    },
    refused: (arrival, error) => note(`tmw: did not take ${about(arrival)}: ${describeError(error)}`),
  };
}

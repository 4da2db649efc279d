import { isUtf8 } from 'node:buffer';
import type { Command } from 'commander';
import { formatAddress, type Address } from '../../operators/core/datagram.js';
import { FolderStore, listen, safeFileName } from '../services/files/index.js';
import type { Arrival, ListenOptions, Store } from '../services/files/index.js';
import { OutputStore } from './listen/output-store.js';
import { rescue } from './listen/rescue.js';
import { describeError, isClosedOutput, UsageError } from './shared/failure.js';
import { addExamples, parseBind, parseCount } from './shared/flags.js';
import { interruption, signalExitCode } from './shared/interruption.js';
import { showBar } from './shared/progress.js';
import { EXCERPT_SIZE, excerptOf } from './shared/safe-text.js';
import { formatBytes } from './shared/table.js';
import { note, writeOut } from './shared/terminal.js';
import { addViaFlags, describeVia, openVia, type ViaFlags } from './via/via.js';

interface Flags extends ViaFlags {
  count?: number;
  out?: string;
  lines?: boolean;
}

/** Unless `--timeout` is given, how long the last receipt is offered. */
const OFFER_RECEIPT = 30_000;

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
    .action(run);
  addViaFlags(command);
  addExamples(
    command,
    'tmw listen 7000 --out inbox',
    'tmw listen 7000 --count 1 > map.png',
    'tmw listen --group convoy --multicast 239.1.2.3:7100 --lines',
    'tmw listen 7000 --kiss localhost:8001 --station 12 --callsign N0CALL',
  );
}

async function run(bind: Address | undefined, flags: Flags, command: Command): Promise<void> {
  if (!bind && flags.group === undefined) throw new UsageError('give the PORT to listen on, or --group NAME');
  const signal = interruption();
  const output = { write: writeOut, terminal: process.stdout.isTTY === true, lines: flags.lines === true };
  const store = flags.out === undefined ? new OutputStore(output) : await FolderStore.create(flags.out);
  const endpoint = await openVia(flags, { bind, answersOnly: true });
  if (!flags.quiet) note(`Listening on ${formatAddress(endpoint.address)} ${describeVia(flags)}.`);
  const offerFor = command.getOptionValueSource('timeout') === 'cli' ? flags.timeout : OFFER_RECEIPT;
  await listen(endpoint, store, { count: flags.count ?? Infinity, offerFor, signal, ...reporter(flags, store) });
}

function describeMessage({ bytes, from }: Arrival): string {
  return `${formatBytes(bytes)} from ${formatAddress(from)}`;
}

function reporter({ out, quiet, count }: Flags, store: Store): Omit<ListenOptions, 'count' | 'offerFor' | 'signal'> {
  const labelOf = ({ name }: Arrival): string => safeFileName(name) || 'data';
  const about = (arrival: Arrival): string => `${labelOf(arrival)} from ${formatAddress(arrival.from)}`;
  const wasHeld = new WeakSet<Arrival>();
  // One bar at a time, and none where the data itself is on the screen.
  let shown: { arrival: Arrival; end(): void } | undefined;
  const endBar = (arrival: Arrival): void => {
    if (shown?.arrival !== arrival) return;
    shown.end();
    shown = undefined;
  };
  return {
    began(arrival) {
      if (shown || quiet || (out === undefined && process.stdout.isTTY)) return;
      shown = { arrival, end: showBar(labelOf(arrival), arrival) };
    },
    stored(arrival, path) {
      endBar(arrival);
      if (path && (!quiet || wasHeld.has(arrival))) note(`Saved ${path}: ${describeMessage(arrival)}.`);
      else if (wasHeld.has(arrival)) note(`Wrote ${describeMessage(arrival)} after all.`);
    },
    failed(arrival, error, keptAt) {
      endBar(arrival);
      if (isClosedOutput(error)) return;
      const kept = keptAt ? `; kept as ${keptAt}` : '';
      note(`tmw: ${about(arrival)} is incomplete after ${formatBytes(arrival.bytes)}: ${describeError(error)}${kept}`);
      process.exitCode ??= 1;
    },
    held(arrival, data, error) {
      if (isClosedOutput(error)) return;
      wasHeld.add(arrival);
      note(`tmw: ${describeError(error)}; holding ${describeMessage(arrival)} to try again: ${excerptOf(data)}`);
    },
    async surplus(arrival, data) {
      const what = `${describeMessage(arrival)} came past --count`;
      const path = out === undefined ? undefined : await store.put(data).catch(() => undefined);
      if (path) return note(`tmw: ${what}; kept as ${path}`);
      note(`tmw: ${what}: ${excerptOf(data)}`);
      if (data.length <= EXCERPT_SIZE && isUtf8(data)) return;
      note(`tmw: that is not all of the message; ${await rescue(data)}`);
      if (data.length > EXCERPT_SIZE) process.exitCode ??= 1;
    },
    refused: (arrival, error) => note(`tmw: did not take ${about(arrival)}: ${describeError(error)}`),
    async unstored({ arrival, data, error }) {
      if (isClosedOutput(error)) return;
      note(`tmw: could not write ${describeMessage(arrival)}; ${await rescue(data)}`);
      process.exitCode = 1;
    },
    interrupted() {
      // Ctrl-C is the usual end of a listener, unless it was told how many to expect.
      if (count) process.exitCode = signalExitCode() ?? process.exitCode;
    },
  };
}

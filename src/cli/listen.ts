import { isUtf8 } from 'node:buffer';
import type { Command } from 'commander';
import { formatAddress, type Address } from '../../operators/core/datagram.js';
import { describeError, isClosedOutput, UsageError } from './shared/failure.js';
import { addExamples, parseBind, parseCount } from './shared/flags.js';
import { interrupted, interruption, signalExitCode } from './shared/interruption.js';
import { Progress } from './shared/progress.js';
import { EXCERPT_SIZE, excerptOf } from './shared/safe-text.js';
import { unlessSilent } from '../../operators/core/silence.js';
import { formatBytes } from './shared/table.js';
import { note, writeOut } from './shared/terminal.js';
import { safeFileName } from '../services/files/receiving/file-name.js';
import { FolderStore } from '../services/files/receiving/folder-store.js';
import { OutputStore } from './listen/output-store.js';
import { Receiver, type Arrival, type ReceiverOptions } from '../services/files/receiving/receiver.js';
import { rescue } from './listen/rescue.js';
import type { Store } from '../services/files/receiving/store.js';
import type { Endpoint } from '../services/files/endpoints/endpoint.js';
import { addViaFlags, describeVia, openEndpoint, type ViaFlags } from './via/via.js';

interface Flags extends ViaFlags {
  count?: number;
  out?: string;
  lines?: boolean;
  quiet?: boolean;
}

/** Time for the last acknowledgements to leave. */
const LINGER = 1500;
/** Unless `--timeout` is given, how long the last receipt is offered to a silent sender, which may have it and be gone. */
const OFFER_RECEIPT = 30_000;
const PATIENCE = 3000;
/** How long a listener that has had its count waits for room for the messages that it holds. */
const WAIT_FOR_ROOM = 30_000;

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

async function listen(bind: Address | undefined, flags: Flags, command: Command): Promise<void> {
  if (!bind && flags.group === undefined) throw new UsageError('give the PORT to listen on, or --group NAME');
  const signal = interruption();
  const output = { write: writeOut, terminal: process.stdout.isTTY === true, lines: flags.lines === true };
  const store = flags.out === undefined ? new OutputStore(output) : await FolderStore.create(flags.out);
  const endpoint = await openEndpoint(flags, { bind, answersOnly: true }, signal);
  const { count = Infinity, timeout } = flags;
  const receiver = new Receiver(endpoint, store, { count, timeout, ...reporter(flags, store) });
  const receiving = endpoint.receive((...arrival) => receiver.handle(...arrival), receiver.expect);
  if (!flags.quiet) note(`Listening on ${formatAddress(endpoint.address)} ${describeVia(flags)}.`);
  try {
    await Promise.race([receiver.done, interrupted(), receiving]);
    // Ctrl-C is the usual end of a listener, unless it was told how many to expect.
    if (signal.aborted && flags.count) process.exitCode = signalExitCode() ?? process.exitCode;
    const offerFor = command.getOptionValueSource('timeout') === 'cli' ? timeout : OFFER_RECEIPT;
    await offerReceipts(receiver, endpoint, offerFor, flags.quiet);
  } finally {
    await receiver.stop();
    await endpoint.close(LINGER);
    await receiving.catch(() => {});
    await rescueHeld(receiver, Math.min(timeout, WAIT_FOR_ROOM));
  }
  await receiving;
}

async function offerReceipts(receiver: Receiver, endpoint: Endpoint, timeout: number, quiet = false): Promise<void> {
  const { senders, paid } = receiver.owed;
  const activity = (): number => senders.reduce((sum, sender) => sum + (endpoint.activity(sender) ?? 0), 0);
  const hint = setTimeout(
    () => quiet || note('Waiting for a sender to take its receipt. Ctrl-C leaves now.'),
    PATIENCE,
  );
  await unlessSilent(Promise.race([paid, interrupted()]), endpoint.scheduler, timeout, { activity });
  clearTimeout(hint);
}

async function rescueHeld(receiver: Receiver, wait: number): Promise<void> {
  const late = new AbortController();
  const timer = setTimeout(() => late.abort(), wait);
  await receiver.caughtUp(AbortSignal.any([interruption(), late.signal]));
  clearTimeout(timer);
  for (const { arrival, data, error } of await receiver.end()) {
    if (isClosedOutput(error)) continue;
    note(`tmw: could not write ${describeMessage(arrival)}; ${await rescue(data)}`);
    process.exitCode = 1;
  }
}

function describeMessage({ bytes, from }: Arrival): string {
  return `${formatBytes(bytes)} from ${formatAddress(from)}`;
}

function reporter({ out, quiet }: Flags, store: Store): Omit<ReceiverOptions, 'count' | 'timeout'> {
  const labelOf = ({ name }: Arrival): string => safeFileName(name) || 'data';
  const about = (arrival: Arrival): string => `${labelOf(arrival)} from ${formatAddress(arrival.from)}`;
  const wasHeld = new WeakSet<Arrival>();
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
  };
}

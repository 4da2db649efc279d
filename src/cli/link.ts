import { monitorEventLoopDelay } from 'node:perf_hooks';
import type { Command } from 'commander';
import { formatAddress } from '../../operators/core/datagram.js';
import { randomBelow, systemRandom } from '../../operators/core/random.js';
import { resolveLinkSettings, type LinkOptions } from '../../operators/link/link-settings.js';
import { formatDuration, formatRate, formatShare } from '../config/units.js';
import type { LiveLink, LiveLinkOptions, WireStats } from '../emulation/live-link.js';
import { addLinkFlags, linkOf, type LinkFlags } from './link-flags.js';
import { UsageError } from './shared/failure.js';
import { addExamples } from './shared/flags.js';
import { interrupt, interrupted } from './shared/interruption.js';
import { formatTable } from './shared/table.js';
import { note, noteOnce, writeOut } from './shared/terminal.js';

const ETHERNET_MTU = 1500;
const SMALLEST_IPV4_MTU = 68;
/** Milliseconds between two looks at whether this process is keeping up. */
const STALL_LOOK = 10;
/** A stall is worth a warning when it exceeds both this and the link's delay. */
const HARMLESS_STALL = 40;

interface Started {
  link: LiveLink;
  /** What to call the two directions. */
  ways: readonly [string, string];
  /** Where they are, for a program. */
  details: object;
  /** And for a person. */
  instructions: string[];
}

export function define(command: Command): void {
  command
    .description('Emulates a radio or satellite link, and prints what crossed it when it ends.')
    .usage('(--listen PORT --to HOST:PORT | --hosts A,B) [options]')
    .action(run);
  addLinkFlags(command);
  addExamples(
    command,
    'tmw link --profile cnr --listen 6000 --to 127.0.0.1:5005',
    'sudo tmw link --profile satcom --loss 2% --outage 30+60 --hosts alpha,bravo',
  );
}

async function run(flags: LinkFlags): Promise<void> {
  const { forward, back, tos } = linkOf(flags);
  const seed = flags.seed ?? randomBelow(systemRandom, 1_000_000);
  const oversized = `dropped a packet over the link's MTU of ${forward.mtu} bytes: send smaller ones, or raise --mtu`;
  const options: LiveLinkOptions = { forward, back, seed, onDrop: (why) => why === 'oversized' && warnOnce(oversized) };
  const ending = interrupted();
  const { link, ways, details, instructions } = flags.hosts
    ? await startHosts(flags.hosts, flags.interfaceMtu, options)
    : await startRelay(flags, tos, options);

  const timer = flags.duration === undefined ? undefined : setTimeout(interrupt, flags.duration);
  const stalls = monitorEventLoopDelay({ resolution: STALL_LOOK });
  stalls.enable();
  try {
    const [there, home] = [describeLink(forward), describeLink(back)];
    note(`Link: ${there}${home === there ? '' : `; back: ${home}`}; seed ${seed}`);
    for (const line of instructions) note(line);
    if (flags.json) await writeJson({ event: 'ready', seed, ...details });
    await Promise.race([ending, link.broken]);
  } finally {
    clearTimeout(timer);
    stalls.disable();
    await link.close();
  }
  const stats = { forward: link.stats('forward'), back: link.stats('back') };
  const longestStall = Math.max(0, Math.round(stalls.max / 1e6 - STALL_LOOK));
  if (stats.forward.packets > 0 && longestStall > Math.max(HARMLESS_STALL, forward.delay ?? 0)) {
    warnOnce(`this machine was too busy, and held the link up for as long as ${formatDuration(longestStall)}`);
  }
  if (flags.json) await writeJson({ event: 'end', ...stats, longestStall });
  else await writeOut(formatStats(ways, stats.forward, stats.back));
}

async function startRelay({ listen, to }: LinkFlags, tos: number, options: LiveLinkOptions): Promise<Started> {
  if (!listen || !to) throw new UsageError('give both --listen PORT and --to HOST:PORT, or else --hosts A,B');
  const { selectCarrier } = await import('../carriers/select.js');
  const { relayUdp } = await import('../emulation/udp-relay.js');
  const link = await relayUdp({
    ...options,
    carrier: selectCarrier(),
    listen,
    to,
    tos,
    warn: ({ message }) => warnOnce(message),
    onError: (error) => warnOnce(`could not pass a packet on (${(error as NodeJS.ErrnoException).code})`),
  });
  const ends = [formatAddress(link.address), formatAddress(to)] as const;
  const instructions = [`Relaying UDP from ${ends[0]} to ${ends[1]} and back. Ctrl-C ends it.`];
  return { link, ways: [`to ${ends[1]}`, 'back'], details: { listen: link.address, to }, instructions };
}

async function startHosts(
  names: [string, string],
  mtu: number | undefined,
  options: LiveLinkOptions,
): Promise<Started> {
  const interfaceMtu = mtu ?? options.forward.mtu ?? ETHERNET_MTU;
  if (interfaceMtu < SMALLEST_IPV4_MTU) throw new UsageError(`a host's MTU must be at least ${SMALLEST_IPV4_MTU}`);
  const { HOST_ADDRESSES, INTERFACE_NAME, joinHosts } = await import('../emulation/host-pair.js');
  const link = await joinHosts({ ...options, names, interfaceMtu });
  const hosts = names.map((name, index) => ({ name, address: HOST_ADDRESSES[index], interface: INTERFACE_NAME }));
  const instructions = [
    ...hosts.map(
      ({ name, address }) => `${name} is ${address}. To run a command there: sudo ip netns exec ${name} COMMAND`,
    ),
    'Ready. Ctrl-C ends the link and removes both hosts.',
  ];
  return { link, ways: [`to ${names[1]}`, `to ${names[0]}`], details: { hosts }, instructions };
}

function warnOnce(message: string): void {
  noteOnce(`tmw: warning: ${message}`);
}

function writeJson(fields: object): Promise<void> {
  return writeOut(`${JSON.stringify({ version: 1, ...fields })}\n`);
}

function describeLink(options: LinkOptions): string {
  const { rate, delay, jitter, loss, burstLoss, duplicate, reorder, mtu, outages } = resolveLinkSettings(options);
  const parts = [
    rate === Infinity ? 'any rate' : formatRate(rate),
    `delay ${formatDuration(delay)}${jitter > 0 ? ` ± ${formatDuration(jitter)}` : ''}`,
    `loss ${formatShare(loss)}${burstLoss > 0 ? ` and ${formatShare(burstLoss)} in bursts` : ''}`,
    duplicate > 0 && `${formatShare(duplicate)} duplicated`,
    reorder > 0 && `${formatShare(reorder)} reordered`,
    mtu < Infinity && `MTU ${mtu}`,
    ...outages.map(
      ({ start, duration, every }) =>
        `down for ${formatDuration(duration)} after ${formatDuration(start)}${every ? ` every ${formatDuration(every)}` : ''}`,
    ),
  ];
  return parts.filter(Boolean).join(', ');
}

function formatStats(ways: Started['ways'], forward: WireStats, back: WireStats): string {
  const row = (label: string, read: (stats: WireStats) => number | string | undefined): (string | number)[][] =>
    read(forward) === undefined ? [] : [[label, read(forward)!, read(back)!]];
  const tosValues = Object.keys({ ...forward.tos, ...back.tos }).map(Number);
  const rows = [
    ['', ...ways],
    ...row('packets', (stats) => stats.packets),
    ...row('IP bytes', (stats) => stats.bytes),
    ...row('lost', (stats) => stats.lost),
    ...row('queue overflows', (stats) => stats.overflowed),
    ...row('over the MTU', (stats) => stats.oversized),
    ...row('duplicated', (stats) => stats.duplicated),
    ...row('reordered', (stats) => stats.reordered),
    ...row('largest packet', (stats) => stats.largest),
    ...row('IP fragments', (stats) => stats.ipFragments),
    ...tosValues.flatMap((tos) => row(`packets with TOS ${tos}`, (stats) => stats.tos?.[tos] ?? 0)),
  ];
  return formatTable(rows, 'lrr');
}

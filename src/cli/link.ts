import { monitorEventLoopDelay } from 'node:perf_hooks';
import type { Command } from 'commander';
import { randomBelow, systemRandom } from '../../operators/core/random.js';
import type { LinkDropReason } from '../../operators/link/link-model.js';
import { formatDuration } from '../config/units.js';
import { addLinkFlags, linkOf, type LinkFlags } from './link-flags.js';
import { startHosts, startModems, startRelay, warnOnce, type Started } from './link-forms.js';
import { describeChannel, describeLink } from './link-report.js';
import { addExamples } from './shared/flags.js';
import { interrupt, interrupted } from './shared/interruption.js';
import { note, writeOut } from './shared/terminal.js';

/** Milliseconds between two looks at whether this process is keeping up. */
const STALL_LOOK = 10;
/** A stall is worth a warning when it exceeds both this and the link's delay. */
const HARMLESS_STALL = 40;

type Described = ReturnType<typeof linkOf>;

export function define(command: Command): void {
  command
    .description('Emulates a radio or satellite link, and prints what crossed it when it ends.')
    .usage('(--listen PORT --to HOST:PORT | --hosts A,B | --modems PORT,PORT) [options]')
    .action(run);
  addLinkFlags(command);
  addExamples(
    command,
    'tmw link --profile cnr --listen 6000 --to 127.0.0.1:5005',
    'sudo tmw link --profile satcom --loss 2% --outage 30+60 --hosts alpha,bravo',
    'sudo tmw link --rate 9600 --key-up 0.3 --hosts a,b,c --hears a,b --hears b,c',
    'tmw link --rate 1200 --key-up 0.3 --modems 8001,8002',
  );
}

async function run(flags: LinkFlags): Promise<void> {
  const described = linkOf(flags);
  const seed = flags.seed ?? randomBelow(systemRandom, 1_000_000);
  // Describing checks the settings, so it comes before anything is opened.
  const heading = `${describe(described)}; seed ${seed}`;
  const ending = interrupted();
  const { link, count, details, instructions } = await start(flags, described, seed);

  const timer = flags.duration === undefined ? undefined : setTimeout(interrupt, flags.duration);
  const stalls = monitorEventLoopDelay({ resolution: STALL_LOOK });
  stalls.enable();
  try {
    for (const line of [heading, ...instructions]) note(line);
    if (flags.json) await writeJson({ event: 'ready', seed, ...details });
    await Promise.race([ending, link.broken]);
  } finally {
    clearTimeout(timer);
    stalls.disable();
    await link.close();
  }
  const { packets, fields, table } = count();
  const longestStall = Math.max(0, Math.round(stalls.max / 1e6 - STALL_LOOK));
  if (packets > 0 && longestStall > Math.max(HARMLESS_STALL, described.forward.delay ?? 0)) {
    warnOnce(`this machine was too busy, and held the link up for as long as ${formatDuration(longestStall)}`);
  }
  if (flags.json) await writeJson({ event: 'end', ...fields, longestStall });
  else await writeOut(table);
}

function start(flags: LinkFlags, { forward, back, channel, tos }: Described, seed: number): Promise<Started> {
  const oversized = `dropped a packet over the link's MTU of ${forward.mtu} bytes: send smaller ones, or raise --mtu`;
  const common = { seed, onDrop: (why: LinkDropReason) => why === 'oversized' && warnOnce(oversized) };
  if (flags.modems && channel) return startModems(flags.modems, { ...common, channel });
  const options = channel ? { ...common, channel } : { ...common, forward, back };
  if (flags.hosts) return startHosts(flags.hosts, flags.interfaceMtu ?? forward.mtu, options);
  return startRelay(flags, tos, options);
}

function describe({ forward, back, channel }: Described): string {
  if (channel) return `Radio channel: ${describeChannel(channel)}`;
  const [there, home] = [describeLink(forward), describeLink(back)];
  return `Link: ${there}${home === there ? '' : `; back: ${home}`}`;
}

function writeJson(fields: object): Promise<void> {
  return writeOut(`${JSON.stringify({ version: 1, ...fields })}\n`);
}

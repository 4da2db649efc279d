import { Option, type Command } from 'commander';
import { MAX_DURATION } from '../../operators/core/checks.js';
import type { Address } from '../../operators/core/datagram.js';
import type { LinkOptions, Outage } from '../../operators/link/link-settings.js';
import { LEAST_PERSISTENCE, type RadioOptions } from '../../operators/link/radio-settings.js';
import { isNamespaceName } from '../emulation/namespaces.js';
import { findConfig } from '../config/find-config.js';
import { resolveSettings } from '../config/settings.js';
import { durationForm, integerForm, LIMITS, mtuForm, rateForm, shareForm, type TextForm } from '../config/units.js';
import { UsageError } from './shared/failure.js';
import { addSettingFlags, listOf, parseAddress, parseBind, parser, parseSeed, settingsOf } from './shared/flags.js';
import type { SettingFlags } from './shared/flags.js';

export interface LinkFlags extends SettingFlags, Omit<RadioOptions, 'outages'> {
  listen?: Address;
  to?: Address;
  hosts?: string[];
  modems?: Address[];
  interfaceMtu?: number;
  backRate?: number;
  backLoss?: number;
  outage?: Outage[];
  seed?: number;
  duration?: number;
  json?: boolean;
}

const anyTime = durationForm(0, MAX_DURATION);

const MAX_STATIONS = 64;

const splitList = (text: string): string[] => text.split(',').map((part) => part.trim());
const isEnough = ({ length }: unknown[]): boolean => length >= 2 && length <= MAX_STATIONS;

export const modemName = (index: number): string => String(index + 1);

const namesForm: TextForm<string[]> = {
  allowed: `two different names of letters, digits and hyphens, or up to ${MAX_STATIONS}, such as alpha,bravo`,
  read(text) {
    const names = splitList(text);
    return isEnough(names) && names.every(isNamespaceName) && new Set(names).size === names.length ? names : undefined;
  },
};

const portsForm: TextForm<Address[]> = {
  allowed: `from 2 to ${MAX_STATIONS} ports, such as 8001,8002`,
  read: (text) => (isEnough(splitList(text)) ? splitList(text).map((port) => parseBind(port)) : undefined),
};

const persistenceForm: TextForm<number> = {
  allowed: 'a share from 0.004 to 1 or a percentage, such as 0.25 or 25%',
  read(text) {
    const share = shareForm.read(text);
    return share !== undefined && share >= LEAST_PERSISTENCE ? share : undefined;
  },
};

const outageForm: TextForm<Outage> = {
  allowed: 'START+DURATION in seconds, or START+DURATION/EVERY with EVERY the longer, such as 10+60 or 30+5/2min',
  read(text) {
    const match = /^([^+/]+)\+([^+/]+)(?:\/([^+/]+))?$/.exec(text);
    if (!match) return undefined;
    const [start, duration] = [anyTime.read(match[1]!), anyTime.read(match[2]!)];
    if (start === undefined || duration === undefined) return undefined;
    if (match[3] === undefined) return { start, duration };
    const every = anyTime.read(match[3]);
    return every !== undefined && every >= 1 && every > duration ? { start, duration, every } : undefined;
  },
};

const burstShareForm: TextForm<number> = {
  allowed: 'a share from 0 to 0.5 or a percentage, such as 0.05 or 5%',
  read(text) {
    const share = shareForm.read(text);
    return share !== undefined && share <= 0.5 ? share : undefined;
  },
};

export function addLinkFlags(command: Command): void {
  const [delay, share] = [parser(durationForm(...LIMITS.delay)), parser(shareForm)];
  const addOutage = listOf(parser(outageForm));
  command
    .optionsGroup('Relay UDP:')
    .option('--listen <[host:]port>', 'where senders reach the link', parseBind)
    .option('--to <host:port>', 'where the link leads', parseAddress)
    .optionsGroup('Or join hosts (Linux, as root):')
    .addOption(
      new Option('--hosts <a,b>', 'names of new network namespaces: two, or more with --key-up')
        .argParser(parser(namesForm))
        .conflicts(['listen', 'to', 'tos']),
    )
    .addOption(
      new Option('--interface-mtu <bytes>', "the MTU that the hosts assume (default: the link's)")
        .argParser(parser(mtuForm))
        .conflicts(['listen', 'to']),
    )
    .optionsGroup('Or offer KISS modems (with --key-up):')
    .addOption(
      new Option('--modems <port,port>', 'their TCP ports, on loopback unless given as HOST:PORT')
        .argParser(parser(portsForm))
        .conflicts(['listen', 'to', 'tos', 'hosts', 'interfaceMtu']),
    );
  addSettingFlags(command, ['config', 'profile', 'mtu', 'tos', 'keyUp']);
  command
    .optionsGroup('The link, each way (each beats the file and the profile):')
    .option('--rate <rate>', 'bit/s of IP packets: 16000, 16k, 2M', parser(rateForm))
    .option('--delay <time>', 'one way: 0.55, 550ms', delay)
    .option('--jitter <time>', 'the delay varies by up to this, up and down', delay)
    .option('--loss <share>', 'packets lost one by one: 0.05, 5%', share)
    .option('--burst-loss <share>', 'packets lost in bursts', parser(burstShareForm))
    .option('--burst-length <packets>', 'mean length of a burst (default: 4)', parser(integerForm(1, 1e6)))
    .option('--burst-density <share>', "a burst's packets that are lost (default: 100%)", share)
    .option('--duplicate <share>', 'packets that arrive twice', share)
    .option('--reorder <share>', 'packets that later ones overtake', share)
    .option('--reorder-delay <time>', 'how long those are held back', delay)
    .option('--queue <bytes>', 'default: 16 KiB or one round trip of data', parser(integerForm(0, 2 ** 30)))
    .option('--outage <start+duration>', 'lose everything then: 10+60, or 10+60/300 to repeat', addOutage)
    .option('--back-rate <rate>', 'the rate of the way back, if it differs', parser(rateForm))
    .option('--back-loss <share>', 'the loss of the way back, if it differs', share)
    .optionsGroup('A shared half-duplex radio channel (with --key-up):')
    .option(
      '--max-burst <time>',
      'a station begins no packet after this long on the air (default: 10)',
      parser(anyTime),
    )
    .option('--hears <a,b>', 'stations in range of each other; repeat it (default: all)', listOf(parser(namesForm)))
    .option(
      '--slot-time <time>',
      'how often a station listens for quiet (default: 100ms)',
      parser(durationForm(1, 60_000)),
    )
    .option('--persistence <share>', 'its chance of keying up then (default: 50%)', parser(persistenceForm))
    .option('--sense-delay <time>', 'how late others notice a carrier (default: 20ms)', delay)
    .optionsGroup('Options:')
    .option('--seed <n>', 'repeat the losses of an earlier run', parseSeed)
    .option('--duration <time>', 'end by itself after this long (default: at Ctrl-C)', parser(anyTime))
    .option('--json', 'print a line of JSON when ready, and one with the counters at the end');
}

/** Both directions of the link, and with a key-up its radio channel: from the flags, the INI file, then the profile. */
export function linkOf(flags: LinkFlags): {
  forward: LinkOptions;
  back: LinkOptions;
  channel?: RadioOptions;
  tos: number;
} {
  const settings = resolveSettings(settingsOf(flags));
  // The default MTU is one for sockets. It says nothing of a link that the user describes.
  const stated = settings.sources.mtu.from === 'file' && findConfig(flags.config).foundBy !== 'package';
  const hasMtu = flags.mtu ?? settings.profile ?? stated;
  const { burstLoss, burstLength, burstDensity, duplicate, reorder, reorderDelay, queue } = flags;
  if (burstDensity !== undefined && burstDensity < 2 * (burstLoss ?? 0)) {
    throw new UsageError(
      '--burst-density must be at least twice --burst-loss, as bursts cover at most half of all packets',
    );
  }
  const forward: LinkOptions = {
    rate: settings.rate,
    delay: flags.delay ?? settings.delay,
    jitter: flags.jitter ?? settings.jitter,
    loss: flags.loss ?? settings.loss,
    mtu: hasMtu ? settings.mtu : undefined,
    outages: flags.outage,
    ...{ burstLoss, burstLength, burstDensity, duplicate, reorder, reorderDelay, queue },
  };
  const back = { ...forward, rate: flags.backRate ?? forward.rate, loss: flags.backLoss ?? forward.loss };
  return { forward, back, channel: channelOf(flags, forward, settings.keyUp), tos: settings.tos };
}

function channelOf(flags: LinkFlags, link: LinkOptions, keyUp: number | undefined): RadioOptions | undefined {
  const { hosts, modems, hears, maxBurst, slotTime, persistence, senseDelay } = flags;
  if (keyUp === undefined) {
    const needsKeyUp = firstGiven({
      '--hosts with more than two names': hosts?.[2],
      '--modems': modems,
      '--hears': hears,
      '--max-burst': maxBurst,
      '--slot-time': slotTime,
      '--persistence': persistence,
      '--sense-delay': senseDelay,
    });
    if (needsKeyUp) throw new UsageError(`${needsKeyUp} is for a radio channel: give its --key-up too, such as 0.3`);
    return undefined;
  }
  const needsTwoWays = firstGiven({ '--back-rate': flags.backRate, '--back-loss': flags.backLoss });
  if (needsTwoWays) {
    throw new UsageError(`${needsTwoWays} is for a full-duplex link, but --key-up or key_up makes one radio channel`);
  }
  if (hears) checkNamed(hears.flat(), hosts ?? modems?.map((_, index) => modemName(index)));
  return { ...link, keyUp, hears, maxBurst, slotTime, persistence, senseDelay };
}

function checkNamed(named: readonly string[], stations: readonly string[] | undefined): void {
  if (!stations) throw new UsageError('--hears names stations, so it needs --hosts or --modems');
  const stranger = named.find((name) => !stations.includes(name));
  if (stranger) throw new UsageError(`--hears names ${stranger}, but the stations are ${stations.join(', ')}`);
}

function firstGiven(flags: Record<string, unknown>): string | undefined {
  return Object.keys(flags).find((flag) => flags[flag] !== undefined);
}

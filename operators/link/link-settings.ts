import { checkChoice, checkDuration, checkInteger, checkNumber, checkOptionNames, refuse } from '../core/checks.js';
import { LINK_PROFILES, PROFILE_NAMES, type ProfileName } from './profiles.js';

/** A time during which every packet that enters the link is lost. All three are milliseconds. */
export interface Outage {
  /** Counted from when the link was given its outages. */
  start: number;
  duration: number;
  /** Repeats the outage at this interval. */
  every?: number;
}

/** One direction of a link. A single value beats the profile's. With neither, the link is perfect. */
export interface LinkOptions {
  profile?: ProfileName;
  /** Bit/s of IP packets. */
  rate?: number;
  /** One way, in milliseconds. */
  delay?: number;
  /** Each packet's delay varies evenly by up to this many milliseconds either way. Packets keep their order. */
  jitter?: number;
  /** The share of packets lost, each independently of the others. */
  loss?: number;
  /** The share of packets lost in bursts, at most 0.5, on top of `loss`. */
  burstLoss?: number;
  /** The mean number of packets in a burst. The default is 4. */
  burstLength?: number;
  /** The share of a burst's packets that are lost. The default is 1. Below that, bursts come more often. */
  burstDensity?: number;
  /** The share of packets that arrive twice. */
  duplicate?: number;
  /** The share of packets that are held back, so that later ones overtake them. */
  reorder?: number;
  /** Milliseconds that such a packet is held back. The default is three times its air time, and at least 10. */
  reorderDelay?: number;
  /** Bytes that may wait to be sent. The default is 16 KiB or one round trip of data, whichever is more. */
  queue?: number;
  /** Larger IP packets are dropped. */
  mtu?: number;
  outages?: readonly Outage[];
}

type OptionalSetting = 'reorderDelay' | 'burstDensity';

/** The options with every default filled in. */
export type LinkSettings = Readonly<
  Required<Omit<LinkOptions, 'profile' | OptionalSetting>> & Pick<LinkOptions, OptionalSetting>
>;

const SMALLEST_DEFAULT_QUEUE = 16_384;
const PERFECT = { rate: Infinity, delay: 0, loss: 0, mtu: Infinity };

export const LINK_OPTION_NAMES = ['profile', ...Object.keys(fillIn({}))];

export function resolveLinkSettings(options: LinkOptions): LinkSettings {
  checkOptionNames(options, LINK_OPTION_NAMES);
  return fillIn(options);
}

function fillIn(options: LinkOptions): LinkSettings {
  const { profile, mtu, queue, reorderDelay } = options;
  const base = profile === undefined ? PERFECT : LINK_PROFILES[checkChoice('profile', profile, PROFILE_NAMES)];
  const rate = checkNumber('rate', options.rate ?? base.rate, 1, Infinity);
  const delay = checkDuration('delay', options.delay ?? base.delay);
  const roundTripOfData = rate === Infinity ? Infinity : (rate / 8) * ((2 * delay) / 1000);
  const burstLoss = checkNumber('burstLoss', options.burstLoss ?? 0, 0, 0.5);
  return {
    rate,
    delay,
    jitter: checkDuration('jitter', options.jitter ?? 0),
    loss: checkNumber('loss', options.loss ?? base.loss, 0, 1),
    burstLoss,
    burstLength: checkNumber('burstLength', options.burstLength ?? 4, 1, 1_000_000),
    burstDensity: checkBurstDensity(options.burstDensity, burstLoss),
    duplicate: checkNumber('duplicate', options.duplicate ?? 0, 0, 1),
    reorder: checkNumber('reorder', options.reorder ?? 0, 0, 1),
    reorderDelay: reorderDelay === undefined ? undefined : checkDuration('reorderDelay', reorderDelay),
    queue: checkNumber('queue', queue ?? Math.max(SMALLEST_DEFAULT_QUEUE, roundTripOfData), 0, Infinity),
    mtu: mtu === undefined || mtu === Infinity ? (mtu ?? base.mtu) : checkInteger('mtu', mtu, 64, 65_535),
    outages: checkOutages(options.outages ?? []),
  };
}

export function checkSeed(seed: number): number {
  return checkInteger('seed', seed, 0, 2 ** 32 - 1);
}

/** Bursts cover at most half of all packets, so thin ones cannot lose a large share. */
function checkBurstDensity(density: number | undefined, burstLoss: number): number | undefined {
  if (density !== undefined && checkNumber('burstDensity', density, 0, 1) < 2 * burstLoss) {
    refuse('burstDensity', `at least twice burstLoss, which is ${burstLoss}`, density);
  }
  return density;
}

function checkOutages(outages: readonly Outage[]): Outage[] {
  const isList: boolean = Array.isArray(outages);
  if (!isList || outages.some((outage) => typeof outage !== 'object' || outage === null)) {
    refuse('outages', 'a list of { start, duration }', outages);
  }
  for (const outage of outages) checkOptionNames(outage, ['start', 'duration', 'every']);
  return outages.map(({ start, duration, every }) => ({
    start: checkDuration("an outage's start", start),
    duration: checkNumber("an outage's duration", duration, 0, Infinity),
    every: every === undefined ? undefined : checkDuration("an outage's interval", every, Math.max(1, duration)),
  }));
}

import { checkDuration, checkNumber, checkOptionNames, refuse } from '../core/checks.js';
import { LINK_OPTION_NAMES, resolveLinkSettings, type LinkOptions, type LinkSettings } from './link-settings.js';

/** How the stations of a half-duplex radio channel take the air. Times are milliseconds. */
export interface AccessOptions<Station = string> {
  /** How long a station's carrier is up before the first packet of each transmission. */
  keyUp?: number;
  /** A station begins no further packet once it has been on the air for this long. The default is 10,000. */
  maxBurst?: number;
  /** How often a station with something to send listens for quiet. The default is 100. */
  slotTime?: number;
  /** The chance that it keys up when it hears quiet. The default is 0.5. */
  persistence?: number;
  /** How late others notice a carrier. The default is 20. */
  senseDelay?: number;
  /** Sets of stations within range of each other. By default all hear all. */
  hears?: readonly (readonly Station[])[];
}

export type AccessSettings = Readonly<Required<Omit<AccessOptions, 'hears'>> & Pick<AccessOptions, 'hears'>>;

export interface RadioOptions<Station = string> extends LinkOptions, AccessOptions<Station> {}

/** The options with every default filled in. */
export type RadioSettings = LinkSettings & AccessSettings;

export const ACCESS_OPTION_NAMES = ['keyUp', 'maxBurst', 'slotTime', 'persistence', 'senseDelay', 'hears'] as const;

/** The least that a KISS modem can be told. At 0 a station would wait for ever. */
export const LEAST_PERSISTENCE = 1 / 256;

/** A link with no rate needs no limit, as nothing waits. Here packets wait for the air at any rate. */
const LARGEST_DEFAULT_QUEUE = 16 * 2 ** 20;

export function resolveRadioSettings(options: RadioOptions): RadioSettings {
  checkOptionNames(options, [...LINK_OPTION_NAMES, ...ACCESS_OPTION_NAMES]);
  const { keyUp, maxBurst, slotTime, persistence, senseDelay, hears } = options;
  const link = resolveLinkSettings(linkOptionsOf(options));
  return {
    ...link,
    queue: options.queue ?? Math.min(link.queue, LARGEST_DEFAULT_QUEUE),
    keyUp: checkDuration('keyUp', keyUp!),
    maxBurst: checkNumber('maxBurst', maxBurst ?? 10_000, 0, Infinity),
    slotTime: checkDuration('slotTime', slotTime ?? 100, 1),
    persistence: checkNumber('persistence', persistence ?? 0.5, LEAST_PERSISTENCE, 1),
    senseDelay: checkDuration('senseDelay', senseDelay ?? 20),
    hears: hears === undefined ? undefined : checkHears(hears).map((set) => [...set]),
  };
}

/** Leaves out what only a radio channel has. */
export function linkOptionsOf(options: RadioOptions): LinkOptions {
  return Object.fromEntries(Object.entries(options).filter(([name]) => LINK_OPTION_NAMES.includes(name)));
}

export function checkHears<Station>(hears: readonly (readonly Station[])[]): readonly (readonly Station[])[] {
  const isList = (value: unknown): boolean => Array.isArray(value);
  if (!isList(hears) || !hears.every(isList)) refuse('hears', 'a list of lists, such as [[a, b], [b, c]]', hears);
  return hears;
}

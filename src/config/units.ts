import { PROFILE_NAMES, type ProfileName } from '../../operators/link/profiles.js';

/** One kind of value, as people write it in a file or on the command line. */
export interface TextForm<T> {
  /** Completes "must be ...". */
  allowed: string;
  /** `undefined` for a text that is wrong, ambiguous or out of range. */
  read(text: string): T | undefined;
}

/** The range of each numeric setting, with times in milliseconds. */
export const LIMITS = {
  mtu: [64, 65_535],
  tos: [0, 255],
  rate: [1, 1e12],
  fragmentTimeout: [1, 2_147_483_647],
  delay: [0, 60_000],
  jitter: [0, 60_000],
  loss: [0, 1],
  keyUp: [0, 10_000],
  retransmissionDelay: [1, 600_000],
} as const;

type Range = readonly [min: number, max: number];

const DECIMAL = /^\+?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?$/i;
const GROUPED = /^[1-9]\d{0,2}(?:[ _',]\d{3})+$/;
const ONE_GROUP = /^[1-9]\d{0,2}[.,]\d{3}$/;

/** A decimal comma is read, but not in `1,500`, which half the world takes for a thousand times more. */
function decimal(text: string): number | undefined {
  if (GROUPED.test(text)) return ONE_GROUP.test(text) ? undefined : Number(text.replace(/\D/g, ''));
  const dotted = text.replace(',', '.');
  return DECIMAL.test(dotted) ? Number(dotted) : undefined;
}

/** Where fractions make no sense, `16,000` is sixteen thousand, and `16.000` is too doubtful to read. */
function whole(text: string): number | undefined {
  if (ONE_GROUP.test(text)) return text.includes(',') ? Number(text.replace(',', '')) : undefined;
  const value = decimal(text);
  return Number.isInteger(value) ? value : undefined;
}

function splitUnit(text: string): [number: string, unit: string] {
  const number = /^[+\d.,_' ]*(?:e[+-]?\d+)?/i.exec(text)![0];
  return [number.trim(), text.slice(number.length).replace(/\s/g, '')];
}

/** Scales without the noise of binary fractions, so that 0.55 s is exactly 550 ms. */
function scaled(value: number | undefined, factor: number | undefined): number | undefined {
  return value === undefined || factor === undefined ? undefined : Number((value * factor).toPrecision(14));
}

function within(value: number | undefined, [min, max]: Range): number | undefined {
  return value !== undefined && value >= min && value <= max ? value : undefined;
}

export function integerForm(min: number, max: number): TextForm<number> {
  return { allowed: `an integer from ${min} to ${max}`, read: (text) => within(whole(text.trim()), [min, max]) };
}

const TIME_UNITS: [RegExp, number][] = [
  [/^(s|secs?|seconds?)?$/i, 1000],
  [/^(ms|msecs?|milliseconds?)$/i, 1],
  [/^(mins?|minutes?)$/i, 60_000],
  [/^(h|hours?)$/i, 3_600_000],
];

const TIME_EXAMPLES = ['5', '0.55', '550 ms', '2.5', '2 min'];

/** Reads seconds, or a time with its unit, as milliseconds. The range is in milliseconds. */
export function durationForm(min: number, max: number): TextForm<number> {
  const read = (text: string): number | undefined => {
    const [number, unit] = splitUnit(text);
    return within(scaled(decimal(number), TIME_UNITS.find(([name]) => name.test(unit))?.[1]), [min, max]);
  };
  const examples = TIME_EXAMPLES.filter((text) => read(text) !== undefined).slice(0, 3);
  const suchAs = examples.length === 0 ? '' : `, such as ${examples.join(', ').replace(/, (?!.*,)/, ' or ')}`;
  // A long limit reads better in whole seconds.
  const most = max - min >= 1e6 ? Math.floor(max / 1000) : max / 1000;
  return { allowed: `from ${min / 1000} to ${most} seconds${suchAs}`, read };
}

export const mtuForm: TextForm<number> = {
  allowed: `an integer from ${LIMITS.mtu.join(' to ')} (bytes)`,
  read: (text) => within(whole(text.replace(/(b|bytes?)$/i, '').trim()), LIMITS.mtu),
};

const RATE_PREFIXES: Record<string, number> = { k: 1e3, m: 1e6, g: 1e9 };

export const rateForm: TextForm<number> = {
  allowed: 'from 1 bit/s to 1000 Gbit/s, in bits, such as 16000, 16k or 2 Mbit/s',
  read(text) {
    const [number, unit] = splitUnit(text);
    const match = /^([kmg])?(?:bits?(?:\/s|\/sec|ps)?|bps|b\/s)?$/i.exec(unit);
    // kB/s and MBps usually mean bytes, and a guess would be wrong by a factor of eight.
    if (!match || /B(\/s|ps)$/.test(unit)) return undefined;
    const prefix = match[1]?.toLowerCase();
    return within(prefix ? scaled(decimal(number), RATE_PREFIXES[prefix]) : whole(number), LIMITS.rate);
  },
};

export const shareForm: TextForm<number> = {
  allowed: 'a share from 0 to 1 or a percentage, such as 0.05 or 5%',
  read(text) {
    const [number, unit] = splitUnit(text);
    return within(scaled(decimal(number), unit === '%' ? 0.01 : unit === '' ? 1 : undefined), LIMITS.loss);
  },
};

/** The standard code points (RFC 2474, 2597, 3246, 5865 and 8622). A TOS byte is a code point times four. */
const CODE_POINTS = new Map<string, number>([
  ['BE', 0],
  ['DF', 0],
  ['LE', 1],
  ['VA', 44],
  ['EF', 46],
  ...[0, 1, 2, 3, 4, 5, 6, 7].map((level) => [`CS${level}`, level * 8] as const),
  ...[1, 2, 3, 4].flatMap((level) => [1, 2, 3].map((drop) => [`AF${level}${drop}`, level * 8 + drop * 2] as const)),
]);

export const tosForm: TextForm<number> = {
  allowed: 'an integer from 0 to 255 or a DSCP name, such as 184, 0xb8, EF, AF41 or CS6',
  read(text) {
    const name = text.trim().toUpperCase();
    const codePoint = CODE_POINTS.get(name);
    if (codePoint !== undefined) return codePoint * 4;
    return within(/^0(X[\dA-F]+|B[01]+)$/.test(name) ? Number(name) : whole(name), LIMITS.tos);
  },
};

export function choiceForm<T extends string>(choices: readonly T[]): TextForm<T> {
  return {
    allowed: `one of ${choices.join(', ')}`,
    read: (text) => choices.find((choice) => choice === text.trim().toLowerCase()),
  };
}

export const profileForm: TextForm<ProfileName> = choiceForm(PROFILE_NAMES);

export const switchForm: TextForm<boolean> = {
  allowed: 'true or false (also yes or no, on or off, 1 or 0)',
  read: (text) => (/^(true|yes|on|1)$/i.test(text) ? true : /^(false|no|off|0)$/i.test(text) ? false : undefined),
};

/** A rate in the form that `rateForm` reads. */
export function formatRate(rate: number, digits = 12): string {
  const [factor, prefix] = rate >= 1e9 ? [1e9, 'G'] : rate >= 1e6 ? [1e6, 'M'] : rate >= 1e3 ? [1e3, 'k'] : [1, ''];
  return `${factor === 1 ? Math.round(rate) : Number((rate / factor).toPrecision(digits))} ${prefix}bit/s`;
}

/** Milliseconds in the form that `durationForm` reads. */
export function formatDuration(milliseconds: number, digits = 12): string {
  const [value, unit] = milliseconds >= 1000 ? [milliseconds / 1000, 's'] : [milliseconds, 'ms'];
  return `${Number(value.toPrecision(digits))} ${unit}`;
}

export function formatShare(share: number, digits = 12): string {
  return `${Number((share * 100).toPrecision(digits))}%`;
}

export function formatTos(tos: number): string {
  const name = tos === 0 ? undefined : [...CODE_POINTS].find(([, codePoint]) => codePoint * 4 === tos)?.[0];
  return name ? `${tos} (${name})` : String(tos);
}

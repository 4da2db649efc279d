import type { ProfileName } from '../../operators/link/profiles.js';

/**
 * Each profile's TCP congestion algorithms, best first. There are several because an ordinary user may choose only
 * those that the kernel allows. Cubic takes every loss for congestion: it is the fastest on the lossless links, and is
 * left out of `broadband` so that a kernel with nothing better draws a warning.
 */
export const PROFILE_CONGESTION: Readonly<Record<ProfileName, readonly string[]>> = {
  cnr: ['bbr', 'westwood', 'cubic'],
  narrowband: ['cubic', 'vegas', 'bbr'],
  satcom: ['cubic', 'hybla', 'bbr'],
  broadband: ['bbr', 'westwood'],
  '5g': ['cubic', 'bbr'],
};

/** The kernel keeps a name in 16 bytes. */
export const ALGORITHM_NAME = /^[a-z][a-z0-9_]{0,14}$/;

const IN_LINUX = 'bbr|bic|cdg|cubic|dctcp|highspeed|htcp|hybla|illinois|lp|nv|reno|scalable|vegas|veno|westwood|yeah';
const SEMICOLON_BEFORE_NAME = new RegExp(`;(?= ?(${IN_LINUX})\\s*($|[;,]))`, 'gm');

/** The names in a list as people write it. A semicolon starts a comment, unless it stands between algorithms. */
export function readAlgorithms(text: string): string[] | undefined {
  const list = text
    .toLowerCase()
    .replace(SEMICOLON_BEFORE_NAME, ',')
    .replace(/[#;].*/g, '');
  const names = list.split(/[\s,"'“”‘’[\]]+/).filter(Boolean);
  return names.length > 0 && names.every((name) => ALGORITHM_NAME.test(name)) ? [...new Set(names)] : undefined;
}

import { parseArgs } from 'node:util';
import type { Plan } from './seeds.js';

export const USAGE = `Usage: npm run test:soak -- [--count N] [--seed FIRST] [--only TEXT]
       npm run test:soak -- [N [FIRST [TEXT]]]
Runs each seeded test with N seeds (1000) from FIRST (0), or only those with TEXT in their file or name.`;

const NAMES = ['count', 'seed', 'only'] as const;
/** Seeds are 32-bit integers, so higher ones would only repeat others. */
const SEEDS = 2 ** 31;

function whole(name: string, text: string, least: number, most: number): number {
  if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
  throw new Error(`the ${name} must be a whole number from ${least} to ${most}, not ${JSON.stringify(text)}`);
}

/** Throws what is wrong with the arguments. */
export function planOf(args: string[], env: NodeJS.ProcessEnv = {}): Plan {
  const kept = ['count', 'seed'].find((name) => env[`npm_config_${name}`] !== undefined);
  if (kept) throw new Error(`npm kept --${kept} for itself: put -- before it`);
  const options = { count: { type: 'string' }, seed: { type: 'string' }, only: { type: 'string' } } as const;
  const { values, positionals } = parseArgs({ args, options, allowPositionals: true });
  for (const [index, text] of positionals.entries()) {
    const name = NAMES[index];
    if (name === undefined) throw new Error(`${JSON.stringify(text)} is one argument too many`);
    if (name in values) throw new Error(`${JSON.stringify(text)} stands where --${name} would, which is given too`);
    values[name] = text;
  }
  const first = whole('first seed', values.seed ?? '0', 0, SEEDS - 1);
  return { first, count: whole('count', values.count ?? '1000', 1, SEEDS - first), only: values.only ?? '' };
}

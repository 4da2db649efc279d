import { MAX_QUEUED_MESSAGES } from '../limits.js';
import type { Pair } from './packet.js';

/** Message numbers as rows of a first number and a count. */
export function toRuns(sequences: Iterable<number>): Pair[] {
  const runs: [number, number][] = [];
  for (const sequence of [...sequences].sort((a, b) => a - b)) {
    const last = runs.at(-1);
    if (last && last[0] + last[1] === sequence) last[1]++;
    else runs.push([sequence, 1]);
  }
  return runs;
}

/** The numbers in such rows, but never more than a sender can have unfinished. */
export function fromRuns(runs: readonly Pair[]): number[] {
  const sequences: number[] = [];
  for (const [first, count] of runs) {
    for (let step = 0; step < count && sequences.length < MAX_QUEUED_MESSAGES; step++) sequences.push(first + step);
  }
  return sequences;
}

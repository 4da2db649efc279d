// How long `tmw --help` takes to start, as a ratio to an empty Node process in the same run.
import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';

const RUNS = 41;
const TARGET = 3;
const tmw = fileURLToPath(new URL('../../dist/src/cli/tmw.js', import.meta.url));

function time(...args: string[]): number {
  const start = performance.now();
  const { status, stderr } = spawnSync(process.execPath, args);
  if (status !== 0) throw new Error(`node ${args.join(' ')} failed: ${stderr}`);
  return performance.now() - start;
}

// Taken in turns, so that a change in the machine's load falls on both.
const pairs = Array.from({ length: RUNS }, () => [time('-e', '0'), time(tmw, '--help')] as const);
const [empty, help] = [0, 1].map((side) => pairs.map((pair) => pair[side]).sort((a, b) => a - b)[RUNS >> 1]);
const ratio = help / empty;
console.log(`node -e 0   ${empty.toFixed(1)} ms (median of ${RUNS})`);
console.log(`tmw --help  ${help.toFixed(1)} ms, ${ratio.toFixed(2)} times as long (target: at most ${TARGET})`);
if (ratio > TARGET) process.exitCode = 1;

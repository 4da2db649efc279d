// Speed on loopback at MTU 512, as ratios to a baseline in the same run. Usage: npm run bench [-- --rounds N --ms N]
import { cpus } from 'node:os';
import { parseArgs } from 'node:util';
import { checkInteger } from '../../operators/core/checks.js';
import { selectCarrier } from '../../src/carriers/select.js';
import { throughput, timePerFragment, type Contender, type Throughput } from './speed-datagrams.js';
import { streamSpeed } from './stream-speed.js';

const { values } = parseArgs({
  options: { rounds: { type: 'string', default: '3' }, ms: { type: 'string', default: '1000' } },
});
const rounds = checkInteger('--rounds', Number(values.rounds), 1, 100);
const milliseconds = checkInteger('--ms', Number(values.ms), 100, 60_000);

const carriers = (['linux', 'portable'] as const).filter((name) => selectCarrier(name).name === name);

function print(title: string, ...cells: string[]): void {
  console.log(
    [title.padEnd(44), ...cells.map((cell, column) => cell.padEnd([8, 20, 32][column] ?? 0))].join('').trimEnd(),
  );
}

/** The contenders take turns, so that a change in the machine's load hits all alike. Gives each one's median. */
async function medians<Job, Result>(
  jobs: Job[],
  measure: (job: Job) => Promise<Result>,
  figure: (result: Result) => number,
) {
  const results = jobs.map((): Result[] => []);
  for (let round = 0; round < rounds; round++) {
    for (const [index, job] of jobs.entries()) results[index].push(await measure(job));
  }
  return results.map((all) => all.sort((a, b) => figure(a) - figure(b))[rounds >> 1]);
}

const times = (ratio: number) => `${ratio.toFixed(2)} ×`;
const rateOf = ({ perSecond, arrived }: Throughput) => `${Math.round(perSecond)}/s, ${Math.round(arrived * 100)}%`;

async function datagramRow(size: number, target: number, inFlight: number): Promise<void> {
  const [baseline, ...ours] = await medians(
    ['baseline', ...carriers] as Contender[],
    (contender) => throughput(contender, size, inFlight, milliseconds),
    ({ perSecond }) => perSecond,
  );
  const cells = ours.map((one) => `${times(one.perSecond / baseline.perSecond)} (${rateOf(one)})`);
  print(
    `${size} B, ${inFlight === 1 ? 'each send awaited' : `${inFlight} sends in flight`}`,
    `${target} ×`,
    rateOf(baseline),
    ...cells,
  );
}

async function reassemblyCell(contender: Contender | 'operator'): Promise<string> {
  const [few, many] = await medians([10, 10_000], (open) => timePerFragment(contender, open), Number);
  return `${times(many / few)} (${many.toFixed(2)} / ${few.toFixed(2)} µs)`;
}

console.log(`Node ${process.versions.node}, ${cpus().length} × ${cpus()[0]?.model}; medians of ${rounds}`);
console.log(
  'Sender and receiver are separate processes. In brackets: datagrams that arrived, and their share of those sent.\n',
);
print('', 'target', 'baseline', ...carriers);

for (const inFlight of [64, 1]) {
  for (const [size, target] of [
    [146, 1.5],
    [1460, 3],
    [14_600, 6],
  ])
    await datagramRow(size, target, inFlight);
}

const [streams, reassembly] = [[], []];
for (const carrier of carriers) {
  const { ours, baseline } = await streamSpeed(carrier, { rounds, milliseconds });
  streams.push(`${times(ours / baseline)} (${Math.round(ours / 1e6)} / ${Math.round(baseline / 1e6)} MB/s)`);
}
print('StreamSocket bulk transfer', '0.9 ×', 'node:net, same MSS', ...streams);

for (const carrier of carriers) reassembly.push(await reassemblyCell(carrier));
print('CPU per fragment, 10,000 in reassembly', '≤ 1.5 ×', '10 in reassembly', ...reassembly);
print('The same for reassemble() alone', '', '10 in reassembly', await reassemblyCell('operator'));

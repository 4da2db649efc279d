// The link benchmark's trials on shared radio channels, and how their figures follow from what the stations saw.
import { percentile } from './link-cases.js';
import type { RadioTrial, Station } from './radio-runs.js';

export interface RadioCase extends RadioTrial {
  name: string;
  target: string;
}

const VHF = { rate: 9600, keyUp: 300, loss: 0.02, maxBurst: 10_000 };
const HF = { rate: 2400, keyUp: 1000, loss: 0.05, maxBurst: 30_000 };
const UHF = { rate: 64_000, keyUp: 100, loss: 0.01, maxBurst: 3000 };
/** It lasts about two minutes. */
const BACKGROUND = { size: 96e3, to: 0, options: { priority: 'bulk' } };

const toOne = (senders: number, size: number): Station[] => [{}, ...Array(senders).fill({ bulk: { size, to: 0 } })];

function ours(name: string, target: string, channel: RadioTrial['channel'], stations: Station[], more = {}): RadioCase {
  return { name: `radio ${name}`, target, channel, stations, via: 'message', ...more };
}

function overKiss(rate: number, loss: number, target: string): RadioCase {
  const name = `KISS ${rate.toLocaleString('en')}, 10 kB, ${loss * 100}% loss`;
  return ours(name, target, { ...VHF, rate, loss }, toOne(1, 10e3), { kiss: true });
}

const besideTcp = (one: RadioCase): RadioCase[] => [
  one,
  ...(['cubic', 'bbr'] as const).map((via) => ({ ...one, name: `${one.name}, TCP ${via}`, target: '', via })),
];

export const RADIO_CASES: RadioCase[] = [
  ...besideTcp(ours('9,600, 48 kB', '82%', VHF, toOne(1, 48e3))),
  ...besideTcp(ours('2,400, 16 kB', '77%', HF, toOne(1, 16e3))),
  ...besideTcp(ours('64k, 400 kB', '79%', UHF, toOne(1, 400e3))),
  ...besideTcp(ours('4 stations × 12 kB', '70%', VHF, toOne(4, 12e3))),
  ours('8 stations × 6 kB', '', VHF, toOne(8, 6e3)),
  ...besideTcp(ours('2 hidden × 16 kB', '65%', VHF, toOne(2, 16e3), { hidden: true })),
  ours('3 hidden × 16 kB', '', VHF, toOne(3, 16e3), { hidden: true }),
  ours('urgent, own bulk', '45%, 1.1 s', VHF, [{}, { bulk: BACKGROUND, reportsTo: 0 }]),
  ours("urgent, other's bulk, same receiver", '45%, 4 s, 10 s', VHF, [{}, { bulk: BACKGROUND }, { reportsTo: 0 }]),
  ours("urgent, other's bulk, other receiver", '45%, 4 s, 10 s', VHF, [{}, { bulk: BACKGROUND }, { reportsTo: 3 }, {}]),
  overKiss(1200, 0, '83%'),
  overKiss(1200, 0.05, '73%'),
  overKiss(9600, 0, '76%'),
  overKiss(9600, 0.05, '62%'),
];

/** Goodput runs from the first send to the last byte received. Only reports sent within that time count. */
export function radioFigures({ stations, channel }: RadioTrial, { seen }): Record<string, number> {
  const sent = seen.flatMap((station) => station.sent ?? []);
  const arrivals = seen.flatMap((station) => station.arrivals);
  const reports = seen.flatMap((station) => station.reports);
  const hashes = (list) => `${list.map(({ hash }) => hash).sort()}`;
  if (hashes(sent) !== hashes(arrivals)) throw new Error('the data that arrived is not the data that was sent');
  const reportsSent = seen.reduce((sum, station) => sum + station.reportsSent, 0);
  if (reports.length !== reportsSent) throw new Error(`${reports.length} of ${reportsSent} reports arrived`);

  const [first, last] = [Math.min(...sent.map(({ at }) => at)), Math.max(...arrivals.map(({ at }) => at))];
  const bytes = stations.reduce((sum, { bulk }) => sum + (bulk?.size ?? 0), 0);
  const waits = reports.filter(({ sentAt }) => sentAt < last).map(({ sentAt, at }) => (at - sentAt) / 1000);
  return {
    'goodput %': (bytes * 800) / ((last - first) / 1000) / channel.rate,
    ...(reportsSent > 0 && { 's median': percentile(waits, 0.5), 's 95th': percentile(waits, 0.95) }),
  };
}

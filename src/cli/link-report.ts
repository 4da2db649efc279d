import { resolveLinkSettings, type LinkOptions } from '../../operators/link/link-settings.js';
import { linkOptionsOf, resolveRadioSettings, type RadioOptions } from '../../operators/link/radio-settings.js';
import { formatDuration, formatRate, formatShare } from '../config/units.js';
import type { AirStats } from '../emulation/live-channel.js';
import { formatTable } from './shared/table.js';

export function describeLink(options: LinkOptions): string {
  const settings = resolveLinkSettings(options);
  const { rate, delay, jitter, loss, burstLoss, burstDensity = 1, duplicate, reorder, mtu, outages } = settings;
  const bursts = `${formatShare(burstLoss)} in bursts${burstDensity < 1 ? ` that lose ${formatShare(burstDensity)}` : ''}`;
  const parts = [
    rate === Infinity ? 'any rate' : formatRate(rate),
    `delay ${formatDuration(delay)}${jitter > 0 ? ` ± ${formatDuration(jitter)}` : ''}`,
    `loss ${formatShare(loss)}${burstLoss > 0 ? ` and ${bursts}` : ''}`,
    duplicate > 0 && `${formatShare(duplicate)} duplicated`,
    reorder > 0 && `${formatShare(reorder)} reordered`,
    mtu < Infinity && `MTU ${mtu}`,
    ...outages.map(
      ({ start, duration, every }) =>
        `down for ${formatDuration(duration)} after ${formatDuration(start)}${every ? ` every ${formatDuration(every)}` : ''}`,
    ),
  ];
  return parts.filter(Boolean).join(', ');
}

export function describeChannel(options: RadioOptions): string {
  const { keyUp, maxBurst, slotTime, persistence, hears } = resolveRadioSettings(options);
  const parts = [
    describeLink(linkOptionsOf(options)),
    `key-up ${formatDuration(keyUp)}, bursts up to ${formatDuration(maxBurst)}`,
    `persistence ${formatShare(persistence)} in slots of ${formatDuration(slotTime)}`,
    hears && `in range: ${hears.map((set) => set.join(' and ')).join(', ')}`,
  ];
  return parts.filter(Boolean).join('; ');
}

/** The counters of a link or a channel, with a column for each heading. A row that no column has is left out. */
export function formatStats(columns: readonly (readonly [heading: string, stats: Partial<AirStats>])[]): string {
  const row = (
    label: string,
    read: (stats: Partial<AirStats>) => number | string | undefined,
  ): (string | number)[][] => {
    const cells = columns.map(([, stats]) => read(stats));
    return cells.every((cell) => cell === undefined) ? [] : [[label, ...cells.map((cell) => cell ?? '')]];
  };
  const tosValues = new Set(columns.flatMap(([, { tos }]) => Object.keys(tos ?? {}).map(Number)));
  const onAir = columns.some(([, stats]) => stats.keyUps !== undefined);
  const rows = [
    ['', ...columns.map(([heading]) => heading)],
    ...row('packets', (stats) => stats.packets),
    ...row(onAir ? 'bytes' : 'IP bytes', (stats) => stats.bytes),
    ...row('key-ups', (stats) => stats.keyUps),
    ...row('seconds on the air', ({ airTime }) => (airTime === undefined ? undefined : (airTime / 1000).toFixed(1))),
    ...row('collided', (stats) => stats.collided),
    ...row('out of range', (stats) => stats.unheard),
    ...row('lost', (stats) => stats.lost),
    ...row('deepest queue', (stats) => stats.deepestQueue),
    ...row('queue overflows', (stats) => stats.overflowed),
    ...row('over the MTU', (stats) => stats.oversized),
    ...row('duplicated', (stats) => stats.duplicated),
    ...row('reordered', (stats) => stats.reordered),
    ...row('largest packet', (stats) => stats.largest),
    ...row('IP fragments', (stats) => stats.ipFragments),
    ...[...tosValues]
      .sort((a, b) => a - b)
      .flatMap((tos) => row(`packets with TOS ${tos}`, (stats) => stats.tos && (stats.tos[tos] ?? 0))),
  ];
  return formatTable(rows, `l${'r'.repeat(columns.length)}`);
}

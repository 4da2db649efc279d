// Draws the README's chart from the link benchmark's figures.
import { PAYLOADS } from './link-cases.js';

const SERIES = [
  { label: 'MessageSocket', suffix: '', colour: '#0b6e4f' },
  { label: 'MessageSocket, told nothing', suffix: ', told nothing', colour: '#6cbf9f' },
  { label: 'TCP bbr', suffix: ', TCP bbr', colour: '#555f6b' },
  { label: 'TCP cubic', suffix: ', TCP cubic', colour: '#aab2bd' },
];
const PANELS = [
  { title: 'Goodput, % of the link (more is better)', figure: 'goodput %', of: (value) => value, top: 100, x: 100 },
  {
    title: 'Extra bytes on the wire, % (less is better)',
    figure: 'bytes a byte',
    of: (value) => 100 * (value - 1),
    top: 50,
    x: 470,
  },
];
const [BAR, GROUP, TOP, WIDTH] = [13, 68, 62, 300];

export function drawChart(figures: Record<string, Record<string, number>>): string {
  const text = (x: number, y: number, words: string, more = '') => `<text x="${x}" y="${y}" ${more}>${words}</text>`;
  const profiles = Object.keys(PAYLOADS);
  const height = TOP + profiles.length * GROUP;
  const legend = SERIES.map(({ label, colour }, index) => {
    const x = [100, 230, 440, 530][index];
    return `<rect x="${x}" y="12" width="12" height="12" fill="${colour}"/>${text(x + 17, 22, label)}`;
  });
  const names = profiles.map((profile, row) =>
    text(90, TOP + row * GROUP + 30, profile, 'text-anchor="end" font-weight="bold"'),
  );
  const bars = PANELS.flatMap(({ title, figure, of, top, x }) => [
    text(x, TOP - 10, title, 'font-weight="bold"'),
    ...profiles.flatMap((profile, row) =>
      SERIES.map(({ suffix, colour }, index) => {
        const value = of(figures[profile + suffix][figure]);
        const [y, width] = [TOP + row * GROUP + index * BAR, Math.round((Math.min(value, top) / top) * WIDTH)];
        return `<rect x="${x}" y="${y}" width="${width}" height="${BAR - 2}" fill="${colour}"/>${text(x + width + 4, y + 10, value.toFixed(0), 'font-size="11"')}`;
      }),
    ),
  ]);
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 810 ${height}" font-family="sans-serif" font-size="12" fill="#222">`,
    `<rect width="810" height="${height}" fill="#fff"/>`,
    ...legend,
    ...names,
    ...bars,
    '</svg>\n',
  ].join('\n');
}

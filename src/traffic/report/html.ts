import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { PAGE_SCRIPT, PAGE_STYLE } from './page-assets.js';
import type { Report } from './report.js';
import type { Table } from './table.js';

/** More lines than this cannot be told apart. The latest are drawn. */
const MAX_PLOTTED = 24;

/** One page with the table, the plots, the plotting library and the report's JSON in it. It loads nothing. */
export function renderHtml(report: Report, { columns, rows }: Table): string {
  const script = `${uplotFile('uPlot.iife.min.js')}\n${PAGE_SCRIPT}`;
  const policy = `default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-${sha256(script)}'`;
  const row = (tag: string, cells: string[]): string => {
    const html = cells.map(
      (cell, at) => `<${tag}${columns[at]!.numeric ? ' class="numeric"' : ''}>${escape(cell)}</${tag}>`,
    );
    return `<tr>${html.join('')}</tr>`;
  };
  const titles = columns.map(({ title }) => title);
  const faults = report.workers.flatMap(({ name, error }) =>
    error === undefined ? [] : [`<p class="fault">${escape(`${name}: ${error}`)}</p>`],
  );
  const plotted = report.workers.filter(({ timeline }) => timeline.length > 0).length;
  const facts = [
    `${report.workers.length} ${report.workers.length === 1 ? 'pattern' : 'patterns'}, as seen by the ${report.role}.`,
    report.seed === undefined ? '' : `Seed ${report.seed}.`,
    report.omitted ? `${report.omitted} earlier ones are left out.` : '',
    plotted > MAX_PLOTTED ? `The plots show the latest ${MAX_PLOTTED}.` : '',
  ];
  const plots =
    plot(
      'goodput',
      'Goodput',
      'Verified data arriving at the controller. Drag to zoom, double-click to return, and click a name to hide it.',
    ) +
    plot(
      'roundTrip',
      'Latency',
      'The mean round trip: from handing a message to its socket until it has all arrived, plus the way back.',
    );

  return `<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="${policy}">
<title>Link test report</title>
<style>${uplotFile('uPlot.min.css')}${PAGE_STYLE}</style>
</head>
<body data-plotted="${MAX_PLOTTED}">
<h1>Link test report</h1>
<p>${escape(facts.filter(Boolean).join(' '))}</p>
<div class="scroll"><table class="summary">
<thead>${row('th', titles)}</thead>
<tbody>${rows.map((cells) => row('td', cells)).join('\n')}</tbody>
</table></div>
<p>Sent, received, lost and corrupt count messages. RTT is the round trip. Overhead is the IP bytes in both directions
beyond the bytes received; ~ marks an estimate.</p>
${faults.join('\n')}
${plotted > 0 ? plots : '<p>Nothing arrived, so there is nothing to plot.</p>'}
<script type="application/json" id="report">${JSON.stringify(report).replaceAll('<', '\\u003c')}</script>
<script>${script}</script>
</body>
</html>
`;
}

function plot(id: string, title: string, caption: string): string {
  const toggle = `<label><input type="checkbox" id="${id}-log"> logarithmic</label>`;
  return `<h2>${title}${toggle}</h2>\n<p>${caption}</p>\n<div id="${id}"></div>\n`;
}

function uplotFile(name: string): string {
  return readFileSync(createRequire(import.meta.url).resolve(`uplot/dist/${name}`), 'utf8');
}

function sha256(text: string): string {
  return createHash('sha256').update(text).digest('base64');
}

function escape(text: string): string {
  // A peer's name must not turn the text around it back to front, either.
  return text.replace(/[&<>"']/g, (mark) => `&#${mark.charCodeAt(0)};`).replace(/[\p{Cc}\p{Bidi_Control}]/gu, '\ufffd');
}

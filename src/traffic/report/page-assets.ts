/** The report's style sheet, after uPlot's own. */
export const PAGE_STYLE = `
:root { color-scheme: light dark; --ink: #1c2430; --soft: #5b6676; --line: #dde2e9; --paper: #fff; --bad: #b3261e; }
@media (prefers-color-scheme: dark) {
  :root { --ink: #e4e8ee; --soft: #9aa5b4; --line: #333c48; --paper: #14181e; --bad: #ff8a80; }
}
body { max-width: 84rem; margin: 2rem auto; padding: 0 1rem; font: 15px/1.45 system-ui, sans-serif;
  color: var(--ink); background: var(--paper); }
h1 { font-size: 1.5rem; margin: 0; }
h2 { font-size: 1.1rem; margin: 2rem 0 0; }
p { color: var(--soft); margin: 0.2rem 0 0.8rem; overflow-wrap: anywhere; }
.fault { color: var(--bad); }
.scroll { overflow-x: auto; margin-bottom: 0.6rem; }
.summary { border-collapse: collapse; width: 100%; font-size: 14px; font-variant-numeric: tabular-nums; }
.summary th, .summary td { padding: 0.35rem 0.5rem; border-bottom: 1px solid var(--line); text-align: left;
  white-space: nowrap; }
.summary th { color: var(--soft); font-weight: 600; }
.summary .numeric { text-align: right; }
label { float: right; color: var(--soft); font-size: 14px; font-weight: 400; }
.uplot { font-family: inherit; }
.u-select { background: #8884; }
`;

/** Draws the plots from the report in the page. Names reach the page only as text, which uPlot's legend sets. */
export const PAGE_SCRIPT = `
const { workers } = JSON.parse(document.getElementById('report').textContent);
const shown = workers.filter((worker) => worker.timeline.length > 0).slice(-Number(document.body.dataset.plotted));
const COLOURS = ['#1f77d0', '#e8710a', '#12a150', '#d6336c', '#8a5cd6', '#0aa3b5', '#a67c00', '#7a8594'];
const DASHES = [[], [8, 4], [2, 4]];
const colour = (name) => () => getComputedStyle(document.body).getPropertyValue(name);

function units(names) {
  return (value) => {
    if (value === null || value === undefined) return '';
    let step = 0;
    for (; value >= 999.5 && step < names.length - 1; step++) value /= 1000;
    return Number(value.toPrecision(3)) + ' ' + names[step];
  };
}

function plot(id, format, stepped) {
  const holder = document.getElementById(id);
  const toggle = document.getElementById(id + '-log');
  const medians = shown.map(({ timeline }) => timeline.map((point) => point[id]).sort((a, b) => a - b)[timeline.length >> 1]);
  toggle.checked = Math.max(...medians) > 30 * Math.min(...medians.filter((median) => median > 0));
  let chart;
  function draw() {
    const log = toggle.checked;
    const tables = shown.map(({ start, timeline }) => {
      // A goodput holds for the period that ends at its point, so the first needs a beginning.
      const points = stepped ? [{ ...timeline[0], time: 0 }, ...timeline] : timeline;
      return [points.map(({ time }) => (start + time) / 1000), points.map((point) => point[id] || (log ? null : 0))];
    });
    const axis = { stroke: colour('--soft'), grid: { stroke: colour('--line'), width: 1 }, ticks: { show: false } };
    const series = shown.map(({ name, via, timeline }, index) => ({
      label: name + ' (' + via + ')',
      stroke: COLOURS[index % COLOURS.length],
      dash: DASHES[Math.floor(index / COLOURS.length) % DASHES.length],
      width: 1.75,
      paths: stepped ? uPlot.paths.stepped({ align: -1 }) : undefined,
      points: { show: !stepped && timeline.length <= 40, size: 5, fill: COLOURS[index % COLOURS.length] },
      value: (_, value) => format(value),
    }));
    chart?.destroy();
    const options = {
      width: holder.clientWidth,
      height: 300,
      scales: {
        x: { time: false, range: ({ data }, min, max) => [min <= data[0][0] ? 0 : min, max || 1] },
        y: log ? { distr: 3 } : { range: (_, min, max) => [0, 1.08 * max || 1] },
      },
      axes: [
        { ...axis, values: (_, times) => times.map((time) => time + ' s') },
        { ...axis, grid: { ...axis.grid, filter: labelled }, size: 90, values: (_, values) => values.map(format) },
      ],
      cursor: { sync: { key: 'time' }, dataIdx: nearestPoint },
      series: [{ label: 'Time', value: (_, time) => (time === null ? '' : time.toFixed(2) + ' s') }, ...series],
    };
    chart = new uPlot(options, uPlot.join(tables), holder);
  }
  draw();
  toggle.addEventListener('change', draw);
  addEventListener('resize', () => chart.setSize({ width: holder.clientWidth, height: 300 }));
  matchMedia('(prefers-color-scheme: dark)').addEventListener('change', draw);
}

// A logarithmic axis has more lines than labels.
function labelled(chart, splits, axis, ...rest) {
  return chart.axes[axis].filter(chart, splits, axis, ...rest);
}

// Each pattern has points at its own times, so the legend shows the one whose period holds the cursor.
function nearestPoint(chart, series, hovered) {
  const values = chart.data[series];
  const next = values.findIndex((value, index) => index >= hovered && value !== undefined);
  return next < 0 || values.findIndex((value) => value !== undefined) > hovered ? hovered : next;
}

if (shown.length > 0) {
  plot('goodput', units(['bit/s', 'kbit/s', 'Mbit/s', 'Gbit/s']), true);
  plot('roundTrip', units(['ms', 's']), false);
}
`;

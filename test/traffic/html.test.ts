import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { chromium } from 'playwright-core';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { renderHtml } from '../../src/traffic/report/html.js';
import { summaryTable } from '../../src/traffic/report/table.js';
import { scratch } from '../cli/run.js';
import { rig } from './rig.js';

const executablePath = (process.env.PATH ?? '')
  .split(delimiter)
  .flatMap((folder) => ['chromium', 'chromium-browser', 'google-chrome'].map((name) => join(folder, name)))
  .find((path) => existsSync(path));
const NO_BROWSER = 'no Chromium on PATH, so the HTML report is not tested in a browser';

const MARKUP = '</script><img src=x onerror=alert(1)><!--';
let browser;
beforeAll(async () => {
  if (executablePath) browser = await chromium.launch({ executablePath });
  else console.warn(NO_BROWSER);
});
afterAll(() => browser?.close());

async function open(workers) {
  const report = { version: 1, role: 'worker', seed: 1, workers };
  const html = renderHtml(report, summaryTable(report, String));
  const url = pathToFileURL(join(scratch({ 'report.html': html }), 'report.html')).href;
  const page = await browser.newPage({ offline: true });
  const trouble = [];
  page.on('request', (request) => request.url() !== url && trouble.push(request.url()));
  page.on('pageerror', (error) => trouble.push(error));
  page.on('console', (message) => trouble.push(message.text()));
  page.on('dialog', (dialog) => trouble.push(dialog.message()));
  await page.goto(url);
  return { page, trouble };
}

/** The pixels of a plot that have the first pattern's colour. */
const inked = (page, id) =>
  page.$eval(`#${id} canvas`, (canvas) => {
    const { data } = canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height);
    return data.filter((red, at) => at % 4 === 0 && red < 60 && data[at + 2] > 190 && data[at + 3] > 100).length;
  });

test('the page draws both plots offline, and a name stays text', async ({ skip }) => {
  skip(!executablePath, NO_BROWSER);
  const workers = await rig({ delay: 550 }).run([
    { name: 'steady', via: 'datagram', packet_size: 400, send_interval: 100, total_packets: 200 },
    { name: MARKUP, via: 'stream', packet_size: 5000, send_interval: 1000, total_packets: 20 },
  ]);
  const { page, trouble } = await open(workers);
  expect(await page.locator('.summary tbody td:first-child').allTextContents()).toEqual(['steady', MARKUP]);
  expect(await page.locator('#goodput .u-label').allTextContents()).toEqual([
    'Time',
    'steady (datagram)',
    `${MARKUP} (stream)`,
  ]);
  expect(await page.locator('img').count()).toBe(0);
  expect(await inked(page, 'goodput')).toBeGreaterThan(200);
  expect(await inked(page, 'roundTrip')).toBeGreaterThan(200);

  await page.check('#goodput-log');
  await page.hover('#goodput .u-over');
  await expect
    .poll(() => page.locator('#goodput .u-value').nth(1).textContent(), { timeout: 30_000 })
    .toBe('32 kbit/s');
  expect(trouble).toEqual([]);
});

test('a page with one message, or with none, still opens', async ({ skip }) => {
  skip(!executablePath, NO_BROWSER);
  const single = await open(await rig().run([{ name: 'one', via: 'datagram', packet_size: 0, total_packets: 1 }]));
  expect(await inked(single.page, 'roundTrip')).toBeGreaterThan(0);
  const empty = await open([]);
  expect(await empty.page.innerText('body')).toContain('Nothing arrived');
  expect([...single.trouble, ...empty.trouble]).toEqual([]);
});

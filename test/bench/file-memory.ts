// Peak memory of `tmw send` and `tmw listen` for a large file, as a ratio to that for one an eighth of its size.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const SIZES = [100e6, 800e6];
const PRINT_PEAK = `data:text/javascript,process.on('exit', () => console.error('peak', process.resourceUsage().maxRSS))`;
const tmw = fileURLToPath(new URL('../../dist/src/cli/tmw.js', import.meta.url));

function start(...args: string[]) {
  const child = spawn(process.execPath, ['--import', PRINT_PEAK, tmw, ...args, '--mtu', '1500'], {
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  let log = '';
  const address = new Promise<string>((resolve) =>
    child.stderr.on('data', (chunk) => {
      const match = /Listening on (\S+) /.exec((log += chunk));
      if (match) resolve(match[1]);
    }),
  );
  const megabytes = once(child, 'close').then(([code]) => {
    if (code !== 0) throw new Error(log);
    return Number(/peak (\d+)/.exec(log)![1]) / 1000;
  });
  return { address, megabytes };
}

const folder = mkdtempSync(join(tmpdir(), 'tmw-bench-'));
const file = join(folder, 'file');
try {
  writeFileSync(file, '');
  for (const via of process.argv.length > 2 ? process.argv.slice(2) : ['message', 'stream', 'datagram']) {
    const peaks = [];
    for (const size of SIZES) {
      truncateSync(file, size);
      const listener = start('listen', '127.0.0.1:0', '--via', via, '--count', '1');
      const sender = start('send', await listener.address, '--via', via, '--file', file);
      peaks.push(await Promise.all([sender.megabytes, listener.megabytes]));
    }
    for (const [end, name] of ['send', 'listen'].entries()) {
      const [small, large] = peaks.map((pair) => pair[end]);
      console.log(`${via} ${name}: ${small.toFixed(0)} MB, then ${large.toFixed(0)} MB: ${(large / small).toFixed(2)}`);
    }
  }
} finally {
  rmSync(folder, { recursive: true });
}

import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { expect, it, onTestFinished, vi } from 'vitest';
import { encodeRecord } from '../../src/services/files/envelope.js';
import { peer, scratch, TMW, waiting } from './run.js';

const posix = it.runIf(process.platform !== 'win32');
const hasScript = process.platform === 'linux' && spawnSync('script', ['--version']).status === 0;
const PATIENT = { timeout: 60_000 };

posix('outlives a hang-up under nohup, and ends at SIGTERM with 143', async () => {
  const listener = await waiting('listen', ['127.0.0.1:0', '--count', '2'], { under: ['nohup'] });
  listener.child.kill('SIGHUP');
  await (await peer()).send('still here', listener.address);
  await listener.printed(/still here/, 'stdout');
  listener.child.kill('SIGTERM');
  expect((await listener.ended).code).toBe(143);
});

/** A listener on a terminal of its own, which closes when `script` is killed. */
async function onTerminal(cwd: string, flags: string) {
  const command = `exec '${process.execPath}' '${TMW}' listen 127.0.0.1:0 ${flags}`;
  const terminal = spawn('script', ['-qc', command, '/dev/null'], { cwd });
  onTestFinished(() => void terminal.kill('SIGKILL'));
  let screen = '';
  terminal.stdout.on('data', (text) => (screen += text));
  const shown = async (pattern: RegExp) => {
    while (!pattern.test(screen)) await once(terminal.stdout, 'data');
    return pattern.exec(screen)!;
  };
  return { terminal, shown, address: ['127.0.0.1', Number((await shown(/:(\d+) via/))[1])] as const };
}

it.runIf(hasScript)('tidies up when its terminal closes', async () => {
  const cwd = scratch();
  const [{ terminal, address }, socket] = await Promise.all([onTerminal(cwd, '--out .'), peer()]);
  await socket.send(encodeRecord({ type: 'start', id: 1, name: 'map' }), address);
  await vi.waitFor(() => expect(readdirSync(cwd)).toHaveLength(1), PATIENT);
  terminal.kill('SIGKILL');
  expect((await socket.receive()).data).toEqual(encodeRecord({ type: 'receipt', id: 1, problem: 'stopped' }));
  await vi.waitFor(() => expect(readdirSync(cwd)).toEqual([]), PATIENT);
});

it.runIf(hasScript)('shows a control character on a terminal as its escape code', async () => {
  const [{ shown, address }, socket] = await Promise.all([onTerminal(scratch(), ''), peer()]);
  await socket.send('<\x1b[2J>', address);
  expect((await shown(/<.*>/))[0]).toBe('<\\x1b[2J>');
});

posix('exits at a second Ctrl-C, although its reader holds up the first', async () => {
  const listener = await waiting('listen', ['127.0.0.1:0']);
  listener.child.stdout.pause();
  await (await peer()).send(Buffer.alloc(2_000_000), listener.address);
  const pressing = setInterval(() => listener.child.kill('SIGINT'), 300);
  onTestFinished(() => clearInterval(pressing));
  expect(await once(listener.child, 'exit')).toEqual([130, null]);
});

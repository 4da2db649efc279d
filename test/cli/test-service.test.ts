import { readdirSync, readFileSync, realpathSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { loadConfig } from '../../src/config/settings.js';
import { generateIdentity, generateKey } from '../../src/index.js';
import { protectionLines } from '../../src/traffic/measure/measured-ini.js';
import { scratch, start, tmw } from './run.js';

const pattern = { packet_size: 2000, packet_size_variance: 0.5, send_interval: 1, total_packets: 20 };
const ESCAPE = 'red\x1b[31m';
const patterns = JSON.stringify({
  workers: [
    { ...pattern, name: 'tcp', reliable: true },
    { ...pattern, name: ESCAPE, reliable: false },
    { ...pattern, name: 'assured', via: 'message' },
    { ...pattern, name: 'endless', via: 'stream', total_packets: 1e6 },
  ],
});
const read = (cwd, name) => JSON.parse(readFileSync(join(cwd, name), 'utf8'));

async function controller(cwd, ...args) {
  const running = start(['controller', '--port', '127.0.0.1:0', ...args], { cwd });
  const [, to] = await running.printed(/Listening on (\S+)/);
  return { ...running, to };
}

test("a worker runs the controller's patterns, and both report the same", async () => {
  const cwd = scratch({ 'p.json': patterns });
  const { to, child, ended } = await controller(cwd, 'p.json', '--json', 'c.json', '--html', 'c.html');
  const names = ['tcp', ESCAPE, 'assured'];
  const worker = await tmw(['worker', '--to', to, '--json', 'w.json', ...names.flatMap((name) => ['--name', name])], {
    cwd,
  });
  child.kill('SIGINT');
  const served = await ended;

  for (const [{ code, stdout, stderr }, file] of [
    [worker, 'w.json'],
    [served, 'c.json'],
  ]) {
    expect(code).toBe(0);
    expect(stdout).toMatch(/^PATTERN .*SENT +RECEIVED +LOST +CORRUPT/);
    expect(stdout + stderr).not.toContain('\x1b');
    const { version, workers } = read(cwd, file);
    expect([version, workers.map(({ name }) => name).sort()]).toEqual([1, names.toSorted()]);
    for (const each of workers) expect(each).toMatchObject({ sent: 20, received: 20, lost: 0, corrupt: 0 });
  }
  expect(readdirSync(cwd).sort()).toEqual(['c.html', 'c.json', 'p.json', 'w.json']);
});

test("Ctrl-C still writes a worker's reports", async () => {
  const cwd = scratch({ 'p.json': patterns });
  const { to, printed } = await controller(cwd);
  const worker = start(['worker', 'p.json', '--to', to, '--name', 'endless', '--json', 'w.json', '--html', 'w.html'], {
    cwd,
  });
  await printed(/endless .*started/);
  worker.child.kill('SIGINT');
  expect((await worker.ended).code).toBe(130);
  expect(read(cwd, 'w.json').workers).toMatchObject([{ name: 'endless', status: 'interrupted', lost: 0 }]);
  expect(readFileSync(join(cwd, 'w.html'), 'utf8')).toContain('interrupted');
});

test('what tmw measure prints is a middleware.ini, with the keys that it used, wherever it is saved', async () => {
  const ini = 'key_file = net.key\nidentity_file = me.key\npeers_file = p';
  const cwd = realpathSync(scratch({ 'net.key': generateKey(), 'me.key': generateIdentity().secretKey, 'a.ini': ini }));
  const { to } = await controller(cwd, '--key-file', 'net.key', '--identity-file', 'me.key');
  const { code, stdout } = await tmw(['measure', to, '--rate', '2M', '--config', 'a.ini', '--json', 'm.json'], {
    cwd,
  });
  expect(code).toBe(0);
  expect(loadConfig(join(scratch({ 'm.ini': stdout }), 'm.ini'))).toMatchObject({
    mtu: 1500,
    rate: expect.any(Number),
    keyFile: [join(cwd, 'net.key')],
    identityFile: join(cwd, 'me.key'),
    peersFile: join(cwd, 'p'),
    keyUp: undefined,
  });
  expect(read(cwd, 'm.json')).toMatchObject({ version: 1, mtu: 1500, rate: expect.any(Number) });
});

test.each(['a b', 'a, b', 'a #b ;c', "it's", 'a "b"', 'nøkkel=1'])('a key named %s is carried over', (name) => {
  const path = join(scratch({ [name]: '' }), name);
  const files = { keyFile: [path, path], identityFile: path, peersFile: undefined };
  expect(loadConfig(join(scratch({ ini: protectionLines(files).join('\n') }), 'ini'))).toMatchObject(files);
});

test('a path that no INI file can hold is refused', () => {
  expect(() => protectionLines({ keyFile: ['a\nmtu = 64'] })).toThrow('cannot name');
});

test.each([
  [['worker'], 'give a pattern file, or --to'],
  [['worker', 'bad.json'], 'bad.json: worker "tcp": total_packets must be'],
  [['controller', 'bad.json'], 'bad.json: worker "tcp": total_packets must be'],
  [['worker', 'p.json'], 'worker "tcp": destIP is missing'],
  [['worker', 'p.json', '--name', 'udp'], 'no pattern is named "udp"'],
  [['worker', 'p.json', '--json', 'p.json'], 'a report would overwrite it'],
  [['worker', 'p.json', '--html', 'no/such.html'], 'no such file or directory'],
])('tmw %j fails in one line', async (args, message) => {
  const cwd = scratch({ 'p.json': patterns, 'bad.json': patterns.replace(':20,', ':"many",') });
  const { code, stdout, stderr } = await tmw(args, { cwd });
  expect(code).toBeGreaterThan(0);
  expect([stdout, stderr.trimEnd().split('\n')]).toEqual(['', [expect.stringContaining(message)]]);
});

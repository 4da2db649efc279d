import { openSync } from 'node:fs';
import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { Command } from 'commander';
import { expect, it, vi } from 'vitest';
import { describeError } from '../../src/cli/shared/failure.js';
import { parseAddress, parseBind, refuseRepeats } from '../../src/cli/shared/flags.js';
import { formatProgress, showBar } from '../../src/cli/shared/progress.js';
import { formatTable } from '../../src/cli/shared/table.js';
import { divertNotes } from '../../src/cli/shared/terminal.js';
import { loadConfig } from '../../src/config/settings.js';
import { scratch, tmw, TMW } from './run.js';

it.each(['config', 'system', 'send', 'listen', 'chat'])('has help with an example for %s', async (name) => {
  const { code, stdout } = await tmw([name, '--help']);
  expect(code).toBe(0);
  expect(stdout).toMatch(new RegExp(`--profile[^]*Examples?:\\n.*tmw ${name}`));
});

it.each([
  [['confg'], 2, /Did you mean config/],
  [['config', '--mtu', '5'], 2, /from 64 to 65535/],
  [['config', 'gone\x1b[2J.ini'], 1, /gone\\x1b\[2J.ini: cannot be read/],
  [['send', 'localhost'], 2, /HOST:PORT/],
  [['send', '127.0.0.1:9', '--file', 'gone'], 1, /gone: no such file/],
  [['send', '127.0.0.1:9', 'bridge', 'is', 'out'], 2, /put quotes around/],
  [['listen', '127.0.0.1:0', '--out', TMW], 1, /needs a folder/],
  [['worker', '--to', '127.0.0.1:9', '--json', '--html'], 2, /needs the name of a file/],
  [['listen', '0', '--out', 'a', '--out', 'b'], 2, /--out takes one value, and is given twice: 'a' and 'b'/],
  [['send', '127.0.0.1:9', '--file', '-', '--file', '-'], 2, /only once/],
  [['listen', '0', '--via', 'stream', '--priority', 'urgent'], 2, /needs --via message/],
])('answers the mistake %j with one line', async (args, exitCode, problem) => {
  const { code, stdout, stderr } = await tmw(args, { cwd: scratch() });
  expect({ code, stdout, stderr }).toEqual({
    code: exitCode,
    stdout: '',
    stderr: expect.stringMatching(/^tmw: .*\n$/),
  });
  expect(stderr).toMatch(problem);
});

it.each(['send', 'listen', 'chat', 'link', 'controller', 'worker', 'measure', 'config', 'system'])(
  '%s refuses a second value for each flag that is no list, and takes the same one again',
  async (name) => {
    const { define } = await import(`../../src/cli/${name}.ts`);
    const parse = (...args) => {
      const command = new Command(name).exitOverride().configureOutput({ outputError() {} });
      define(command);
      refuseRepeats(command);
      command.parseOptions(args);
      return command;
    };
    const takes = (...args) =>
      Promise.resolve()
        .then(() => parse(...args))
        .then(Boolean, () => false);
    const samples = ['0.1', '0.2', '500', '600', 'a:1', 'a:2', 'a,b', 'a,c', '1+1', '2+2', 'cnr', '5g', '1', '2'];
    samples.push('stream', 'message', 'bulk', 'urgent', '1,2', '3,4');
    const lists = [];
    for (const { long } of parse().options.filter(({ required }) => required)) {
      const valid = [];
      for (const text of samples) if (await takes(long, text, long, text)) valid.push(text);
      expect(valid.length, long).toBeGreaterThan(1);
      if (await takes(long, valid[0], long, valid[1])) lists.push(long);
    }
    const documented = ['--file', '--member', '--key-file', '--outage', '--name', '--hears'];
    expect(lists).toEqual(parse().options.flatMap(({ long }) => (documented.includes(long) ? long : [])));
    if (lists.includes('--member')) expect(parse('--member', 'a:1', '--member', 'a:2').opts().member).toHaveLength(2);
    if (lists.includes('--member')) expect(parse().opts().timeout).toBe(600_000);
  },
);

it('names a key file, and does not read it', async () => {
  const { code, stdout } = await tmw(['config', '--key-file', 'gone.key'], { cwd: scratch() });
  expect([code, stdout]).toEqual([0, expect.stringMatching(/key_file +\S*gone.key +--key-file/)]);
});

it('logs the progress of long work every 10 s', () => {
  vi.useFakeTimers();
  vi.stubEnv('TERM', 'dumb');
  const lines = [];
  const restore = divertNotes((line) => lines.push(line));
  const endBar = showBar('map', { bytes: 0, size: 100 });
  vi.advanceTimersByTime(25_000);
  for (const undo of [endBar, restore, vi.useRealTimers, vi.unstubAllEnvs]) undo();
  expect(lines).toEqual(Array(2).fill(expect.stringMatching(/^map \[-+\] 0%/)));
});

it('shows where each setting came from, and keeps the echo off standard output', async () => {
  const cwd = scratch({ 'middleware.ini': 'profile = cnr\nmtu = 600\necho_config_path = on' });
  const { stdout, stderr } = await tmw(['config', '--tos', 'ef'], { cwd });
  expect(stdout).toMatch(
    /mtu +600 +file, line 2\ntos +184 \(EF\) +--tos\nrate +10 kbit\/s +profile cnr\n.* 5 s +default/,
  );
  expect([stdout, stderr].map((text) => text.includes('Configuration file'))).toEqual([false, true]);
});

it.runIf(process.platform === 'linux')('fails when its output cannot be written', () => {
  const stdio = ['ignore', openSync('/dev/full', 'w'), 'pipe'];
  const { status, stderr } = spawnSync(process.execPath, [TMW, 'config'], { stdio, encoding: 'utf8' });
  expect([status, stderr]).toEqual([1, expect.stringMatching(/^tmw: .*no space left.*\n$/)]);
});

it('says why a low port is refused', () => {
  const refusal = (port) => Object.assign(new Error('bind'), { code: 'EACCES', errno: -13, address: '0.0.0.0', port });
  expect([80, 7000].map((port) => describeError(refusal(port)).includes('needs root'))).toEqual([true, false]);
});

it('prints as JSON what loadConfig returns, and nothing internal', async () => {
  const path = join(scratch({ 'a.ini': 'rate = 16k' }), 'a.ini');
  const printed = JSON.parse((await tmw(['config', path, '--json'])).stdout);
  expect(Object.keys(printed).sort()).toEqual(['version', ...Object.keys(loadConfig(path))].sort());
  expect(printed).toMatchObject({ version: 1, rate: 16_000, delay: null });
});

it('reads addresses of both families', () => {
  expect(['base-1:1', '[fe80::1%eth0]:65535'].map(parseAddress)).toEqual([
    ['base-1', 1],
    ['fe80::1%eth0', 65_535],
  ]);
  expect(['0', ':7', '[::]:7'].map(parseBind)).toEqual([
    ['', 0],
    ['', 7],
    ['::', 7],
  ]);
  for (const text of ['7', ':7', 'a:0', 'a:65536', '::1:7', 'a:', 'a b:7']) expect(() => parseAddress(text)).toThrow();
});

it('draws progress and tables', () => {
  const bar = 'map.png [#####---------------] 25%  12 kB  9.6 kbit/s  0:30 left';
  expect(formatProgress('map.png', 12_000, 48_000, 10_000)).toBe(bar);
  expect(
    formatTable(
      [
        ['a\n', 1],
        ['b', 100],
      ],
      'lr',
    ),
  ).toBe('a\\x0a    1\nb      100\n');
});

import { spawnSync } from 'node:child_process';
import { chmodSync, existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { tcpKernel } from '../../src/config/system/tcp-kernel.js';
import { tune } from '../../src/config/system/tune.js';
import { scratch, tmw } from './run.js';

const HEADER = '[system_configuration]\n';
const ALLOWED = 'tcp_allowed_congestion_control';

/** Has a module for bbr alone, and records each call. */
const MODPROBE = `#!/bin/sh
echo "$@" >> "$TMW_PROC_SYS/calls"
[ "$1" = tcp_bbr ] || { echo "Module $1 not found" >&2; exit 1; }
echo "reno cubic bbr" > "$TMW_PROC_SYS/net/ipv4/tcp_available_congestion_control"
`;

/** A folder that stands in for /proc/sys and for modprobe, so that the machine's own kernel is never touched. */
function standIn(ini) {
  const cwd = scratch({ modprobe: MODPROBE, 'system_config.ini': HEADER + ini });
  chmodSync(join(cwd, 'modprobe'), 0o755);
  mkdirSync(join(cwd, 'net/ipv4'), { recursive: true });
  const at = (name) => join(cwd, 'net/ipv4', name);
  const values = { tcp_ecn: '2', tcp_sack: '1', tcp_rmem: '1\t2\t3', tcp_available_congestion_control: 'reno cubic' };
  for (const [name, value] of Object.entries({ ...values, [ALLOWED]: 'reno' })) writeFileSync(at(name), `${value}\n`);
  return {
    cwd,
    at,
    value: (name) => readFileSync(at(name), 'utf8').trim(),
    file: (name) => (existsSync(join(cwd, name)) ? readFileSync(join(cwd, name), 'utf8') : undefined),
    run: (...args) => tmw(['system', ...args], { cwd, env: { TMW_PROC_SYS: cwd, PATH: cwd } }),
  };
}

it('shows current and wanted values, and changes nothing', async () => {
  const host = standIn('tcp_ecn = off\nnet.ipv4.tcp_rmem = 1 2 03');
  const { code, stdout } = await host.run();
  expect(code).toBe(0);
  expect(stdout).toMatch(/tcp_ecn +2 +0 +differs\ntcp_rmem +1 2 3 +1 2 3 +same/);
  expect([host.value('tcp_ecn'), host.value(ALLOWED), host.file('calls')]).toEqual(['2', 'reno', undefined]);
});

it('sets values, loads and allows algorithms, and restores the old values', async () => {
  const host = standIn('tcp_ecn = 0');
  const files = ['--restore-file', 'old.conf', '--sysctl-file', 'new.conf', '--modules-file', 'modules.conf'];
  const { code, stdout } = await host.run('--apply', '--profile', 'broadband', ...files);
  expect(code).toBe(0);
  expect(stdout).toMatch(/bbr +allowed\nwestwood +not loaded: Module tcp_westwood not found/);
  expect([host.value('tcp_ecn'), host.value(ALLOWED)]).toEqual(['0', 'reno bbr']);
  expect(host.file('new.conf')).toContain(`net.ipv4.tcp_ecn = 0\nnet.ipv4.${ALLOWED} = reno bbr\n`);
  expect(host.file('modules.conf')).toMatch(/\ntcp_bbr\n$/);

  expect((await host.run('--apply', ...files)).stderr).toMatch(/old.conf: file already exists/);
  expect((await host.run('old.conf', '--apply', '--profile', 'broadband')).stderr).toBe('');
  expect([host.value('tcp_ecn'), host.value(ALLOWED)]).toEqual(['2', 'reno']);
});

it('names each failure and goes on with the rest', async () => {
  const host = standIn(
    'tcp_sak = 0\ntcp_rmem = 4 5 6\ntcp_ecn = 1\n[middleware_configuration]\ncongestion_algorithm = vegas',
  );
  chmodSync(host.at('tcp_rmem'), 0o444);
  const { code, stderr } = await host.run('--apply');
  expect(code).toBe(1);
  expect(stderr).toMatch(
    /tcp_sak: .*did you mean tcp_sack.*\n.*tcp_rmem: it is read-only\n.*vegas is not loaded: Module/,
  );
  expect([host.value('tcp_ecn'), existsSync(host.at('tcp_sak'))]).toEqual(['1', false]);
});

it('loads no module from a network namespace', async () => {
  const host = standIn('');
  chmodSync(host.at(ALLOWED), 0o444);
  expect((await host.run('--apply', '--profile', 'broadband')).stderr).toMatch(/bbr is not loaded: it is host-wide/);
  expect(host.file('calls')).toBeUndefined();
});

it.each(['ip_forward = 1', 'tcp_x/../../../modprobe = 1', 'tcp_sack = $(id)', 'tcp_sack =', 'net.ipv4.tcp_ecn = 1'])(
  'changes nothing when a line is "%s"',
  async (line) => {
    const host = standIn(`tcp_ecn = 0\n${line}`);
    expect(await host.run('--apply')).toMatchObject({ code: 1, stderr: expect.stringMatching(/^tmw: .*ini:3: .*\n$/) });
    expect(host.value('tcp_ecn')).toBe('2');
  },
);

it("does not replace another's file", async () => {
  const host = standIn('tcp_ecn = 0');
  expect((await host.run('--apply', '--sysctl-file', 'modprobe')).code).toBe(1);
  expect([host.file('modprobe'), host.value('tcp_ecn')]).toEqual([MODPROBE, '2']);
});

it('does not call a value set that reads back as another', () => {
  const kernel = { ...tcpKernel(standIn('').cwd), write: () => {} };
  const [report] = tune(kernel, [{ name: 'tcp_ecn', value: '0' }], [], true).settings;
  expect(report).toMatchObject({ state: 'failed', reason: 'it reads back as 2' });
});

it('sets a real kernel inside a network namespace', async ({ skip }) => {
  skip(spawnSync('unshare', ['-n', 'true']).status !== 0, 'needs root and unshare');
  const ini = `${HEADER}tcp_fin_timeout = 33\ntcp_rmem = 4096 8192 99999\ntcp_syn_retries = 999`;
  const cwd = scratch({ 'system_config.ini': ini });
  const { stdout } = await tmw(['system', '--apply', '--json'], { cwd, under: ['unshare', '-n'] });
  expect(JSON.parse(stdout).settings.slice(0, 3)).toMatchObject([
    { state: 'set' },
    { state: 'set' },
    { state: 'failed', reason: 'the kernel refuses this value' },
  ]);
});

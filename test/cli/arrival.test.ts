import { readdirSync, readFileSync, rmSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { encodeRecord } from '../../src/services/files/envelope.js';
import { generateKey } from '../../src/index.js';
import { rootTest } from '../support/namespaces.js';
import { contents } from '../services/files/feed.js';
import { peer, scratch, tmw, waiting } from './run.js';

const ANY = '127.0.0.1:0';
const EMPTY_DIGEST = Buffer.from('e3b0c44298fc1c149afbf4c8996fb924', 'hex');
const posix = it.runIf(process.platform !== 'win32');
/** Runs the command from a line of shell, in which `@` stands for it. */
const redirected = (redirection: string) => ['sh', '-c', redirection.replace('@', () => 'exec "$@"'), 'sh'];

describe('a message that has been acknowledged', () => {
  it('is shown at once when it cannot be stored, and stored when it can', async () => {
    const cwd = scratch();
    const listener = await waiting('listen', [ANY, '--out', 'in', '--count', '1'], { cwd });
    rmSync(join(cwd, 'in'), { recursive: true });
    await (await peer()).send('bridge is out', listener.address);
    await listener.printed(/no such file.*holding 13 B.*: bridge is out\n/);
    mkdirSync(join(cwd, 'in'));
    expect([(await listener.ended).code, Object.values(contents(join(cwd, 'in')))]).toEqual([0, ['bridge is out']]);
  });

  posix('is kept elsewhere when standard output took only its start', async () => {
    const cwd = scratch();
    const options = { cwd, env: { TMPDIR: cwd }, under: redirected('ulimit -f 1; @ > out') };
    const listener = await waiting('listen', [ANY], options);
    const socket = await peer();
    for (const letter of 'abc') await socket.send(letter.repeat(400), listener.address);
    await listener.printed(/standard output: file too large.*holding.*ccc/);
    listener.child.kill('SIGINT');
    const { code, stderr } = await listener.ended;
    const last = [...stderr.matchAll(/could not write.*kept as (.*)/g)].at(-1)![1]!;
    expect([code, readFileSync(last, 'utf8')]).toEqual([1, 'c'.repeat(400)]);
  });

  it('is kept whole past the count, when it is too long to show', async () => {
    const listener = await waiting('listen', [ANY, '--count', '1'], { env: { TMPDIR: scratch() } });
    const socket = await peer();
    await socket.send(encodeRecord({ type: 'start', id: 1, name: 'slow' }), listener.address);
    await socket.send('x'.repeat(1001), listener.address);
    const [, path] = await listener.printed(/kept as (.*)\n/);
    expect(readFileSync(path!, 'utf8')).toBe('x'.repeat(1001));
    await socket.send(encodeRecord({ type: 'end', id: 1, size: 0, digest: EMPTY_DIGEST }), listener.address);
    expect((await listener.ended).code).toBe(1);
  });

  it.runIf(process.platform === 'linux')('is shown whole by a chat whose output is full', async () => {
    const chat = await waiting('chat', ['--listen', ANY], { under: redirected('@ > /dev/full') });
    await (await peer()).send(`${'x'.repeat(70_000)}!`, chat.address);
    expect((await chat.printed(/no space left.*\n.*> (x+)!/))[1]).toHaveLength(70_000);
  });
});

it.each([
  ['message', []],
  ['stream', []],
  ['message', ['--group', 'convoy']],
])('sends every file via %s to a listener with %j, past one that fails', async (via, group) => {
  const cwd = scratch({ a: 'one', b: 'two' });
  const { target } = await waiting('listen', [ANY, '--via', via, '--out', 'in', ...group], { cwd });
  const files = ['a', 'gone', 'b'].flatMap((name) => ['--file', name]);
  const { code, stderr } = await tmw(['send', target, '--via', via, '--via', via, ...files], { cwd });
  expect([code, contents(join(cwd, 'in'))]).toEqual([1, { a: 'one', b: 'two' }]);
  expect(stderr).toMatch(/Delivered 3 B of a.*\ntmw: gone: no such.*\nDelivered 3 B of b.*\ntmw: 1 of 3 files failed/);
});

it('takes a plain text at a member of a group, and warns when it is the name of a file', async () => {
  const listener = await waiting('listen', [ANY, '--group', 'convoy', '--count', '1']);
  const sent = await tmw(['send', listener.target, 'map', '--quiet'], { cwd: scratch({ map: 'roads' }) });
  expect(sent).toMatchObject({
    code: 0,
    stderr: expect.stringMatching(/^tmw: warning: map is the name of a file.*\n$/),
  });
  expect((await listener.ended).stdout).toBe('map');
});

posix.each(['send', 'chat'])('%s refuses a folder as standard input', async (command) => {
  const sent = await tmw([command, '127.0.0.1:9'], { under: redirected('@ < .') });
  expect(sent).toMatchObject({ code: 1, stderr: expect.stringMatching(/^tmw: standard input is a folder.*\n$/) });
});

it('says of a stream whether it encrypts, and fails where only one end does', async () => {
  const cwd = scratch({ key: generateKey() });
  const [via, key] = [
    ['--via', 'stream'],
    ['--key-file', 'key'],
  ];
  const listen = (flags) => waiting('listen', [ANY, ...via, '--out', 'in', ...flags], { cwd });
  const [keyed, open] = await Promise.all([listen(key), listen([])]);
  const send = ({ target }, flags) => tmw(['send', target, ...via, 'hi', ...flags], { cwd });
  const [toKeyed, toOpen] = await Promise.all([send(keyed, []), send(open, key)]);
  expect(toKeyed).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/via stream, not encrypted.\n.*needs a key/),
  });
  expect(toOpen).toMatchObject({ code: 1, stderr: expect.stringContaining('it has none') });
  await open.printed(/via stream, not encrypted[^]*uses a key, and this end has none/);
  await keyed.printed(/via stream, encrypted with a network key/);
  expect(readdirSync(join(cwd, 'in'))).toEqual([]);

  const { code, stderr } = await send(keyed, key);
  expect([code, stderr]).toEqual([0, expect.stringMatching(/encrypted with a network key.\nSent 2 B.*not confirmed/)]);
});

rootTest("names the OS's refusal, and does not ask whether the peer listens", async () => {
  const under = ['unshare', '--net'];
  for (const to of [['10.8.0.1:7000'], ['--group', 'convoy', '--member', '10.8.0.1:7000']]) {
    const { code, stderr } = await tmw(['send', ...to, 'halt', '--timeout', '1'], { under });
    expect([code, /listening/.test(stderr)]).toEqual([1, false]);
    expect(stderr).toMatch(/tmw: .*ENETUNREACH.*\n$/);
  }
});

posix('offers its last receipt for as long as --timeout, and no longer', async () => {
  const listener = await waiting('listen', [ANY, '--count', '1', '--timeout', '4']);
  const socket = await peer();
  const records = [
    { type: 'start', id: 1, name: 'empty' },
    { type: 'end', id: 1, size: 0, digest: EMPTY_DIGEST },
  ];
  // The listener sleeps until the sender has gone, so that nobody takes the receipt.
  listener.child.kill('SIGSTOP');
  for (const record of records) await socket.send(encodeRecord(record), listener.address, { delivery: 'best-effort' });
  await socket.abort();
  listener.child.kill('SIGCONT');
  expect(await listener.ended).toMatchObject({ code: 0, stderr: expect.stringContaining('to take its receipt') });
});

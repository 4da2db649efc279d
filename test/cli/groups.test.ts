import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { noise } from '../sockets/group/squad.js';
import { scratch, start, tmw } from './run.js';

async function firstMember(command: string, ...flags: string[]) {
  const own = command === 'chat' ? ['--listen', '127.0.0.1:0'] : ['127.0.0.1:0'];
  const program = start([command, ...own, '--group', 'convoy', ...flags]);
  const [, address] = await program.printed(/Listening on (\S+)/);
  return { ...program, joining: ['--group', 'convoy', '--member', address!] };
}

describe('--group', () => {
  it('takes a file to every listener, whichever member the sender names', async () => {
    const content = noise(200_000);
    const cwd = scratch({ 'map.png': content });
    const first = await firstMember('listen', '--count', '1', '--out', join(cwd, 'a'));
    const others = ['b', 'c'].map((out) => start(['listen', ...first.joining, '--count', '1', '--out', out], { cwd }));
    await Promise.all(others.map((other) => other.printed(/in the group[^]*in the group/)));

    const sent = await tmw(['send', ...first.joining, '--file', 'map.png'], { cwd });
    expect(sent).toMatchObject({ code: 0, stderr: expect.stringContaining('to the group convoy') });
    for (const { ended } of [first, ...others]) expect((await ended).code).toBe(0);
    for (const out of ['a', 'b', 'c']) expect(readFileSync(join(cwd, out, 'map.png')).equals(content)).toBe(true);
  });

  it('lets members chat, and says who comes and goes', async () => {
    const first = await firstMember('chat');
    expect((await tmw(['send', ...first.joining, 'halt'])).code).toBe(0);
    await first.printed(/halt/, 'stdout');
    await first.printed(/has gone/);
    const second = start(['chat', ...first.joining]);
    await first.printed(/has gone[^]*in the group/);
    first.child.stdin.end('moving on\n');
    await second.printed(/moving on/, 'stdout');
    expect((await first.ended).code).toBe(0);
  });

  it('fails when no member of that group answers', async () => {
    const first = await firstMember('listen');
    const sent = await tmw(['send', ...first.joining.with(1, 'other'), '--timeout', '2', 'halt']);
    expect(sent).toMatchObject({ code: 1, stderr: expect.stringMatching(/found no other member.*another group name/) });
    await first.printed(/uses another group name/);
  });

  it.each([
    [['send', '--group', 'g', 'text'], '--member HOST:PORT or --multicast'],
    [['send', '--member', '127.0.0.1:1', 'text'], '--member needs --group'],
    [['send', '127.0.0.1:1', 'text', '--group', 'g'], 'give only the TEXT'],
    [['listen', '0', '--group', 'g', '--silent'], '--silent needs --multicast'],
    [['chat', '0', '--group', 'g', '--via', 'stream'], '--group needs --via message'],
  ])('explains %j', async (args, message) => {
    expect(await tmw(args)).toMatchObject({ code: 2, stderr: expect.stringContaining(message) });
  });
});

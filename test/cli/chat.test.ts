import { expect, it } from 'vitest';
import { Conversation } from '../../src/cli/chat/conversation.js';
import { MessageSocket } from '../../src/index.js';
import { FAR, field, NEAR } from '../services/files/field.js';
import { natFor } from '../services/files/nat.js';
import { peer, tmw, waiting } from './run.js';

it('answers whoever wrote last, also at the address that a NAT has given them since', () => {
  const { network, near, far, open } = field('message', { delay: 50 });
  const rebind = natFor(network, NEAR);
  return network.run(async () => {
    const endpoint = await open({ socket: { carrier: far }, bind: ['', 7000], timeout: 10_000 });
    const chat = new Conversation(endpoint, { async show() {} });
    const callers = [
      await MessageSocket.open({ carrier: near }),
      await MessageSocket.open({ carrier: near, keepAlive: 1000 }),
    ];
    for (const caller of callers) await caller.send('hello', [FAR, 7000]);
    await chat.say('before');
    await network.sleep(1000).then(rebind);
    await network.sleep(5000);
    await chat.say('after');
    await network.sleep(20_000);
    const got = callers.map((caller) => `${caller.poll()?.data} ${caller.poll()?.data}`);
    expect([got, chat.undelivered]).toEqual([['undefined undefined', 'before after'], 0]);
  });
});

it('calls a peer from a port of its own, and says whether it encrypts', async () => {
  const other = await peer();
  const chat = await waiting('chat', [other.address.join(':'), '--listen', '127.0.0.1:0', '--priority', 'urgent']);
  await other.send('first', chat.address);
  await chat.printed(/> first\n/, 'stdout');
  chat.child.stdin.end('second\n');
  expect(await other.receive()).toMatchObject({ address: chat.address, priority: 'urgent' });
  expect(await chat.ended).toMatchObject({ code: 0, stderr: expect.stringContaining('via message, not encrypted') });
});

it('waits at Ctrl-D for a line that does not arrive, and exits with 1', async () => {
  const gone = await peer();
  await gone.abort();
  const { code, stderr } = await tmw(['chat', gone.address.join(':'), '--timeout', '3'], { input: 'halt\n' });
  expect([code, stderr]).toEqual([
    1,
    expect.stringMatching(/Not delivered: "halt".*did not answer.*\ntmw: 1 of your lines/),
  ]);
});

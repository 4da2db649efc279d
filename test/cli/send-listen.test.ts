import { createCipheriv } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { decodeRecord, encodeRecord } from '../../src/services/files/envelope.js';
import { DatagramSocket, generateKey, MessageSocket, StreamServer, StreamSocket } from '../../src/index.js';
import { scratch, start, tmw, waiting } from './run.js';

const noise = (size) => createCipheriv('aes-128-ctr', Buffer.alloc(16), Buffer.alloc(16)).update(Buffer.alloc(size));
const TEXT = 'blåbær \x1b[31m\r\n';

/** A program that uses the library, as a sender and as a receiver of one arrival. */
async function libraryPeer(via) {
  if (via === 'stream') {
    const server = await StreamServer.listen(['127.0.0.1', 0]);
    onTestFinished(() => server.close());
    const receive = async () => {
      const stream = await server.accept();
      const chunks = [];
      for await (const chunk of stream) chunks.push(chunk);
      await stream.close();
      return Buffer.concat(chunks);
    };
    const send = async (data, to) => {
      const stream = await StreamSocket.connect(to);
      await stream.write(data);
      await stream.close();
    };
    return { target: server.address.join(':'), receive, send };
  }
  const socket = await (via === 'message' ? MessageSocket : DatagramSocket).open({ bind: ['127.0.0.1', 0] });
  onTestFinished(() => socket.abort());
  const receive = async () => (await socket.receive()).data;
  return { target: socket.address.join(':'), receive, send: (data, to) => socket.send(data, to) };
}

describe.each(['message', 'stream', 'datagram'])('via %s', (via) => {
  const flags = via === 'message' ? [] : ['--via', via];
  const listen = (args, options) => waiting('listen', ['127.0.0.1:0', ...flags, ...args], options);
  const send = (target, args, options) => tmw(['send', target, ...flags, ...args], options);

  it('exchanges exact bytes with a program that uses the library', async () => {
    const [peer, listener] = await Promise.all([libraryPeer(via), listen(['--count', '1'])]);
    const [sent, received] = await Promise.all([send(peer.target, [TEXT]), peer.receive()]);
    expect([sent.code, sent.stdout, received.toString()]).toEqual([0, '', TEXT]);
    await peer.send(noise(3000), listener.address);
    expect(await listener.ended).toMatchObject({ code: 0, bytes: noise(3000) });
  });

  it('has saved a file under its name by the time the sender exits', async () => {
    const cwd = scratch({ 'map.png': noise(300_000), empty: '' });
    const listener = await listen(['--out', 'in/box', '--count', '2'], { cwd });
    for (const name of ['map.png', 'empty']) {
      expect((await send(listener.target, ['--file', name], { cwd })).code).toBe(0);
      if (via === 'datagram') await listener.printed(new RegExp(`Saved in/box/${name}`));
      expect(readFileSync(join(cwd, 'in/box', name)).equals(readFileSync(join(cwd, name)))).toBe(true);
    }
    expect((await listener.ended).code).toBe(0);
  });

  it('pipes input that is long, or that looks like an envelope, as one arrival', async () => {
    const inputs = [noise(via === 'datagram' ? 70_000 : 1_200_000), encodeRecord({ type: 'cancel', id: 1 })];
    const listener = await listen(['--count', '2']);
    for (const input of inputs) expect((await send(listener.target, [], { input })).code).toBe(0);
    const { code, bytes } = await listener.ended;
    expect([code, bytes.equals(Buffer.concat(inputs))]).toEqual([0, true]);
  });

  it('carries a chat both ways, with its text made safe', async () => {
    const first = await waiting('chat', ['--listen', '127.0.0.1:0', ...flags]);
    first.child.stdin.write('typed early\n');
    const second = start(['chat', first.target, ...flags]);
    second.child.stdin.write('hello \x1b[2J\n');
    await Promise.all([first.printed(/\d> hello \\x1b\[2J\n/, 'stdout'), second.printed(/early\n/, 'stdout')]);
    second.child.stdin.end('bye\n');
    expect(await second.ended).toMatchObject({ code: 0, stdout: `${first.target}> typed early\n` });
    await first.printed(/> bye\n/, 'stdout');
    first.child.kill('SIGINT');
    expect((await first.ended).code).toBe(0);
  });
});

describe.each(['message', 'stream'])('a transfer cut short, via %s', (via) => {
  /** Resolves once the listener has part of an input that goes on. */
  async function halfWay() {
    const listener = await waiting('listen', ['127.0.0.1:0', '--via', via, '--count', '1']);
    const sender = start(['send', listener.target, '--via', via]);
    sender.child.stdin.write('x'.repeat(1_100_000));
    await listener.printed(/x/, 'stdout');
    return { listener, sender };
  }

  it('fails at the listener when the sender is interrupted', async () => {
    const { listener, sender } = await halfWay();
    sender.child.kill('SIGINT');
    expect(await sender.ended).toMatchObject({ code: 130, stderr: expect.stringMatching(/tmw: interrupted\n$/) });
    expect(await listener.ended).toMatchObject({ code: 1, stderr: expect.stringContaining('is incomplete') });
  });

  it('fails at the sender when the listener is interrupted', async () => {
    const { listener, sender } = await halfWay();
    listener.child.kill('SIGINT');
    expect([(await sender.ended).code, (await listener.ended).code]).toEqual([1, 130]);
  });
});

it('sends lines as they come, and ends quietly when its reader has had enough', async () => {
  const listener = await waiting('listen', ['127.0.0.1:0']);
  const sender = start(['send', listener.target, '--lines', '--priority', 'urgent']);
  sender.child.stdin.write('one\ntw');
  await listener.printed(/^one\n$/, 'stdout');
  listener.child.stdout.destroy();
  sender.child.stdin.write('o\n');
  expect(await listener.ended).toMatchObject({ code: 0, stderr: expect.stringMatching(/^Listening[^\n]*\n$/) });
});

it('does not exit 0 when no listener has stored the file', async () => {
  const cwd = scratch({ report: 'text' });
  const peer = await libraryPeer('message');
  const unstored = await tmw(['send', peer.target, '--file', 'report', '--timeout', '2'], { cwd });
  expect(unstored.code).toBe(1);
});

it('sends a file bare with --raw, and refuses one that no datagram holds', async () => {
  const cwd = scratch({ small: TEXT, large: noise(63_489) });
  const peer = await libraryPeer('datagram');
  const send = (name) => tmw(['send', peer.target, '--via', 'datagram', '--raw', '--file', name], { cwd });
  expect(await send('large')).toMatchObject({ code: 1, stderr: expect.stringContaining('63488') });
  expect((await send('small')).stderr).toMatch(/not confirmed/);
  expect((await peer.receive()).toString()).toBe(TEXT);
});

it('sends input past 1 MiB as a transfer, with the settings of its flags', async () => {
  const key = generateKey();
  const cwd = scratch({ 'middleware.ini': 'key_file = gone.key', key });
  const socket = await MessageSocket.open({ bind: ['127.0.0.1', 0], key });
  onTestFinished(() => socket.abort());
  start(['send', socket.address.join(':'), '--key-file', 'key'], { cwd, input: noise(2 ** 20 + 1) });
  expect(decodeRecord((await socket.receive()).data).type).toBe('start');
});

it('passes on a stream as it comes, and fails if the peer resets it', async () => {
  const server = await StreamServer.listen(['127.0.0.1', 0]);
  onTestFinished(() => server.close());
  const sender = start(['send', server.address.join(':'), '--via', 'stream']);
  sender.child.stdin.write('a');
  const stream = await server.accept();
  expect(`${await stream.read()}`).toBe('a');
  await stream.abort();
  expect(await sender.ended).toMatchObject({ code: 1, stderr: expect.stringContaining('broke off the connection') });
});

it.each([
  [['--out', 'inbox'], /past --count; kept as (inbox.message-\w+)\n/],
  [[], /past --count: late\n/],
])('with %j, a message that was acknowledged past the count does not vanish', async (flags, report) => {
  const cwd = scratch();
  const listener = await waiting('listen', ['127.0.0.1:0', '--count', '1', ...flags], { cwd });
  const peer = await libraryPeer('message');
  await peer.send(encodeRecord({ type: 'start', id: 1, name: 'slow' }), listener.address);
  await peer.send('late', listener.address);
  const [, path] = await listener.printed(report);
  if (path) expect(readFileSync(join(cwd, path), 'utf8')).toBe('late');
});

it('tells a listener that a sender uses another --via', async () => {
  const [peer, listener] = await Promise.all([libraryPeer('datagram'), waiting('listen', ['127.0.0.1:0'])]);
  await peer.send('hello', listener.address);
  expect((await listener.printed(/Dropped .*/))[0]).toContain('the same --via');
});

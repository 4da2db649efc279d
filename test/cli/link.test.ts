import { execFile, execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { rootTest } from '../support/namespaces.js';
import { scratch, start, tmw } from './run.js';

async function udp() {
  const socket = createSocket('udp4').bind(0, '127.0.0.1');
  onTestFinished(() => void socket.close());
  await once(socket, 'listening');
  return socket;
}

async function startLink(...args: string[]) {
  const run = start(['link', '--json', ...args]);
  const ready = JSON.parse((await run.printed(/^.*\n/, 'stdout'))[0]);
  const stop = async (signal: NodeJS.Signals = 'SIGTERM') => {
    run.child.kill(signal);
    const { code, stdout, stderr } = await run.ended;
    return { code, stderr, ...JSON.parse(stdout.split('\n')[1] || '{}') };
  };
  return { ready, stop };
}

/** A relay that carries nothing and ends at once. */
const IDLE = ['link', '--listen', '127.0.0.1:0', '--to', '127.0.0.1:9', '--duration', '0'];

describe('tmw link --listen', () => {
  test('relays both ways, drops what exceeds the MTU, and counts it all', async () => {
    const [client, server] = await Promise.all([udp(), udp()]);
    server.on('message', (data, { port, address }) => server.send(`re: ${data}`, port, address));
    const to = `127.0.0.1:${server.address().port}`;
    const { ready, stop } = await startLink('--profile', '5g', '--listen', '127.0.0.1:0', '--to', to);
    for (const data of [Buffer.alloc(485), 'hello']) client.send(data, ready.listen[1], '127.0.0.1');
    expect(`${(await once(client, 'message'))[0]}`).toBe('re: hello');
    expect(await stop('SIGINT')).toMatchObject({
      code: 0,
      stderr: expect.stringContaining("over the link's MTU of 512"),
      forward: { packets: 2, bytes: 513 + 33, oversized: 1, largest: 513, lost: 0 },
      back: { packets: 1, bytes: 37 },
    });
  });

  test('says so when it was held up', async () => {
    const [client, server] = await Promise.all([udp(), udp()]);
    // Node's own monitor is replaced by one that has seen a stall of 310 ms.
    const stalled = `import hooks from 'node:perf_hooks'; import { syncBuiltinESMExports } from 'node:module';
      hooks.monitorEventLoopDelay = () => ({ enable() {}, disable() {}, max: 310e6 }); syncBuiltinESMExports();`;
    const env = { NODE_OPTIONS: `--import ${join(scratch({ 'stalled.mjs': stalled }), 'stalled.mjs')}` };
    const run = start(['link', '--json', '--listen', '127.0.0.1:0', '--to', `127.0.0.1:${server.address().port}`], {
      env,
    });
    client.send('x', JSON.parse((await run.printed(/^.*\n/, 'stdout'))[0]).listen[1], '127.0.0.1');
    await once(server, 'message');
    run.child.kill();
    const { stdout, stderr } = await run.ended;
    expect(stderr).toContain('held the link up for as long as 300 ms');
    expect(stdout).toContain('"longestStall":300');
  });

  test('a flag beats the file, and the file beats its profile', async () => {
    const ini = '[middleware_configuration]\nprofile = satcom\ndelay = 0.3\njitter = 20 ms\nloss = 5%\n';
    const flags = ['--loss', '2%', '--back-rate', '16k', '--outage', '10+60/5min', '--seed', '7'];
    const { code, stdout, stderr } = await tmw([...IDLE, ...flags], { cwd: scratch({ 'middleware.ini': ini }) });
    expect(stderr).toContain(
      '250 kbit/s, delay 300 ms ± 20 ms, loss 2%, MTU 512, down for 60 s after 10 s every 300 s',
    );
    expect(stderr).toMatch(/back: 16 kbit.*seed 7/);
    expect([code, stdout]).toEqual([0, expect.stringMatching(/^packets +0 +0$/m)]);
  });

  test("the file's key_up makes one radio channel of both ways", async () => {
    const [client, server] = await Promise.all([udp(), udp()]);
    server.on('message', (data, { port, address }) => server.send(data, port, address));
    const config = join(scratch({ 'radio.ini': 'key_up = 10 ms' }), 'radio.ini');
    const to = `127.0.0.1:${server.address().port}`;
    const { ready, stop } = await startLink(
      '--config',
      config,
      '--max-burst',
      '2',
      '--listen',
      '127.0.0.1:0',
      '--to',
      to,
    );
    client.send('hello', ready.listen[1], '127.0.0.1');
    await once(client, 'message');
    expect(await stop()).toMatchObject({
      stderr: expect.stringContaining('key-up 10 ms, bursts up to 2 s'),
      channel: { packets: 2, keyUps: 2, airTime: 20, stations: { target: { bytes: 33 } } },
    });
  });

  test('a link of single values has no MTU', async () => {
    const runs = await Promise.all([
      tmw([...IDLE, '--delay', '50ms'], { cwd: scratch() }),
      tmw(IDLE, { cwd: scratch({ 'middleware.ini': 'delay = 50 ms' }) }),
    ]);
    for (const { stderr } of runs) expect(stderr).toContain('Link: any rate, delay 50 ms, loss 0%; seed');
  });

  test.each([
    [['link', '--listen', '0'], 'give both --listen'],
    [[...IDLE, '--hosts', 'a,b'], 'cannot be used with'],
    [['link', '--hosts', 'a,a'], 'two different names'],
    [['link', '--hosts', 'a,../b'], 'letters, digits'],
    [['link', '--hosts', 'a,b,c'], 'give its --key-up too'],
    [['link', '--key-up', '0.3', '--modems', '0,0', '--hears', '1,3'], 'the stations are 1, 2'],
    [[...IDLE, '--key-up', '0.3', '--back-loss', '1%'], 'is for a full-duplex link'],
    [[...IDLE, '--burst-loss', '30%', '--burst-density', '50%'], 'at least twice --burst-loss'],
    [[...IDLE, '--loss', '5'], '0.05 or 5%'],
    [[...IDLE, '--outage', '10'], 'START+DURATION'],
  ])('%j is refused in one line', async (args, message) => {
    const { code, stdout, stderr } = await tmw(args);
    expect([code, stdout, stderr.trimEnd().split('\n')]).toEqual([2, '', [expect.stringContaining(message)]]);
  });
});

test('tmw link --modems passes KISS frames between ports on loopback', async () => {
  const { ready, stop } = await startLink('--key-up', '10ms', '--modems', '0,0');
  const [first, second] = ready.modems.map(({ tcp: [host, port] }) => connect(port, host).on('error', () => {}));
  await Promise.all([once(first, 'connect'), once(second, 'connect')]);
  const frame = Buffer.from('c00068dbdc69c0', 'hex');
  first.write(frame);
  expect([ready.modems[1].tcp[0], ...(await once(second, 'data'))]).toEqual(['127.0.0.1', frame]);
  expect(await stop()).toMatchObject({ code: 0, channel: { stations: { 1: { bytes: 3 }, 2: { bytes: 0 } } } });
});

describe('tmw link --hosts', () => {
  const newNames = () => ['a', 'b'].map((end) => `tmw-test-${randomBytes(4).toString('hex')}-${end}`);
  const existing = (names: string[]) => names.filter((name) => existsSync(`/var/run/netns/${name}`));
  const node = (host: string, script: string) =>
    promisify(execFile)('ip', ['netns', 'exec', host, process.execPath, '-e', script], { timeout: 100_000 });

  rootTest('carries plain TCP through loss within the MTU, then removes the hosts', async () => {
    const names = newNames();
    const { ready, stop } = await startLink('--profile', '5g', '--loss', '3%', '--seed', '1', '--hosts', names.join());
    const server = node(
      names[1],
      `const server = net.createServer(async (socket) => {
         server.close();
         console.log(Buffer.concat(await socket.toArray()).equals(Buffer.alloc(60000, 'abcdefg')));
       }).listen(5001, () => console.error('listening'));`,
    );
    await once(server.child.stderr!, 'data');
    await node(names[0], `net.connect(5001, '${ready.hosts[1].address}').end(Buffer.alloc(60000, 'abcdefg')).unref()`);
    expect((await server).stdout).toBe('true\n');
    const { code, forward, back } = await stop();
    expect([code, forward]).toMatchObject([
      0,
      { largest: 512, oversized: 0, ipFragments: 0, tos: { 0: forward.packets } },
    ]);
    expect(Math.min(forward.lost, back.packets)).toBeGreaterThan(0);
    expect(existing(names)).toEqual([]);
  });

  rootTest('with --key-up, carries unicast, broadcast and multicast to the hosts in range', async () => {
    const names = [...newNames(), newNames()[0]];
    const hears = ['--hears', names.slice(0, 2).join(), '--hears', names.slice(1).join()];
    const { ready, stop } = await startLink('--key-up', '0', '--slot-time', '1ms', '--hosts', names.join(), ...hears);
    const [, near, hidden] = ready.hosts.map(({ address }) => address);
    const listener = node(
      names[1],
      `const heard = [];
       const socket = dgram.createSocket('udp4').bind(5001, () => {
         socket.addMembership('239.1.1.1');
         console.error('listening');
       }).on('message', (data) => heard.push('' + data) === 3 && socket.close(() => console.log(heard.join())));`,
    );
    await once(listener.child.stderr!, 'data');
    await node(
      names[0],
      `const socket = dgram.createSocket('udp4').bind(async () => {
         socket.setBroadcast(true);
         for (const to of ['${hidden}', '${near}', '10.77.0.255', '239.1.1.1'])
           await new Promise((sent) => socket.send(to, 5001, to, sent));
         socket.close();
       });`,
    );
    expect((await listener).stdout).toBe(`${near},10.77.0.255,239.1.1.1\n`);
    expect((await stop()).channel.stations[names[0]]).toMatchObject({ packets: 4, unheard: 3 });
    expect(existing(names)).toEqual([]);
  });

  rootTest('not even SIGKILL leaves a host behind', async () => {
    const names = newNames();
    const { stop } = await startLink('--hosts', names.join());
    expect(existing(names)).toEqual(names);
    await stop('SIGKILL');
    await vi.waitFor(() => expect(existing(names)).toEqual([]), { timeout: 60_000 });
  });

  rootTest('a namespace that exists is refused and left alone', async () => {
    const names = newNames();
    execFileSync('ip', ['netns', 'add', names[1]]);
    onTestFinished(() => void execFileSync('ip', ['netns', 'delete', names[1]]));
    const { code, stderr } = await tmw(['link', '--hosts', names.join()]);
    expect([code, stderr, existing(names)]).toEqual([1, expect.stringContaining('exists already'), [names[1]]]);
  });
});

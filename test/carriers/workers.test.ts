import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';

/** Has a busy socket of every kind. When told, it throws or exits. */
const WORKER = `
  const { parentPort } = require('node:worker_threads');
  import('tactical-middleware').then(async (tmw) => {
    const [bind, key] = [['127.0.0.1', 0], tmw.generateKey()];
    const [a, b] = await Promise.all([1, 2].map(() => tmw.MessageSocket.open({ bind, key })));
    const plain = await tmw.DatagramSocket.open({ bind });
    const server = await tmw.StreamServer.listen(bind);
    const reserved = new tmw.MiddlewareReliable();
    await reserved.bind(bind);
    const client = await tmw.StreamSocket.connect(server.address);
    (await server.accept()).data$.subscribe();
    b.messages$.subscribe();
    plain.datagrams$.subscribe();
    const work = () => Promise.all([a.send(Buffer.alloc(20_000), b.address), client.write(Buffer.alloc(20_000))]);
    await work();
    parentPort.on('message', (ending) => {
      if (ending === 'exit') process.exit(3);
      throw new Error('a bug');
    });
    const ports = (...addresses) => addresses.map(([, port]) => port);
    parentPort.postMessage([ports(plain.address, a.address), ports(server.address, reserved.getsockname())]);
    for (;;) await work();
  });
`;

async function run(program: string, carrier: string): Promise<string[]> {
  const prelude = `
    import { createSocket } from 'node:dgram';
    import { once } from 'node:events';
    import { createServer } from 'node:net';
    import { Worker } from 'node:worker_threads';
    const start = (source) => new Worker(source, { eval: true, execArgv: [] });
  `;
  const options = { env: { ...process.env, TMW_CARRIER: carrier }, timeout: 100_000 };
  const { stdout } = await promisify(execFile)(
    process.execPath,
    ['--input-type=module', '-e', prelude + program],
    options,
  );
  return stdout.trim().split('\n');
}

const EXIT_CODES = { terminate: 1, throw: 1, exit: 3 };

// Node itself can abort when a thread is terminated while node:dgram receives: see docs/carriers.md.
test.each([
  ['linux', ['terminate', 'throw', 'exit']],
  ['portable', ['throw', 'exit']],
])('on %s, a busy worker that ends by %j frees its ports', async (carrier, endings) => {
  const program = `
    for (const ending of ${JSON.stringify(endings)}) {
      const worker = start(${JSON.stringify(WORKER)});
      const [[udp, tcp]] = await once(worker, 'message');
      const peer = createSocket('udp4');
      const flood = setInterval(() => peer.send('x', udp[0], '127.0.0.1'));
      if (ending === 'terminate') void worker.terminate();
      else worker.postMessage(ending);
      const code = await new Promise((resolve) => worker.on('error', () => {}).on('exit', resolve));
      clearInterval(flood);
      const takers = [
        ...udp.map((port) => createSocket('udp4').bind(port, '127.0.0.1')),
        ...tcp.map((port) => createServer().listen(port, '127.0.0.1')),
      ];
      await Promise.all(takers.map((taker) => once(taker, 'listening')));
      for (const each of [peer, ...takers]) each.close();
      console.log(ending, code);
    }
  `;
  expect(await run(program, carrier)).toEqual(endings.map((ending) => `${ending} ${EXIT_CODES[ending]}`));
});

test('a worker has the same carrier as the main thread, and ends by itself once its sockets are closed', async () => {
  const source = `
    import('tactical-middleware').then(async ({ DatagramSocket, StreamServer }) => {
      const socket = await DatagramSocket.open({ bind: ['127.0.0.1', 0] });
      const server = await StreamServer.listen(['127.0.0.1', 0]);
      await socket.send(Buffer.alloc(5000), socket.address);
      console.log(socket.stats.carrier, (await socket.receive()).data.length);
      await Promise.all([socket.close(), server.close()]);
      await (await DatagramSocket.open({ bind: socket.address })).close();
    })`;
  const [inMain, inWorker] = await run(`await ${source}; start(${JSON.stringify(source)});`, 'linux');
  expect([inMain, inWorker]).toEqual([expect.stringMatching(/ 5000$/), inMain]);
});

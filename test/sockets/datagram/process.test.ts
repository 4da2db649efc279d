import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { describe, expect, inject, test } from 'vitest';

describe.each(['linux', 'portable'])('a process on the %s carrier', (carrier) => {
  /** Resolves only if the program exits by itself, with 0. */
  async function run(body: string) {
    const program = `import { DatagramSocket } from 'tactical-middleware'; const bind = ['127.0.0.1', 0]; ${body}`;
    const options = { cwd: inject('quickPackage'), env: { ...process.env, TMW_CARRIER: carrier }, timeout: 100_000 };
    return (await promisify(execFile)(process.execPath, ['--input-type=module', '-e', program], options)).stdout;
  }

  test('exits after closing during bind, mid-datagram and twice', async () => {
    const output = await run(`
      for (let ticks = 0; ticks < 12; ticks++) {
        const controller = new AbortController();
        const opening = DatagramSocket.open({ bind, signal: controller.signal }).catch(() => {});
        for (let n = 0; n < ticks; n++) await null;
        controller.abort();
        await opening;
      }
      const a = await DatagramSocket.open({ bind, rate: 100, fragmentTimeout: 3_600_000 });
      const sending = a.send(Buffer.alloc(5000), a.address).catch(({ code }) => code);
      while (a.stats.packetsReceived === 0) await new Promise(setImmediate);
      await Promise.all([a.close({ linger: 0 }), a[Symbol.asyncDispose]()]);
      console.log(await sending);`);
    expect(output).toBe('ERR_SOCKET_CLOSED\n');
  });

  test.each([
    ['a socket', "DatagramSocket.open({ bind: ['127.0.0.1', 0] })"],
    ['a server', "StreamServer.listen(['127.0.0.1', 0])"],
  ])('survives ending a worker thread that has %s open', async (_, open) => {
    const output = await run(`
      const { Worker } = await import('node:worker_threads');
      const source = "import('tactical-middleware').then((m) => m.${open}).then(() => require('node:worker_threads').parentPort.postMessage(0))";
      const worker = new Worker(source, { eval: true, execArgv: [] });
      await new Promise((resolve) => worker.once('message', resolve));
      console.log(await worker.terminate());`);
    expect(output).toBe('1\n');
  });

  test('is not disturbed by a wall clock that steps an hour either way mid-transfer', async () => {
    const output = await run(`
      const wallClock = Date.now;
      let steps = 0;
      const stepping = setInterval(() => {
        const offset = ++steps % 2 ? 3_600_000 : -3_600_000;
        Date.now = () => wallClock() + offset;
      }, 1);
      const a = await DatagramSocket.open({ bind, rate: 4_000_000, fragmentTimeout: 60_000 });
      await a.send(Buffer.alloc(60_000), a.address);
      console.log((await a.receive()).data.length, steps > 1);
      clearInterval(stepping);
      await a.close();`);
    expect(output).toBe('60000 true\n');
  });
});

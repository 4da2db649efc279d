import { expect, it } from 'vitest';
import { MemoryNetwork } from '../../../src/emulation/index.js';
import { StreamServer, StreamSocket } from '../../../src/sockets/stream/index.js';

const [SILENT, REFUSING, ALSO_REFUSING, LISTENING] = ['10.0.0.2', '10.0.0.3', '10.0.0.4', '10.0.0.5'];

/** A carrier on which every name has these addresses. It notes when each attempt began, and its signal. */
function dialling(hosts: string[]) {
  const network = new MemoryNetwork();
  const near = network.host('10.0.0.1');
  network.link(near, SILENT).cut();
  network.link(near, [REFUSING, ALSO_REFUSING, LISTENING], { delay: 50 });
  const attempts: { at: number; signal: AbortSignal }[] = [];
  const connect = near.connect.bind(near);
  near.resolve = async () => hosts;
  near.connect = (address, options) => {
    attempts.push({ at: network.now(), signal: options.signal! });
    return connect(address, options);
  };
  const dial = (signal?: AbortSignal) => StreamSocket.connect(['name', 80], { carrier: near, signal });
  return { network, attempts, dial };
}

it('tries the next address when one is slow or has failed, and aborts the losers alone', async () => {
  const { network, attempts, dial } = dialling([SILENT, REFUSING, LISTENING, ALSO_REFUSING]);
  await network.run(async () => {
    await StreamServer.listen(['', 80], { carrier: network.host(LISTENING) });
    expect((await dial()).remoteAddress).toEqual([LISTENING, 80]);
    await network.sleep(10_000);
  });
  expect(attempts.map(({ at }) => at)).toEqual([0, 3000, 3100]);
  expect([attempts[0]!.signal.aborted, attempts[2]!.signal.aborted]).toEqual([true, false]);
  expect(network.pending).toBe(0);
});

it("fails with the first address's error, once all have failed", async () => {
  const { network, dial } = dialling([SILENT, REFUSING, ALSO_REFUSING]);
  await expect(network.run(dial)).rejects.toThrow(`connect ETIMEDOUT ${SILENT}:80`);
});

it('ends every attempt when it is aborted, and begins no more', async () => {
  const { network, attempts, dial } = dialling([SILENT, SILENT, LISTENING]);
  const stop = new AbortController();
  network.scheduler.schedule(() => stop.abort(), 4000);
  await expect(network.run(() => dial(stop.signal))).rejects.toMatchObject({ code: 'ABORT_ERR' });
  expect(attempts.map(({ signal }) => signal.aborted)).toEqual([true, true]);
  expect(network.pending).toBe(0);
});

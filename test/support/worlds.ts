import { setTimeout as sleep } from 'node:timers/promises';
import { onTestFinished } from 'vitest';
import { randomBelow, seededRandom } from '../../operators/core/random.js';
import { MemoryNetwork } from '../../src/emulation/memory/memory-network.js';
import { selectCarrier } from '../../src/carriers/select.js';

/** The carriers that this machine has. */
export const CARRIERS = [...new Set([selectCarrier('linux').name, 'portable', 'memory'])];

/**
 * Two ends on one kind of carrier: loopback, or two hosts in virtual time. `near` and `far` are their socket options,
 * and `host` is the far one's address. What `body` passes to `own` is closed afterwards.
 */
export function inWorld(name: string, body: (world) => Promise<void>, link = {}): () => Promise<void> {
  return async () => {
    const network = name === 'memory' ? new MemoryNetwork({ seed: 1 }) : undefined;
    const [nearHost, host] = network ? ['10.0.0.1', '10.0.0.2'] : ['127.0.0.1', '127.0.0.1'];
    const [near, far] = [nearHost, host].map((address) => ({ carrier: network?.host(address) ?? name }));
    const owned = [];
    const closeAll = () => Promise.all(owned.splice(0).map((socket) => socket.close({ linger: 0 })));
    const world = {
      near,
      far,
      nearHost,
      host,
      network,
      link: network?.link(nearHost, host, link),
      own: (socket) => (owned.push(socket), socket),
      async until(condition: () => boolean) {
        while (!condition()) await (network ? network.sleep(1) : sleep(1));
      },
    };
    const run = () => body(world).finally(closeAll);
    // A test that hangs never reaches its own clean-up.
    if (!network) onTestFinished(async () => void (await closeAll()));
    await (network ? network.run(run) : run());
  };
}

export function seededBytes(size: number, seed = 1): Buffer {
  const random = seededRandom(seed);
  // A prime period, so that a lost, repeated or moved block shows.
  const pattern = Buffer.from(Array.from({ length: Math.min(size, 65_521) }, () => randomBelow(random, 256)));
  return Buffer.alloc(size, pattern);
}

export async function readAll(chunks: AsyncIterable<Buffer>): Promise<Buffer> {
  const parts = [];
  for await (const chunk of chunks) parts.push(chunk);
  return Buffer.concat(parts);
}

/** The error of a promise that must reject. It is watched from now on, so it may be awaited much later. */
export function failureOf(promise: Promise<unknown>): Promise<Error & Record<string, unknown>> {
  return promise.then(
    () => Object.assign(new Error('it did not reject'), { code: 'DID_NOT_REJECT' }),
    (error) => error,
  );
}

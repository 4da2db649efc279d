import { setImmediate } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { expect, test } from 'vitest';
import { SendWindow } from '../../../src/services/files/sending/send-window.js';
import { bytesOf } from '../../../src/services/files/endpoints/endpoint.js';
import { MemoryNetwork, MessageSocket } from '../../../src/index.js';

setFlagsFromString('--expose-gc');
const collectGarbage = runInNewContext('gc');

test('lets go of what has been delivered, on a link that is never idle', async () => {
  const network = new MemoryNetwork({ seed: 1 });
  const [near, far] = [network.host('10.0.0.1'), network.host('10.0.0.2')];
  network.link(near, far, { profile: 'satcom' });
  await network.run(async () => {
    const sender = await MessageSocket.open({ carrier: near, profile: 'satcom' });
    (await MessageSocket.open({ carrier: far, bind: ['', 7000] })).messages$.subscribe();
    const endpoint = { window: 8, send: (part, to, { signal }) => sender.send(bytesOf(part), to, { signal }) };
    const window = new SendWindow(endpoint, [far.address, 7000], { bytes: 0 });
    const given = [];
    for (let count = 0; count < 100; count++) {
      const data = Buffer.alloc(8000);
      given.push(new WeakRef(data));
      await window.push({ type: 'plain', data });
    }
    await network.hold(setImmediate());
    collectGarbage();
    expect(given.filter((data) => data.deref()).length).toBeLessThanOrEqual(2 * endpoint.window);
    await window.drain();
  });
});

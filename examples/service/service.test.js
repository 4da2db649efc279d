import assert from 'node:assert/strict';
import { test } from 'node:test';
import { MemoryNetwork } from 'tactical-middleware';
import { report, serve } from './service.js';

test('a report is filed once over a radio that loses a fifth of its packets', async () => {
  const network = new MemoryNetwork({ seed: 1 });
  const [patrol, base] = [network.host('10.0.0.1'), network.host('10.0.0.2')];
  network.link(patrol, base, { profile: 'cnr', loss: 0.2 });
  const text = 'bridge intact. '.repeat(300);
  const filed = [];

  await network.run(async () => {
    const service = await serve({ carrier: base, bind: ['', 7000] }, (each) => filed.push(each));
    assert.equal(await report(text, [base.address, 7000], { carrier: patrol }), 'filed as report 1');
    await service.close();
  });
  assert.deepEqual(filed, [text]);
});

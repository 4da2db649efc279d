import { expect, onTestFinished, test, vi } from 'vitest';
import { DatagramSocket } from '../../../src/index.js';
import { patterned } from '../../operators/datagram/support.js';

// What an ordinary user gets on a Linux with the usual net.core.rmem_max.
vi.mock('../../../src/carriers/packet-port.js', () => ({ SOCKET_BUFFER_SIZE: 212_992 }));

test.each([
  ['linux', 64],
  ['linux', 512],
  ['linux', 1500],
  ['portable', 64],
  ['portable', 512],
  ['portable', 1500],
] as const)('small socket buffers lose nothing within one process (%s, MTU %i)', async (carrier, mtu) => {
  const open = () => DatagramSocket.open({ carrier, mtu, bind: ['127.0.0.1', 0] });
  const [a, b] = [await open(), await open()];
  onTestFinished(async () => void (await Promise.all([a.abort(), b.abort()])));
  // Rising sizes, so that the small ones cannot be offloaded as runs.
  const sizes = [63_488, 63_488, ...Array.from({ length: 2048 }, (_, n) => 1 + (n % 30)), 63_488];
  await Promise.all(sizes.map((size) => a.send(patterned(size), b.address)));
  for (const size of sizes) expect((await b.receive()).data.equals(patterned(size))).toBe(true);
});

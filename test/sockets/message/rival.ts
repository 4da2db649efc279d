import { DatagramSocket } from '../../../src/sockets/datagram/datagram-socket.js';
import { FAR, NEAR } from './world.js';

const SIZE = 479;

/** A sender that fills any queue, as TCP cubic does: its window grows by a packet a round trip and shrinks on loss. */
export async function lossBasedRival(network) {
  const [near, far] = await Promise.all(
    [NEAR, FAR].map((host) => DatagramSocket.open({ carrier: network.host(host), bind: [host, 0] })),
  );
  const rival = { bytes: 0, stop: () => Promise.all([near.abort(), far.abort()]) };
  let [window, next, answered, recoveredAt] = [10, 0, 0, -1];
  function fill() {
    while (next - answered < window) {
      const packet = Buffer.alloc(SIZE);
      packet.writeUInt32BE(next++);
      near.send(packet, far.address).catch(() => {});
    }
  }
  far.datagrams$.subscribe(({ data, address }) => void far.send(data.subarray(0, 4), address).catch(() => {}));
  near.datagrams$.subscribe(({ data }) => {
    const number = data.readUInt32BE();
    if (number === answered) window += recoveredAt < 0 ? 1 : 1 / window;
    else if (answered >= recoveredAt) [window, recoveredAt] = [Math.max(4, 0.7 * window), next];
    answered = number + 1;
    rival.bytes += SIZE;
    fill();
  });
  fill();
  return rival;
}

// The least that a user could write by hand: bare node:dgram, the same header, and a Map.
// It gets the same large socket buffers as the library, so that it loses no more to overflow.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';

const CAPACITY = 512 - 33;

export async function openBaseline() {
  const socket = createSocket({ type: 'udp4', recvBufferSize: 4 * 2 ** 20, sendBufferSize: 4 * 2 ** 20 });
  await once(socket.bind(0, '127.0.0.1'), 'listening');
  let nextId = 0;

  function send(data, [host, port]) {
    const id = nextId++ % 2 ** 28;
    const count = Math.ceil(data.length / CAPACITY);
    return new Promise((resolve) => {
      for (let index = 0; index < count; index++) {
        const final = index === count - 1;
        const start = index * CAPACITY;
        const packet = Buffer.allocUnsafe(5 + Math.min(CAPACITY, data.length - start));
        packet.writeUIntLE(id * 4096 + (final ? 2048 : 0) + index, 0, 5);
        data.copy(packet, 5, start);
        socket.send(packet, port, host, final ? resolve : undefined);
      }
    });
  }

  function listen(deliver) {
    const partial = new Map();
    socket.on('message', (packet, from) => {
      const header = packet.readUIntLE(0, 5);
      const index = header % 2048;
      const final = header % 4096 >= 2048;
      if (final && index === 0) return deliver(packet.subarray(5));
      const key = `${from.address}:${from.port}:${Math.floor(header / 4096)}`;
      let datagram = partial.get(key);
      if (!datagram) partial.set(key, (datagram = { pieces: [], have: 0, count: -1 }));
      datagram.pieces[index] = packet.subarray(5);
      if (final) datagram.count = index + 1;
      if (++datagram.have < datagram.count || datagram.count < 0) return;
      partial.delete(key);
      deliver(Buffer.concat(datagram.pieces));
    });
  }

  return { port: socket.address().port, send, listen };
}

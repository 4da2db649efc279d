// The Python middleware's API: the same calls in the same order, with `await`.
import { MiddlewareReliable, MiddlewareUnreliable, TimeoutError } from 'tactical-middleware';

const receiver = new MiddlewareUnreliable();
await receiver.bind(['127.0.0.1', 0]);

const sender = new MiddlewareUnreliable();
sender.set_tos(184);
await sender.sendto(Buffer.alloc(sender.get_max_payload_size()), receiver.getsockname());

const [datagram, [host]] = await receiver.recvfrom();
console.log(`${datagram.length} bytes from ${host}, in fragments of ${sender.get_mss()}`);

receiver.settimeout(0.1);
try {
  await receiver.recvfrom();
} catch (error) {
  if (!(error instanceof TimeoutError)) throw error;
  console.log('nothing more came');
}
await sender.close();
await receiver.close();

const server = new MiddlewareReliable();
await server.bind(['127.0.0.1', 0]);
await server.listen();

const client = new MiddlewareReliable();
await client.connect(server.getsockname());
await client.sendall('Bridge at grid 4417 is passable');
await client.close();

const [conn] = await server.accept();
let report = '';
while (true) {
  const data = await conn.recv(16);
  if (data.length === 0) break;
  report += data;
}
console.log(report);
await conn.close();
await server.close();

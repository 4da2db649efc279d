// Style two: await. A server loops over its socket, and a client asks and waits for the answer.
import { DatagramSocket } from 'tactical-middleware';

const server = await DatagramSocket.open({ bind: ['127.0.0.1', 0] });
const client = await DatagramSocket.open();

async function serve() {
  // The loop ends when the socket closes.
  for await (const { data, address } of server) await server.send(data.toString().toUpperCase(), address);
}
const serving = serve();

for (const question of ['say again', 'how copy']) {
  await client.send(question, server.address);
  // A datagram can be lost, so never wait for an answer without a deadline.
  const { data } = await client.receive({ signal: AbortSignal.timeout(5000) });
  console.log(`${question} -> ${data}`);
}

await Promise.all([client.close(), server.close(), serving]);

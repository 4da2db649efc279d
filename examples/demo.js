// Sends a large datagram and a TCP stream over real sockets, then over emulated links, and checks every byte.
import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { DatagramSocket, MemoryNetwork, StreamServer, StreamSocket } from 'tactical-middleware';

const TMW = fileURLToPath(new URL('../dist/src/cli/tmw.js', import.meta.url));
const LOOPBACK = ['127.0.0.1', 0];
const mtu = 512;
const payload = randomBytes(63_488);

const count = (number) => number.toLocaleString('en');
const seconds = (milliseconds) => `${(milliseconds / 1000).toFixed(1)} s`;

function check(received, sent, details) {
  if (!received.equals(sent)) throw new Error('what arrived differs from what was sent');
  console.log(`   ${count(received.length)} bytes arrived, identical byte for byte: ${details}\n`);
}

function showProgress(done, total) {
  const bar = '#'.repeat(Math.round((30 * done) / total)).padEnd(30, '-');
  if (process.stdout.isTTY) process.stdout.write(`   [${bar}] ${done} of ${total} packets\r`);
}

async function sendDatagram(receiver, address, options) {
  const sender = await DatagramSocket.open({ bind: LOOPBACK, mtu, ...options });
  const packets = Math.ceil(payload.length / sender.maxFragmentSize);
  const progress = setInterval(() => showProgress(receiver.stats.packetsReceived, packets), 100);
  const signal = AbortSignal.timeout(15_000);
  const [{ data }] = await Promise.all([receiver.receive({ signal }), sender.send(payload, address)]);
  clearInterval(progress);
  if (process.stdout.isTTY) process.stdout.clearLine(0);
  await Promise.all([sender.close(), receiver.close()]);
  return data;
}

async function sendStream(data, server, options) {
  const client = await StreamSocket.connect(server.address, { mtu, ...options });
  const written = client.write(data).then(() => client.end());
  const peer = await server.accept();
  const chunks = [];
  for await (const chunk of peer) chunks.push(chunk);
  await written;
  const { stats } = client;
  await Promise.all([client.close(), peer.close(), server.close()]);
  return { received: Buffer.concat(chunks), stats };
}

async function datagramOverLoopback() {
  console.log(`1. The largest datagram, over real UDP sockets on loopback at MTU ${mtu}`);
  const receiver = await DatagramSocket.open({ bind: LOOPBACK, mtu });
  const received = await sendDatagram(receiver, receiver.address);
  check(received, payload, `${receiver.stats.packetsReceived} packets, ${receiver.stats.carrier} carrier`);
}

async function streamOverLoopback() {
  console.log(`2. A TCP stream, over real sockets on loopback at MTU ${mtu}`);
  const data = randomBytes(4_000_000);
  const { received, stats } = await sendStream(data, await StreamServer.listen(LOOPBACK, { mtu }));
  const packets = stats.transport ? `${count(stats.transport.packetsSent)} packets, ` : '';
  check(received, data, `${packets}${stats.carrier} carrier`);
}

async function datagramOverSatellite() {
  console.log('3. That datagram again, through "tmw link --profile satcom" in real time: 250 kbit/s, 550 ms');
  const receiver = await DatagramSocket.open({ bind: LOOPBACK, mtu });
  const flags = ['--profile', 'satcom', '--listen', '127.0.0.1:0', '--to', receiver.address.join(':'), '--json'];
  const link = spawn(process.execPath, [TMW, 'link', ...flags], { stdio: ['ignore', 'pipe', 'ignore'] });
  process.once('exit', () => link.kill());
  const lines = createInterface({ input: link.stdout })[Symbol.asyncIterator]();
  const nextReport = async () => JSON.parse((await lines.next()).value);

  const { listen } = await nextReport();
  const start = performance.now();
  const received = await sendDatagram(receiver, listen, { profile: 'satcom' });
  const time = seconds(performance.now() - start);
  link.kill();
  const [{ forward }] = await Promise.all([nextReport(), once(link, 'exit')]);
  check(received, payload, `${time}, ${forward.packets} packets, the largest ${forward.largest} bytes`);
}

async function streamOverRadio() {
  console.log('4. The same bytes by TCP over an emulated combat net radio, in virtual time: 10 kbit/s, 5% loss');
  const network = new MemoryNetwork({ seed: 1 });
  const [field, base] = [network.host('10.0.0.1'), network.host('10.0.0.2')];
  const { forward } = network.link(field, base, { profile: 'cnr' });
  const { received } = await network.run(async () => {
    const server = await StreamServer.listen([base.address, 5001], { carrier: base, mtu });
    return sendStream(payload, server, { carrier: field });
  });
  const { packets, lost } = forward.stats;
  check(received, payload, `${seconds(network.now())} on the radio, ${lost} of ${packets} packets lost`);
}

await datagramOverLoopback();
await streamOverLoopback();
await datagramOverSatellite();
await streamOverRadio();
console.log('Next: README.md, the programs in examples/, or "npx tmw --help".');

// The two ends of one flow in the link benchmark. They run unchanged as processes and in virtual time.
import { createHash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { MessageSocket, StreamServer, StreamSocket } from 'tactical-middleware';

const REPORT_SIZE = 50;
const REPORT_INTERVAL = 2000;

/** All processes of one machine share this clock. */
export const REAL_WORLD = { now: () => Number(process.hrtime.bigint()) / 1e6, sleep };

/** Bytes that do not repeat, so that a misplaced packet changes the hash. */
export function payload(size) {
  // Written in place, because garbage would count in the sender's peak memory.
  const words = new Int32Array(Math.ceil(size / 4));
  for (let at = 0; at < words.length; at++) words[at] = Math.imul(at, 0x9e3779b1);
  return Buffer.from(words.buffer, 0, size);
}

export const hashOf = (data) => createHash('sha1').update(data).digest('hex');

export const streamOptions = (flow, { carrier }) => ({ carrier, mtu: 512, congestionAlgorithms: [flow.via] });

/** Listens, and gives the port and the function that says what arrived. Times are the `world`'s. */
export async function receive(flow, world) {
  const seen = { messages: 0, latencies: [], timeline: [] };
  const parts = [];
  let socket;
  if (flow.via === 'message') {
    socket = await MessageSocket.open({ carrier: world.carrier, bind: ['', 0], mtu: 512, ...flow.receiver });
    socket.messages$.subscribe(({ data, priority }) => {
      if (priority === 'urgent') return seen.latencies.push(world.now() - data.readDoubleBE());
      seen.doneAt = world.now();
      if (++seen.messages === 1) parts.push(data);
    });
  } else {
    socket = await StreamServer.listen(['', 0], streamOptions(flow, world));
    void socket
      .accept()
      .then(async (stream) => {
        let bytes = 0;
        for await (const data of stream) {
          parts.push(data);
          seen.timeline.push([(seen.doneAt = world.now()), (bytes += data.length)]);
          if (!flow.duration) seen.timeline.length = 0;
        }
        await stream.close();
      })
      .catch(() => {});
  }
  async function finish() {
    const peakMemory = process.resourceUsage().maxRSS * 1024;
    await socket.close({ linger: 1000 });
    return { ...seen, peakMemory, hash: hashOf(parts.length === 1 ? parts[0] : Buffer.concat(parts)) };
  }
  return { port: socket.address[1], finish };
}

/** Gets ready, and gives the function that sends and says when it began. */
export async function send(flow, address, world) {
  const data = flow.text ? Buffer.from(flow.text) : payload(flow.size);
  const hash = hashOf(data);
  const socket =
    flow.via === 'message' && (await MessageSocket.open({ carrier: world.carrier, mtu: 512, ...flow.sender }));
  return async () => {
    const startedAt = world.now();
    const progress = await (socket
      ? sendMessages(socket, flow, data, address, world)
      : sendStream(flow, data, address, world));
    return { startedAt, hash, progress, peakMemory: process.resourceUsage().maxRSS * 1024, stats: socket?.stats };
  };
}

async function sendStream(flow, data, address, world) {
  const stream = await StreamSocket.connect(address, streamOptions(flow, world));
  const written = stream.write(data);
  if (flow.duration) {
    written.catch(() => {});
    await world.sleep(flow.duration);
    return void (await stream.abort());
  }
  await written;
  await stream.end();
  await stream.read();
  await stream.close();
}

/** Gives the bytes that the peer had confirmed when the flow's duration was over, if it has one. */
async function sendMessages(socket, flow, data, address, world) {
  let progress;
  const onProgress = flow.duration && (({ bytes }) => (progress = bytes));
  const options = { onProgress, ...flow.options };
  const sent = Promise.all(Array.from({ length: flow.count ?? 1 }, () => socket.send(data, address, options)));
  if (flow.duration) {
    sent.catch(() => {});
    await world.sleep(flow.duration);
    await socket.abort();
    return progress;
  }
  if (flow.reports) await sendReports(socket, sent, address, world);
  await sent;
  await socket.close();
  // Nothing confirms best-effort messages, and the last ones are still on their way.
  if (flow.options?.delivery === 'best-effort') await world.sleep(2000);
}

/** Gives the number of reports, once all are confirmed. */
export async function sendReports(socket, until, address, world, interval = REPORT_INTERVAL) {
  let over = false;
  const stop = () => (over = true);
  until.then(stop, stop);
  const reports = [];
  for (await world.sleep(interval); !over; await world.sleep(interval)) {
    const report = Buffer.alloc(REPORT_SIZE);
    report.writeDoubleBE(world.now());
    reports.push(socket.send(report, address, { priority: 'urgent' }));
    reports.at(-1).catch(stop);
  }
  return (await Promise.all(reports)).length;
}

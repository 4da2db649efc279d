// One end of a datagram benchmark, run by speed.ts as a process of its own on the built package.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { Subject } from 'rxjs';
import { DatagramSocket } from 'tactical-middleware';
import { reassemble } from 'tactical-middleware/operators';
import { selectCarrier } from '../../dist/src/carriers/select.js';
import { openBaseline } from './speed-baseline.js';

const HOST = '127.0.0.1';
/** The first byte of a datagram says which part of the run sent it. */
const [WARMING, MEASURED, MARK] = [0, 1, 2];

const openSocket = (carrier) =>
  DatagramSocket.open({
    carrier,
    bind: [HOST, 0],
    mtu: job.mtu ?? 512,
    tos: 0,
    rate: Infinity,
    fragmentTimeout: 60_000,
  });

async function open(contender) {
  if (contender === 'baseline') return openBaseline();
  const socket = await openSocket(contender);
  return {
    port: socket.address[1],
    send: (data, address) => socket.send(data, address),
    listen: (deliver) => socket.datagrams$.subscribe(({ data }) => deliver(data)),
  };
}

function cpuMicroseconds(since) {
  const { user, system } = process.cpuUsage(since);
  return user + system;
}

/** The packets of 1,460-byte datagrams, interleaved so that about `open` datagrams are incomplete at any time. */
function* interleaved(open) {
  const lag = Math.round(open / 3);
  for (let newest = 0; ; newest++) {
    for (let index = 0; index < 4 && newest >= index * lag; index++) {
      const packet = Buffer.allocUnsafe(index < 3 ? 484 : 28).fill(MEASURED);
      packet.writeUIntLE((newest - index * lag) * 4096 + (index === 3 ? 2048 : 0) + index, 0, 5);
      yield packet;
    }
  }
}

const WARM_FRAGMENTS = 102_400;

const roles = {
  /** Counts the measured datagrams that arrive whole, from the first to the last. */
  async receive({ contender, size }) {
    const peer = await open(contender);
    let [arrived, start, end, cpu] = [0, 0, 0, undefined];
    peer.listen((data) => {
      if (data[0] !== MEASURED || data.length !== size) return;
      end = performance.now();
      if (arrived++ === 0) [start, cpu] = [end, process.cpuUsage()];
    });
    process.send({ port: peer.port });
    await once(process, 'message');
    for (let before = -1; before !== arrived; await sleep(50)) before = arrived;
    return { arrived, perSecond: ((arrived - 1) * 1000) / (end - start), cpu: cpuMicroseconds(cpu) / arrived };
  },

  /** Sends as fast as it can, with `inFlight` calls of `send` pending at any time. */
  async send({ contender, size, port, inFlight, milliseconds }) {
    const peer = await open(contender);
    const address = [HOST, port];
    async function flood(phase, time) {
      const data = Buffer.alloc(size, phase);
      const [until, cpu] = [performance.now() + time, process.cpuUsage()];
      let sent = 0;
      async function loop() {
        for (; performance.now() < until; sent++) await peer.send(data, address);
      }
      await Promise.all(Array.from({ length: inFlight }, loop));
      return { sent, cpu: cpuMicroseconds(cpu) / sent };
    }
    await flood(WARMING, milliseconds / 2);
    return flood(MEASURED, milliseconds);
  },

  /** The CPU time of a socket's process for each fragment. It answers each mark, so that no fragment is lost. */
  async hold({ contender, fragments }) {
    const socket = await openSocket(contender);
    process.send({ port: socket.address[1] });
    let from;
    for await (const { data, address } of socket) {
      if (data[0] !== MARK) continue;
      await socket.send(data, address);
      const { packetsReceived } = socket.stats;
      if (packetsReceived < WARM_FRAGMENTS) continue;
      from ??= { cpu: process.cpuUsage(), packetsReceived };
      const measured = packetsReceived - from.packetsReceived;
      if (measured >= fragments) return { cpu: cpuMicroseconds(from.cpu) / measured };
    }
  },

  /** Feeds `hold` until it is stopped. */
  async interleave({ contender, port, open }) {
    const raw = await selectCarrier(contender).openPackets({ bind: [HOST, 0], tos: 0, warn() {} });
    const address = [HOST, port];
    const mark = Buffer.from([0, 0xf8, 0xff, 0xff, 0xff, MARK]);
    const packets = interleaved(open);
    function round() {
      for (let count = 0; count < 127; count++) raw.send({ data: packets.next().value, address });
      raw.send({ data: mark, address });
    }
    raw.packets$.subscribe(round);
    round();
    await once(process, 'disconnect');
  },

  /** The same for the operator alone, with no kernel to dilute the difference. Making the packets is not timed. */
  operator({ open, fragments }) {
    const packets$ = new Subject();
    const address = [HOST, 5005];
    packets$.pipe(reassemble({ timeout: 60_000 })).subscribe();
    const packets = interleaved(open);
    let time = 0;
    for (let done = -WARM_FRAGMENTS; done < fragments; done += 128) {
      const batch = Array.from({ length: 128 }, () => ({ data: packets.next().value, address }));
      const start = performance.now();
      for (const packet of batch) packets$.next(packet);
      if (done >= 0) time += performance.now() - start;
    }
    return { cpu: (time * 1000) / fragments };
  },
};

const job = JSON.parse(process.argv[2]);
process.on('disconnect', () => process.exit());
const result = await roles[job.role](job);
if (result) process.send(result);

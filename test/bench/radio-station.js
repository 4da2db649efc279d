// One station of a trial on a radio channel. It runs unchanged as a process and in virtual time.
import { KissCarrier, MessageSocket, StreamServer, StreamSocket } from 'tactical-middleware';
import { hashOf, payload, sendReports, streamOptions } from './link-roles.js';

const PORT = 7000;
const REPORT_INTERVAL = 5000;

/**
 * Gets ready, and gives the three steps that all stations take together: `send` lasts until the station's bulk is
 * confirmed, `settle` until its reports are, and `finish` says what it sent and what arrived.
 */
export async function openStation(role, world) {
  const seen = { arrivals: [], reports: [], reportsSent: 0 };
  const data = role.bulk && payload(role.bulk.size);
  const arrived = (bytes, at = world.now()) => seen.arrivals.push({ at, hash: hashOf(bytes) });
  const end = await (role.via === 'message' ? messageEnd : streamEnd)(role, world, arrived, seen.reports);
  let stopReports, reporting;
  return {
    async send() {
      if (role.reportsTo) {
        const until = new Promise((resolve) => (stopReports = resolve));
        reporting = sendReports(end.socket, until, [role.reportsTo, PORT], world, REPORT_INTERVAL);
        reporting.catch(() => {});
      }
      if (!data) return;
      seen.sent = { at: world.now(), hash: hashOf(data) };
      await end.send(data, [role.bulk.to, PORT]);
    },
    async settle() {
      stopReports?.();
      seen.reportsSent = (await reporting) ?? 0;
    },
    finish: () => seen,
  };
}

async function messageEnd(role, world, arrived, reports) {
  const carrier = role.kiss ? await openModem(role.kiss, world) : world.carrier;
  const socket = await MessageSocket.open({ carrier, bind: ['', PORT], ...role.socket });
  socket.messages$.subscribe(({ data, priority }) => {
    if (priority === 'urgent') reports.push({ sentAt: data.readDoubleBE(), at: world.now() });
    else arrived(data);
  });
  return { socket, send: (data, address) => socket.send(data, address, role.bulk.options) };
}

/** In virtual time the modem listens on the loopback of a host in memory. */
function openModem({ tcp, ...options }, { carrier: host }) {
  if (!host) return KissCarrier.open({ tcp, ...options });
  const line = async () => (await host.connect(tcp, { mtu: 1500, tos: 0, congestionAlgorithms: [], warn() {} })).duplex;
  return KissCarrier.open({ line, scheduler: host.scheduler, random: host.random, ...options });
}

async function streamEnd(role, world, arrived) {
  const server = await StreamServer.listen(['', PORT], streamOptions(role, world));
  async function read(stream) {
    const parts = [];
    let at;
    for await (const part of stream) {
      parts.push(part);
      at = world.now();
    }
    arrived(Buffer.concat(parts), at);
    await stream.close();
  }
  void (async () => {
    for (;;) read(await server.accept()).catch(() => {});
  })();
  return {
    async send(data, address) {
      const stream = await StreamSocket.connect(address, streamOptions(role, world));
      await stream.write(data);
      await stream.end();
      await stream.read();
    },
  };
}

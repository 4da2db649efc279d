import { once } from 'node:events';
import { createServer, Socket, type AddressInfo } from 'node:net';
import { Subject } from 'rxjs';
import { throwIfAborted } from '../../../operators/core/abort.js';
import type { Address } from '../../../operators/core/datagram.js';
import { unmapped } from '../ip.js';
import type { StreamCarrier, StreamPort, StreamPortOptions } from '../stream-port.js';
import { DEFAULT_BACKLOG, handshake } from '../tcp.js';
import { followingZone } from '../zoned-listener.js';

const REMEDY = 'Use the Linux carrier, which needs the optional package koffi';

/** Node sends ten keep-alive probes a second apart, and then gives the connection up. */
const PROBING_TIME = 10_000;

/** TCP through `node:net` alone, which can set neither the segment size, the TOS nor the congestion algorithm. */
export const portableStreams: StreamCarrier = {
  async connect(address, options) {
    const socket = new Socket({ allowHalfOpen: true });
    await handshake(socket, address, options);
    warnOfSettings(options);
    return portOf(socket, address, options);
  },

  listen: followingZone(async ([host, port], options) => {
    throwIfAborted(options.signal);
    const connections = new Subject<StreamPort>();
    const server = createServer({ allowHalfOpen: true }, (socket) => {
      socket.on('error', () => {});
      // A connection that was reset while it waited has no peer any more.
      if (socket.remoteAddress === undefined) socket.destroy();
      else connections.next(portOf(socket, [unmapped(socket.remoteAddress), socket.remotePort!], options));
    });
    server.listen({ host, port, backlog: Math.max(options.backlog ?? 0, DEFAULT_BACKLOG), exclusive: true });
    await once(server, 'listening');
    // A failed accept, as when descriptors run out, costs that one connection and leaves the listener usable.
    server.on('error', () => {});
    warnOfSettings(options);
    const bound = server.address() as AddressInfo;
    return unmarked(options, {
      address: [unmapped(bound.address), bound.port],
      connections$: connections.asObservable(),
      close: () => {
        // The port is free at once. The callback of `close` would wait for every accepted connection too.
        if (server.listening) server.close();
        connections.complete();
        return Promise.resolve();
      },
    });
  }),
};

function portOf(socket: Socket, remoteAddress: Address, options: StreamPortOptions): StreamPort {
  if (options.noDelay) socket.setNoDelay(true);
  if (options.peerTimeout !== undefined) socket.setKeepAlive(true, Math.max(1000, options.peerTimeout - PROBING_TIME));
  return unmarked(options, {
    duplex: socket,
    address: [unmapped(socket.localAddress ?? ''), socket.localPort ?? 0],
    remoteAddress,
    errorBehindEnd: () => {
      // An empty write sends nothing, and is the only way to ask Node for the socket's pending error.
      if (socket.writable && socket.writableLength === 0) socket.write(Buffer.alloc(0));
      const error: NodeJS.ErrnoException | null = socket.errored;
      return error && error.code !== 'EPIPE' ? error : undefined;
    },
    reset: () => {
      if (socket.destroyed) return;
      // libuv refuses a reset while it is sending the FIN, and would then leak the descriptor.
      const sendingFin = socket.writableEnded && socket.writableLength === 0 && !socket.writableFinished;
      if (sendingFin) socket.destroy();
      else socket.resetAndDestroy();
    },
  });
}

/** Gives a port or a listener its `tos`, which stays 0. */
function unmarked<T>(options: StreamPortOptions, members: T): T & { tos: number } {
  return {
    ...members,
    get tos(): number {
      return 0;
    },
    set tos(tos: number) {
      if (tos !== 0) warnOf('tos', options);
    },
  };
}

function warnOfSettings(options: StreamPortOptions): void {
  warnOf('mtu', options);
  if (options.tos !== 0) warnOf('tos', options);
  if (options.congestionAlgorithms.length > 0) warnOf('congestion_algorithm', options);
  if (options.peerTimeout !== undefined) warnOf('peerTimeout', options);
  else if (options.keepAlive !== undefined) warnOf('keepAlive', options);
}

type Unapplied = 'mtu' | 'tos' | 'congestion_algorithm' | 'peerTimeout' | 'keepAlive';

function warnOf(setting: Unapplied, { mtu, warn }: StreamPortOptions): void {
  const problem = {
    mtu: `is not in effect on TCP, whose packets may exceed ${mtu} bytes. ${REMEDY}, or set the MTU on the route`,
    tos: `is not in effect on TCP. ${REMEDY}, or mark the packets in the firewall`,
    congestion_algorithm: `is not in effect. ${REMEDY}, or change the system's default`,
    peerTimeout: `holds only for an idle TCP connection, which a fade of 10 s can then end. ${REMEDY}`,
    keepAlive: `is not in effect, because Node's own probes would end a connection in a fade of 10 s. ${REMEDY}`,
  }[setting];
  warn({ type: 'warning', setting, message: `On the portable carrier, ${setting} ${problem}.` });
}

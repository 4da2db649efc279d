import type { Socket } from 'node:net';
import type { Address } from '../../operators/core/datagram.js';
import { AbortError } from '../../operators/core/errors.js';
import type { IpFamily } from '../../operators/core/ip.js';

/** The usual default of Node and of Linux-based servers. */
export const DEFAULT_BACKLOG = 511;

/** Linux refuses a smaller segment size. */
export const MIN_SEGMENT_SIZE = 88;

/** The option that most TCP stacks put on every segment. */
export const TIMESTAMPS_SIZE = 12;

/** TCP keeps the two lowest bits of the TOS byte for itself, for ECN. */
export const TCP_TOS_BITS = 0xfc;

/** Bytes of IP and TCP header. TCP options come out of the segment size, as RFC 6691 has it. */
export function tcpOverhead(family: IpFamily): number {
  return family === 6 ? 60 : 40;
}

/** Connects a socket, or destroys it. */
export function handshake(
  socket: Socket,
  [host, port]: Address,
  { bind, signal }: { bind?: Address; signal?: AbortSignal },
): Promise<void> {
  return new Promise((resolve, reject) => {
    const abort = (): void => void socket.destroy(new AbortError(signal));
    const settle = (error?: Error): void => {
      signal?.removeEventListener('abort', abort);
      if (error) reject(error);
      else resolve();
    };
    // The listener stays, so that no error is unhandled before the port's owner adds its own.
    socket.on('error', settle);
    if (signal?.aborted) return abort();
    signal?.addEventListener('abort', abort);
    socket.connect({ host, port, localAddress: bind?.[0], localPort: bind?.[1] }, () => settle());
  });
}

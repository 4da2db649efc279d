import { Socket } from 'node:net';
import type { Address } from '../../../operators/core/datagram.js';
import { handshake } from '../tcp.js';

const CONNECT_TIMEOUT = 10_000;
/** A modem's host that loses power says nothing, and a station that only listens would never find out. */
const KEEP_ALIVE = 10_000;

export async function openTcpLine(address: Address, signal: AbortSignal): Promise<Socket> {
  const socket = new Socket();
  socket.setTimeout(CONNECT_TIMEOUT, () => {
    socket.destroy(Object.assign(new Error(`no answer in ${CONNECT_TIMEOUT / 1000} s`), { code: 'ETIMEDOUT' }));
  });
  await handshake(socket, address, { signal });
  return socket.setTimeout(0).setNoDelay(true).setKeepAlive(true, KEEP_ALIVE);
}

import { resolveSettings } from '../../config/settings.js';
import { DatagramSocket } from '../../sockets/datagram/datagram-socket.js';
import { reportKeyTrouble } from '../shared/key-trouble.js';
import { DATA_OVERHEAD } from '../transfer/envelope.js';
import { bytesOf, receiveEach, type Endpoint, type EndpointOptions } from './endpoint.js';

/** Small enough that progress shows on a slow link, and that a listener's buffer holds several. */
const RECORD_SIZE = 16 * 1024;

export async function open({ socket: options, bind }: EndpointOptions): Promise<Endpoint> {
  const socket = await DatagramSocket.open({ ...options, bind });
  reportKeyTrouble(socket.events$);
  return {
    address: socket.address,
    assured: false,
    unpaced: resolveSettings(options).rate === undefined,
    maxPlain: socket.maxDatagramSize,
    chunkSize: Math.min(RECORD_SIZE, socket.maxDatagramSize) - DATA_OVERHEAD,
    window: 2,
    send: (part, to, { signal } = {}) => socket.send(bytesOf(part), to, { signal }),
    receive: (handler) => receiveEach(socket, handler),
    finish: (signal) => socket.flush({ signal }),
    close: (linger) => socket.close({ linger }),
  };
}

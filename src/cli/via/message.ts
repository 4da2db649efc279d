import { formatAddress } from '../../../operators/core/datagram.js';
import { formatDuration } from '../../config/units.js';
import { MessageSocket } from '../../sockets/message/message-socket.js';
import { reportKeyTrouble } from '../shared/key-trouble.js';
import { note } from '../shared/terminal.js';
import { bytesOf, receiveEach, type Endpoint, type EndpointOptions } from './endpoint.js';

export async function open({ socket: options, bind, peer, priority, timeout }: EndpointOptions): Promise<Endpoint> {
  const socket = await MessageSocket.open({ ...options, bind, deadline: timeout });
  reportKeyTrouble(socket.events$);
  if (peer) reportOutages(socket, timeout);
  return {
    address: socket.address,
    assured: true,
    unpaced: false,
    maxPlain: 1024 * 1024,
    // 8 MiB under way fills 100 Mbit/s at a round trip of 600 ms.
    chunkSize: 64 * 1024,
    window: 128,
    send: (part, to, { signal, onProgress } = {}) =>
      socket.send(bytesOf(part), to, {
        priority,
        signal,
        onProgress: onProgress && (({ bytes }) => onProgress(bytes)),
      }),
    receive: (handler) => receiveEach(socket, handler),
    finish: (signal) => socket.flush({ signal }),
    close: (linger) => socket.close({ linger }),
  };
}

/** Without a word, a wait of minutes would look like a hang. */
function reportOutages(socket: MessageSocket, timeout: number): void {
  let silent = false;
  socket.events$.subscribe((event) => {
    if (event.type === 'unreachable') {
      note(`No answer from ${formatAddress(event.address)}. Trying for up to ${formatDuration(timeout)}.`);
      silent = true;
    } else if (event.type === 'reachable' && silent) {
      note(`${formatAddress(event.address)} answers.`);
      silent = false;
    }
  });
}

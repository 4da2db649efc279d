import { filter, take } from 'rxjs';
import { formatAddress } from '../../../operators/core/datagram.js';
import { resolveSettings } from '../../config/settings.js';
import { formatDuration } from '../../config/units.js';
import { MessageSocket } from '../../sockets/message/message-socket.js';
import { reportKeyTrouble } from '../shared/key-trouble.js';
import { note } from '../shared/terminal.js';
import { bytesOf, receiveEach, type Endpoint, type EndpointOptions } from './endpoint.js';

/** Bytes of a file that are sent ahead of their acknowledgement: enough for 100 Mbit/s at a round trip of 600 ms. */
const UNDER_WAY = 8 * 1024 * 1024;
const SLOW_LINK = 100_000;

export async function open({ socket: options, bind, peer, priority, timeout }: EndpointOptions): Promise<Endpoint> {
  const socket = await MessageSocket.open({ ...options, bind, deadline: timeout });
  reportKeyTrouble(socket.events$);
  reportStranger(socket);
  if (peer) reportOutages(socket, timeout);
  return {
    address: socket.address,
    assured: true,
    ...messageTraits(options),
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

/** A datagram sender hears nothing back, so only this end can point out the slip. Once is enough. */
function reportStranger(socket: MessageSocket): void {
  socket.events$
    .pipe(
      filter((event) => event.type === 'malformed'),
      take(1),
    )
    .subscribe(({ address }) => {
      note(
        `Dropped a packet from ${formatAddress(address)} that is not a message. Does it use the same --via and keys?`,
      );
    });
}

/** Without a word, a wait of minutes would look like a hang. */
function reportOutages(socket: MessageSocket, timeout: number): void {
  let silent = false;
  socket.events$.subscribe((event) => {
    if (event.type === 'unreachable') {
      note(`No answer from ${formatAddress(event.address)}. Trying for up to ${formatDuration(timeout)}.`);
      if (socket.stats.packetsReceived === 0) note('Is it listening on that port, with the same --via and keys?');
      silent = true;
    } else if (event.type === 'reachable' && silent) {
      note(`${formatAddress(event.address)} answers.`);
      silent = false;
    }
  });
}

/** How a transfer is cut into messages. */
export function messageTraits(
  options: EndpointOptions['socket'],
): Pick<Endpoint, 'unpaced' | 'maxPlain' | 'chunkSize' | 'window'> {
  // The listener sees only whole records, so on a slow link smaller ones keep its progress bar moving.
  const chunkSize = (resolveSettings(options).rate ?? Infinity) < SLOW_LINK ? 8 * 1024 : 64 * 1024;
  return { unpaced: false, maxPlain: 1024 * 1024, chunkSize, window: UNDER_WAY / chunkSize };
}

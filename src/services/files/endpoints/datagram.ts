import { selectCarrier } from '../../../carriers/select.js';
import { DatagramSocket } from '../../../sockets/datagram/datagram-socket.js';
import { DATA_OVERHEAD } from '../envelope.js';
import type { EndpointOptions } from '../options.js';
import { bytesOf, expectedRoundTrip, LINGER, receiveEach, settingsFor, type Endpoint } from './endpoint.js';
import { PacketWatch } from './packet-watch.js';

/** Small enough that progress shows on a slow link, and that a listener's buffer holds several. */
const RECORD_SIZE = 16 * 1024;

export async function open(options: EndpointOptions): Promise<Endpoint> {
  const watch = new PacketWatch(selectCarrier(options.socket.carrier));
  const socket = await DatagramSocket.open({ ...options.socket, carrier: watch.carrier, bind: options.bind });
  socket.events$.subscribe((event) => {
    if (event.type === 'authentication-failed' || event.type === 'overflow') options.onEvent(event);
    // Packets of another kind look like fragments whose fellows never come.
    if (event.type === 'discard' && event.reason !== 'duplicate' && socket.stats.datagramsReceived === 0) {
      options.onEvent({ type: 'stranger', address: event.address });
    }
  });
  const settings = settingsFor(options);
  const roundTrip = expectedRoundTrip(settings);
  // A modem holds a few frames, and may have to wait for the channel.
  const inModem = settings.keyUp === undefined ? 0 : 2 * roundTrip;
  return {
    options,
    address: socket.address,
    scheduler: watch.carrier.scheduler,
    unpaced: settings.rate === undefined,
    maxPlain: socket.maxDatagramSize,
    chunkSize: Math.min(RECORD_SIZE, socket.maxDatagramSize) - DATA_OVERHEAD,
    window: 2,
    roundTrip,
    unseenFor: inModem,
    activity: (peer) => watch.latestFrom(peer),
    send: (part, to, { signal } = {}) => socket.send(bytesOf(part), to, { signal }),
    receive: (handler, preview) => receiveEach([socket, socket.datagrams$], handler, preview),
    finish: (signal) => socket.flush({ signal }),
    close: () => socket.close({ linger: LINGER + inModem }),
  };
}

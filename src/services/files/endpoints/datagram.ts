import { filter, take } from 'rxjs';
import { formatAddress } from '../../../../operators/core/datagram.js';
import { selectCarrier } from '../../../carriers/select.js';
import { resolveSettings } from '../../../config/settings.js';
import { DatagramSocket } from '../../../sockets/datagram/datagram-socket.js';
import { reportKeyTrouble } from '../../../cli/shared/key-trouble.js';
import { note } from '../../../cli/shared/terminal.js';
import { DATA_OVERHEAD } from '../envelope.js';
import { bytesOf, expectedRoundTrip, previewEach, receiveEach } from './endpoint.js';
import type { Endpoint, EndpointOptions } from './endpoint.js';
import { PacketWatch } from './packet-watch.js';

/** Small enough that progress shows on a slow link, and that a listener's buffer holds several. */
const RECORD_SIZE = 16 * 1024;

export async function open({ socket: options, bind }: EndpointOptions): Promise<Endpoint> {
  const watch = new PacketWatch(selectCarrier(options.carrier));
  const socket = await DatagramSocket.open({ ...options, carrier: watch.carrier, bind });
  reportKeyTrouble(socket.events$);
  reportDrops(socket);
  return {
    address: socket.address,
    scheduler: watch.carrier.scheduler,
    assured: false,
    unpaced: resolveSettings(options).rate === undefined,
    maxPlain: socket.maxDatagramSize,
    chunkSize: Math.min(RECORD_SIZE, socket.maxDatagramSize) - DATA_OVERHEAD,
    window: 2,
    roundTrip: expectedRoundTrip(options),
    activity: (peer) => watch.latestFrom(peer),
    send: (part, to, { signal } = {}) => socket.send(bytesOf(part), to, { signal }),
    receive(handler, preview) {
      const receiving = receiveEach(socket, handler);
      previewEach(socket.datagrams$, preview);
      return receiving;
    },
    finish: (signal) => socket.flush({ signal }),
    close: (linger) => socket.close({ linger }),
  };
}

/** Packets of another kind look like fragments whose fellows never come. Each kind of drop is said once. */
function reportDrops(socket: DatagramSocket): void {
  const { events$ } = socket;
  const discards$ = events$.pipe(
    filter((event) => event.type === 'discard'),
    filter(({ reason }) => reason !== 'duplicate' && socket.stats.datagramsReceived === 0),
  );
  discards$.pipe(take(1)).subscribe(({ address }) => {
    const question = 'Were some lost, or does it use another --via, or a key?';
    note(`Dropped packets from ${formatAddress(address)} that make no whole datagram. ${question}`);
  });
  const overflows$ = events$.pipe(filter((event) => event.type === 'overflow'));
  overflows$.pipe(take(1)).subscribe(() => note('Dropping datagrams: they come faster than they can be written.'));
}

import type { Observable } from 'rxjs';
import type { Address } from '../../../operators/core/datagram.js';
import { familyOf, udpOverhead } from '../../../operators/core/ip.js';
import type { DatagramSocket } from '../../sockets/datagram/datagram-socket.js';
import type { WireUse } from '../report/report.js';
import { codeOf } from '../sockets.js';
import type { WireRecord } from '../wire/records.js';
import { recordsFrom, type Channel } from './channel.js';

/** How the OS says that the link is down for now. */
const OUTAGE = new Set<string | undefined>(['ENETUNREACH', 'EHOSTUNREACH', 'ENETDOWN', 'ECONNREFUSED', 'ENOBUFS']);

export class DatagramChannel implements Channel {
  readonly slot = 0;
  readonly assured = false;
  readonly records$: Observable<WireRecord>;
  /** The bytes of an IP packet that are not data. */
  readonly overhead: number;

  constructor(
    readonly socket: DatagramSocket,
    readonly peer: Address,
  ) {
    // A socket on `::` gives the size for IPv4.
    this.overhead = socket.mtu - socket.maxFragmentSize + udpOverhead(familyOf(peer[0])) - udpOverhead(4);
    this.records$ = recordsFrom(peer, socket.datagrams$);
  }

  async control(record: Buffer): Promise<void> {
    await this.socket.send(record, this.peer);
  }

  send(record: Buffer): Promise<void> {
    return this.control(record).catch((error) => {
      if (!OUTAGE.has(codeOf(error))) throw error;
    });
  }

  drain(): Promise<void> {
    return this.socket.flush();
  }

  wireUse(): WireUse {
    const { bytesSent, bytesReceived } = this.socket.stats;
    return { bytes: bytesSent + bytesReceived, estimated: false };
  }

  close(): Promise<void> {
    return this.socket.abort();
  }
}

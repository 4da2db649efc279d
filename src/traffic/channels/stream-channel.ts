import { share, type Observable } from 'rxjs';
import type { Address } from '../../../operators/core/datagram.js';
import { TIMESTAMPS_SIZE } from '../../carriers/tcp.js';
import type { StreamSocket } from '../../sockets/stream/stream-socket.js';
import type { WireUse } from '../report/report.js';
import type { WireRecord } from '../wire/records.js';
import { streamRecords, withSize } from '../wire/stream-records.js';
import type { Channel } from './channel.js';

export class StreamChannel implements Channel {
  readonly slot = 0;
  readonly assured = true;
  readonly peer: Address;
  readonly records$: Observable<WireRecord>;

  #writes = 0;

  constructor(readonly socket: StreamSocket) {
    this.peer = socket.remoteAddress;
    const keep = { resetOnError: false, resetOnComplete: false, resetOnRefCountZero: false };
    this.records$ = socket.data$.pipe(streamRecords(), share(keep));
  }

  control(record: Buffer): Promise<void> {
    return this.send(record);
  }

  send(record: Buffer): Promise<void> {
    this.#writes++;
    return this.socket.write(withSize(record));
  }

  drain(): Promise<void> {
    return this.socket.flush();
  }

  wireUse(): WireUse {
    const { bytesSent, bytesReceived, transport } = this.socket.stats;
    const headers = this.socket.mtu - this.socket.mss + TIMESTAMPS_SIZE;
    if (transport?.wireBytesSent !== undefined && transport.wireBytesReceived !== undefined) {
      return { bytes: transport.wireBytesSent + transport.wireBytesReceived, estimated: false };
    }
    // Full segments, or one a message, and an acknowledgement for every second one.
    const segments = Math.max(this.#writes, bytesSent / (this.socket.mtu - headers));
    return { bytes: Math.round(bytesSent + bytesReceived + 1.5 * segments * headers), estimated: true };
  }

  /** A reset stops the kernel sending what is left, and frees a fixed local port for the next run. */
  close(): Promise<void> {
    return this.socket.abort();
  }
}

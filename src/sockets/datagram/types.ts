import type { Address } from '../../../operators/core/datagram.js';
import type { Warning } from '../../../operators/core/warning.js';
import type { Discard } from '../../../operators/datagram/reassembly-table.js';
import type { CarrierName } from '../../carriers/carrier.js';
import type { KeyOptions } from '../../security/credentials.js';
import type { AuthenticationEvent, SecurityStats } from '../../security/rejection-log.js';
import type { SocketOptions } from '../shared/options.js';

export interface DatagramSocketOptions extends SocketOptions, KeyOptions {
  /** Without it, the socket has a free port on every interface, and reaches both IP families. */
  bind?: Address;
  /** Bytes of IP packets that may wait to be sent before `send` rejects. The default is 16 MiB. */
  sendQueueLimit?: number;
  /** Bytes of datagrams that may wait to be read before the oldest is dropped. The default is 8 MiB. */
  receiveQueueLimit?: number;
}

export type DatagramEvent =
  | Warning
  | AuthenticationEvent
  /** A packet or an incomplete datagram was thrown away. */
  | ({ type: 'discard' } & Discard)
  /** A whole datagram was dropped unread, because the receive queue was full. */
  | { type: 'overflow'; address: Address; id: number; bytes: number }
  /** The network refused a packet or reported a fault. The socket stays usable. */
  | { type: 'error'; error: NodeJS.ErrnoException; address?: Address };

/** Counts since the socket opened. Bytes are those of IP packets, headers included. */
export interface DatagramStats {
  carrier: CarrierName;
  packetsSent: number;
  bytesSent: number;
  datagramsSent: number;
  /** Datagrams of which the OS refused a packet. */
  sendErrors: number;
  /** Bytes that `send` has taken and the OS does not have yet. */
  queuedBytes: number;
  packetsReceived: number;
  bytesReceived: number;
  datagramsReceived: number;
  /** Fragments that came again while their datagram was incomplete. */
  duplicates: number;
  /** Packets that were truncated, numbered past the final one, or made a datagram too large. */
  malformed: number;
  /** Whole datagrams dropped from a full receive queue. */
  queueDrops: number;
  /** The charge on the receive queue, out of `receiveQueueLimit`. */
  unreadBytes: number;
  /** Datagrams given up with fragments missing. One that lost every fragment is never seen, so is not counted. */
  datagramsLost: number;
  /** `datagramsLost` as a share of those received and lost, from 0 to 1. */
  loss: number;
  /** With a key: the packets that were dropped, by reason. */
  security?: SecurityStats;
}

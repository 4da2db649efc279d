import type { Address } from '../../../operators/core/datagram.js';
import type { Warning } from '../../../operators/core/warning.js';
import type { Priority } from '../../../operators/message/message.js';
import type { DiscardReason } from '../../../operators/message/receiver/best-effort-intake.js';
import type { PeerEvent, PeerStats } from '../../../operators/message/sender/peer-context.js';
import type { DictionaryMismatchEvent, DictionaryOptions } from '../../../operators/message/wire/dictionary.js';
import type { CarrierName } from '../../carriers/carrier.js';
import type { IdentityOptions, KeyOptions } from '../../security/credentials.js';
import type { AuthenticationEvent, SecurityStats } from '../../security/rejection-log.js';
import type { GroupStats } from '../group/types.js';
import type { SocketOptions } from '../shared/options.js';

export interface MessageSocketOptions extends SocketOptions, KeyOptions, IdentityOptions, DictionaryOptions {
  /** Without it, the socket has a free port on every interface, and reaches both IP families. */
  bind?: Address;
  /** The TOS of each priority. A priority that is left out has the socket's `tos`. */
  priorityTos?: Partial<Record<Priority, number>>;
  /** Milliseconds that a message waits for a silent peer before it fails. The default is 10 minutes. */
  deadline?: number;
  /** Milliseconds of idleness after which a peer is probed. The default is never. */
  keepAlive?: number;
  /** The expected one-way delay in milliseconds. Like `jitter` and `loss`, it is only a first estimate. */
  delay?: number;
  jitter?: number;
  loss?: number;
  /**
   * Says that the link is a shared half-duplex channel, on which a radio needs this many milliseconds to begin a
   * transmission. The socket then sends in bursts, and takes turns with other stations. Give its `rate` too.
   */
  keyUp?: number;
  /** Milliseconds to wait for a new peer's first answer before asking again. */
  retransmissionDelay?: number;
  /** One or more files, such as `tmw dictionary` writes, used if there is no `dictionary`. */
  dictionaryFile?: string | readonly string[];
  /** The largest message to send or take, also after it is expanded. The default is 256 MiB, and the most is 1 GiB. */
  maxMessageSize?: number;
  /** Bytes that may wait for one peer at one priority, beside one large message. The default is 64 MiB. */
  sendQueueLimit?: number;
  /** Bytes of unread messages at which senders are held back. The default is 4 MiB. */
  receiveQueueLimit?: number;
  /** Bytes of incomplete messages in all; one sender may hold half of it. The default is 1 GiB. */
  maxBufferedBytes?: number;
}

export type MessageSocketEvent =
  | Warning
  | PeerEvent
  | AuthenticationEvent
  | DictionaryMismatchEvent
  /** A peer that was at `from` is now at `address`, as when a NAT gave it a new port. Transfers go on. */
  | { type: 'moved'; address: Address; from: Address }
  /** A packet of another protocol or version, or a damaged one, was dropped. */
  | { type: 'malformed'; address: Address; reason: string }
  /** A best-effort message was given up before it was whole. */
  | { type: 'discard'; address: Address; reason: DiscardReason }
  /** A best-effort message was dropped unread, because the receive queue was full. */
  | { type: 'overflow'; address: Address; bytes: number }
  /** The network refused a packet or reported a fault. Assured messages carry on as through an outage. */
  | { type: 'error'; error: NodeJS.ErrnoException; address?: Address };

/** Counts since the socket opened. `bytesSent` and `bytesReceived` are those of IP packets, headers included. */
export interface MessageStats {
  carrier: CarrierName;
  packetsSent: number;
  bytesSent: number;
  packetsReceived: number;
  bytesReceived: number;
  /** Sends that resolved, and sends that rejected. */
  messagesSent: number;
  messagesFailed: number;
  messagesReceived: number;
  /** Packets that carried data a second time. */
  retransmissions: number;
  duplicates: number;
  malformed: number;
  /** Best-effort messages given up incomplete. */
  messagesLost: number;
  /** Best-effort messages dropped from a full receive queue. */
  queueDrops: number;
  /** Bytes of the messages whose `send` has not settled. */
  queuedBytes: number;
  /** Bytes held for messages that are incomplete, or wait for an earlier one. */
  bufferedBytes: number;
  /** The charge on the receive queue, out of `receiveQueueLimit`. */
  unreadBytes: number;
  /** Sessions of senders that are remembered in full. */
  senders: number;
  /** Each peer that was sent to in the last five minutes. */
  peers: PeerStats[];
  /** With a key or an identity: the packets that were dropped, by reason. */
  security?: SecurityStats;
  /** Each group that the socket is in. */
  groups: (GroupStats & { name: string })[];
}

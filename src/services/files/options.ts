import type { Address } from '../../../operators/core/datagram.js';
import type { Priority } from '../../../operators/message/message.js';
import type { AuthenticationEvent } from '../../security/rejection-log.js';
import type { JoinOptions } from '../../sockets/group/join-options.js';
import type { SocketOptions } from '../../sockets/shared/options.js';
import type { FilesError } from './errors.js';

export type Via = 'message' | 'stream' | 'datagram';

export interface EndpointOptions {
  via: Via;
  socket: SocketOptions;
  /** Where to listen, if anywhere. */
  bind?: Address;
  /** Whom to call, if anyone. A stream either listens or calls. */
  peer?: Address;
  /** In place of a peer, by message. */
  group?: JoinOptions & { name: string; redundancy?: number };
  priority?: Priority;
  /** Milliseconds of silence after which a peer is given up. */
  timeout: number;
  /** It sends nothing but answers to transfers, whose silences its owner judges. */
  answersOnly?: boolean;
  /** It may send more than the peer's reader takes at once, and a peer that holds it back has not gone. */
  bulk?: boolean;
  onEvent: (event: FilesEvent) => void;
}

/** What happens at an endpoint, and fails no call by itself. */
export type FilesEvent =
  | AuthenticationEvent
  /** Packets of another kind of socket, or with another key, were dropped. Their sender hears nothing back. */
  | { type: 'stranger'; address: Address }
  /** A message was compressed with a dictionary that this end lacks. */
  | { type: 'unknown-dictionary'; address: Address }
  /** Datagrams come faster than they are taken. */
  | { type: 'overflow' }
  /** A caller has a key and this end has none, or the OS will not send a packet. */
  | { type: 'keyed-caller' | 'os-refusal'; error: FilesError }
  | { type: 'unreachable'; address: Address; neverHeard: boolean }
  | { type: 'reachable-again'; address: Address }
  /** One of these has been awaited for some seconds: a first member, a receipt, or a sender that is offered its own. */
  | { type: 'awaiting-member' | 'awaiting-receipt' | 'awaiting-sender' }
  | { type: 'joined' | 'left'; member: string }
  | { type: 'not-member'; message: string }
  /** A member does not have an input. A bystander is not there for files, and fails nothing. */
  | { type: 'undelivered' | 'bystander'; address: Address; error: Error }
  /** The sockets of these members have all of a transfer, but they gave no receipt. */
  | { type: 'no-receipt'; addresses: Address[] }
  /** A message came to a sender, which as a member of a group cannot help acknowledging it. */
  | { type: 'stray'; address: Address; data: Buffer };

import type { Address } from '../../../operators/core/datagram.js';
import type { Priority } from '../../../operators/message/message.js';
import type { SocketOptions } from '../../sockets/shared/options.js';
import { decodeRecord, encodeRecord, startsAsRecord } from '../transfer/envelope.js';
import type { TransferRecord, Unreadable } from '../transfer/envelope.js';

/** Bytes with nothing around them, as any program sends and receives. */
export interface Plain {
  type: 'plain';
  data: Buffer;
}

/**
 * A connection with no envelope arrives as a transfer with this id, whose `end` has no digest. A receipt with a
 * problem resets it.
 */
export const BARE_STREAM = 0;

/** The address to give a group's `send`. */
export const EVERY_MEMBER: Address = ['', 0];

export type Outgoing = Plain | TransferRecord;
export type Incoming = Outgoing | Unreadable | { type: 'closed'; error?: Error };

/** While it has not resolved, nothing more comes from that peer. */
export type Handler = (part: Incoming, from: Address) => Promise<void> | void;

export interface PartOptions {
  signal?: AbortSignal;
  /** Hears how many bytes of this part have gone, where the kind of socket can tell. */
  onProgress?: (bytes: number) => void;
}

export interface EndpointOptions {
  socket: SocketOptions;
  /** Where to listen, if anywhere. */
  bind?: Address;
  /** Whom to call, if anyone. */
  peer?: Address;
  priority?: Priority;
  /** Milliseconds of silence after which a peer is given up. */
  timeout: number;
}

/** What `send`, `listen` and `chat` need of a socket, whichever kind `--via` chose. */
export interface Endpoint {
  readonly address: Address;
  /** The group that everything goes to, whatever address `send` is given. Its listeners send no receipts. */
  readonly group?: string;
  /** Whether what was sent is known to have arrived, once `send` and `finish` have resolved. */
  readonly assured: boolean;
  /** Whether nothing holds a sender back, so that it can overrun the listener. */
  readonly unpaced: boolean;
  /** The longest input to send as one plain message. `Infinity` for a stream, which has no messages. */
  readonly maxPlain: number;
  /** Bytes of data in each record of a transfer. */
  readonly chunkSize: number;
  /** How many calls of `send` should be under way at once. */
  readonly window: number;
  /** Parts for one peer arrive in the order of the calls. */
  send(part: Outgoing, to: Address, options?: PartOptions): Promise<void>;
  /** Hands over all that arrives. Call it once. It resolves after `close`, and rejects if the handler does. */
  receive(handler: Handler): Promise<void>;
  /** Says that no more will be sent, and waits for what `send` has not. */
  finish(signal: AbortSignal): Promise<void>;
  /** Waits for what is queued until `linger` milliseconds pass without progress. */
  close(linger: number): Promise<void>;
}

export function bytesOf(part: Outgoing): Buffer {
  return part.type === 'plain' ? part.data : encodeRecord(part);
}

/** Hands each of a socket's datagrams or messages to the handler. */
export async function receiveEach(
  arrivals: AsyncIterable<{ data: Buffer; address: Address }>,
  handler: Handler,
): Promise<void> {
  for await (const { data, address } of arrivals) {
    await handler(startsAsRecord(data) ? decodeRecord(data) : { type: 'plain', data }, address);
  }
}

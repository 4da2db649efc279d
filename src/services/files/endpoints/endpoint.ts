import type { Observable, SchedulerLike } from 'rxjs';
import type { Address } from '../../../../operators/core/datagram.js';
import type { GroupSendResult } from '../../../../operators/group/sending/outgoing.js';
import type { Priority } from '../../../../operators/message/message.js';
import { resolveSettings } from '../../../config/settings.js';
import type { SocketOptions } from '../../../sockets/shared/options.js';
import { decodeRecord, encodeRecord, startsAsRecord } from '../envelope.js';
import type { TransferRecord, Unreadable } from '../envelope.js';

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

/** What is known of a part's sender, beside its address. */
export interface Origin {
  publicKey?: string;
  /** It was sent to the group, and not to us alone. */
  toGroup?: boolean;
}

/** While it has not resolved, nothing more comes from that peer. */
export type Handler = (part: Incoming, from: Address, origin?: Origin) => Promise<void> | void;

/** Sees each `start` as it arrives, which may be long before the handler has got that far. */
export type Preview = (start: Extract<TransferRecord, { type: 'start' }>, from: Address, origin: Origin) => void;

export interface PartOptions {
  signal?: AbortSignal;
  /** Hears how many bytes of this part have gone, where the kind of socket can tell. */
  onProgress?: (bytes: number) => void;
  /** Hears which members of a group have this part. One that fails does not make `send` reject. */
  onMembers?: (result: GroupSendResult) => void;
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
  /** It sends nothing but answers to transfers, whose silences its owner judges. */
  answersOnly?: boolean;
  /** It may send more than the peer's reader takes at once, and a peer that holds it back has not gone. */
  bulk?: boolean;
}

export interface EndpointGroup {
  name: string;
  /** With it, there may be silent members, of whom nothing is known. */
  multicast: boolean;
  has(member: Address): boolean;
}

/** What `send`, `listen` and `chat` need of a socket, whichever kind `--via` chose. */
export interface Endpoint {
  readonly address: Address;
  readonly scheduler: SchedulerLike;
  /** The group that `EVERY_MEMBER` stands for. */
  readonly group?: EndpointGroup;
  /** Whether the peer's socket has acknowledged what was sent, once `send` and `finish` have resolved. */
  readonly assured: boolean;
  /** Whether nothing holds a sender back, so that it can overrun the listener. */
  readonly unpaced: boolean;
  /** The longest input to send as one plain message. `Infinity` for a stream, which has no messages. */
  readonly maxPlain: number;
  /** Bytes of data in each record of a transfer. */
  readonly chunkSize: number;
  /** How many calls of `send` should be under way at once. */
  readonly window: number;
  /** Milliseconds, as far as it is known, and otherwise 0. */
  readonly roundTrip: number;
  /** Milliseconds for which what was sent may yet be under way, with no `activity` to show it. */
  readonly unseenFor?: number;
  /** Peers that the socket has followed to a new address. */
  readonly moves$?: Observable<{ from: Address; address: Address }>;
  /** Why something that `send` took has not arrived after all. */
  readonly fault?: Error;
  /** The addresses that the peer which was at this one has had since. */
  movesOf?(peer: Address): Address[];
  /** A number that changes with each sign of the peer, long before a part is whole. Undefined where none shows. */
  activity(peer: Address): number | undefined;
  /** Parts for one peer arrive in the order of the calls. */
  send(part: Outgoing, to: Address, options?: PartOptions): Promise<void>;
  /** Hands over all that arrives. Call it once. It resolves after `close`, and rejects if the handler does. */
  receive(handler: Handler, preview?: Preview): Promise<void>;
  /** Says that no more will be sent, and waits for what `send` has not. */
  finish(signal: AbortSignal): Promise<void>;
  /** Waits for what is queued until `linger` milliseconds and a few round trips pass without progress. */
  close(linger: number): Promise<void>;
}

export function bytesOf(part: Outgoing): Buffer {
  return part.type === 'plain' ? part.data : encodeRecord(part);
}

function partOf(data: Buffer): Incoming {
  return startsAsRecord(data) ? decodeRecord(data) : { type: 'plain', data };
}

/** For a full packet and its answer, by the settings. */
export function expectedRoundTrip(options: SocketOptions): number {
  const { delay = 0, jitter = 0, mtu, rate = Infinity } = resolveSettings(options);
  return 2 * (delay + jitter + (mtu * 8000) / rate);
}

interface Received {
  data: Buffer;
  address: Address;
  publicKey?: string;
}

/** Hands each of a socket's datagrams or messages to the handler. */
export async function receiveEach(arrivals: AsyncIterable<Received>, handler: Handler, toGroup = false): Promise<void> {
  for await (const { data, address, publicKey } of arrivals) {
    await handler(partOf(data), address, { publicKey, toGroup });
  }
}

/** Call it after `receiveEach`, or it would take the queue from that loop. */
export function previewEach(arrivals$: Observable<Received>, preview: Preview | undefined, toGroup = false): void {
  if (!preview) return;
  arrivals$.subscribe(({ data, address, publicKey }) => {
    const part = partOf(data);
    if (part.type === 'start') preview(part, address, { publicKey, toGroup });
  });
}

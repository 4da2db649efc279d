import type { Observable, SchedulerLike } from 'rxjs';
import type { Address, Datagram } from '../../../../operators/core/datagram.js';
import type { GroupSendResult } from '../../../../operators/group/sending/outgoing.js';
import { selectCarrier } from '../../../carriers/select.js';
import { resolveSettings, type Settings } from '../../../config/settings.js';
import { decodeRecord, encodeRecord, startsAsRecord, type TransferRecord, type Unreadable } from '../envelope.js';
import type { EndpointOptions } from '../options.js';

/** Bytes with nothing around them, as any program sends and receives. */
interface Plain {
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

/** Milliseconds for a last acknowledgement, or a cancellation, to leave. */
export const LINGER = 1500;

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

/** What a sender and a listener need of a socket, whichever kind it is. All but datagrams are acknowledged. */
export interface Endpoint {
  readonly options: EndpointOptions;
  readonly address: Address;
  readonly scheduler: SchedulerLike;
  /** Whether nothing holds a sender back, so that it can overrun the listener. */
  readonly unpaced?: boolean;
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
  /** On a half-duplex channel where stations take turns, the milliseconds that one turn may last. */
  readonly turn?: number;
  /** Peers that the socket has followed to a new address. */
  readonly moves$?: Observable<{ from: Address; address: Address }>;
  /** Why something that `send` took has not arrived after all. */
  readonly fault?: Error;
  /** Whether this address is in the group that `EVERY_MEMBER` stands for. */
  hasMember?(address: Address): boolean;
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
  /** Waits for what is queued until `LINGER`, a few round trips and any `turn` pass without progress. */
  close(): Promise<void>;
}

export function bytesOf(part: Outgoing): Buffer {
  return part.type === 'plain' ? part.data : encodeRecord(part);
}

function partOf(data: Buffer): Incoming {
  return startsAsRecord(data) ? decodeRecord(data) : { type: 'plain', data };
}

/** The socket's settings, with what its carrier knows of the link. */
export function settingsFor({ socket }: EndpointOptions): Settings {
  return resolveSettings(socket, { link: selectCarrier(socket.carrier).link });
}

/** For a full packet and its answer, by the settings. */
export function expectedRoundTrip({ delay = 0, jitter = 0, keyUp = 0, mtu, rate = Infinity }: Settings): number {
  return 2 * (delay + jitter + keyUp + (mtu * 8000) / rate);
}

type Received = Datagram & { publicKey?: string };

/** Hands each of a socket's datagrams or messages to the handler. */
export function receiveEach(
  [queue, arrivals$]: [AsyncIterable<Received>, Observable<Received>],
  handler: Handler,
  preview: Preview | undefined,
  toGroup = false,
): Promise<void> {
  const receiving = (async () => {
    for await (const { data, address, publicKey } of queue)
      await handler(partOf(data), address, { publicKey, toGroup });
  })();
  if (!preview) return receiving;
  // Before the loop has begun, a subscriber would take the queue from it.
  arrivals$.subscribe(({ data, address, publicKey }) => {
    const part = partOf(data);
    if (part.type === 'start') preview(part, address, { publicKey, toGroup });
  });
  return receiving;
}

import { filter, map, share, type Observable } from 'rxjs';
import type { Address, Datagram } from '../../../operators/core/datagram.js';
import type { WireUse } from '../report/report.js';
import { decode } from '../wire/codec.js';
import type { WireRecord } from '../wire/records.js';

/** One pattern's way to the controller, over any kind of socket. */
export interface Channel {
  readonly peer: Address;
  /** Channels with the same socket differ in their slot. */
  readonly socket: object;
  readonly slot: number;
  /** Whether control records always arrive, so that none needs repeating. */
  readonly assured: boolean;
  /** Hot. It errors or completes when the way is lost. */
  readonly records$: Observable<WireRecord>;
  control(record: Buffer): Promise<void>;
  /** Resolves when the next message is welcome. A message that the network loses is no error. */
  send(record: Buffer): Promise<void>;
  /** Resolves when a control record can no longer overtake what was sent. */
  drain(): Promise<void>;
  wireUse(): WireUse;
  /** Does not wait for anything unsent. */
  close(): Promise<void>;
}

/** The records among a socket's datagrams or messages. */
export function recordsFrom(peer: Address, arrivals$: Observable<Datagram>): Observable<WireRecord> {
  return arrivals$.pipe(
    // A controller with several addresses may answer from another.
    filter(({ address }) => address[1] === peer[1]),
    map(({ data }) => decode(data)),
    filter((record) => record !== undefined),
    share({ resetOnRefCountZero: false }),
  );
}

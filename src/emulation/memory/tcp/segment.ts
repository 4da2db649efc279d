import type { NetworkPacket } from '../packet.js';

/** Names one sending of a segment, as a TCP timestamp does. */
export interface Stamp {
  readonly serial: number;
  readonly sentAt: number;
}

export interface DataHeader {
  kind: 'data';
  /** Segments are numbered, not bytes. */
  sequence: number;
  fin: boolean;
  stamp: Stamp;
}

export interface AckHeader {
  kind: 'ack';
  /** Every segment before this one has arrived. */
  next: number;
  /** The latest segments that arrived beyond a gap. */
  selected: readonly number[];
  /** The receiver has room for the stream up to this byte. */
  limit: number;
  echo?: Stamp;
}

/** A TCP header, kept as an object: only its size goes on the wire. */
export type Header = { kind: 'syn' | 'syn-ack'; mss: number } | { kind: 'probe' | 'reset' } | DataHeader | AckHeader;

export interface Segment extends NetworkPacket {
  /** Stands in for the initial sequence number: it tells this connection from others between the same ports. */
  readonly connection: number;
  readonly header: Header;
}

export const RECEIVE_BUFFER = 2 ** 20;
export const NO_DATA = Buffer.alloc(0);

import type { Stamp } from '../control/path-model.js';
import type { AckPacket } from '../wire/packet.js';

/** Decides when one peer is sent data and when it is asked for an answer, and learns from what comes back. */
export interface Driver {
  /** Milliseconds that a packet may be overtaken by before it counts as lost. */
  readonly reordering: number;
  /** Sends a packet if one is due. Returns when there may be another to send, or `Infinity` if it will be woken. */
  act(): number;
  /** Called before and after the peer works, so that what is shared with other peers knows how this one stands. */
  review?(): void;
  /** An acknowledgement has come, and the ledger is about to take it. */
  answering(ack: AckPacket, largest: number): void;
  /** A packet with data arrived or was lost. */
  settled(stamp: Stamp, lost: boolean): void;
  /** The ledger has taken it. `timed` is its largest packet, if that is news and has overtaken none. */
  answered(ack: AckPacket, largest: number, timed: Stamp | undefined): void;
  /** The peer has shown that it is there, by an acknowledgement or a reset. */
  heard?(): void;
  /** It cannot send for now, and must keep no other peer waiting. */
  standBy?(): void;
  stop(): void;
}

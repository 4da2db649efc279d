import type { Observable } from 'rxjs';
import type { Address, Datagram } from '../core/datagram.js';

/**
 * Why a packet was dropped:
 * - `unauthentic`: no key that we hold made it, as when keys differ, the peer has none, or it was changed or cut.
 * - `unlisted`: a handshake from an identity that is not on the list.
 * - `repeated`: authentic, and seen before or too old to tell.
 * - `misdirected`: authentic, and ours or meant for another node.
 */
export type RejectionReason = 'unauthentic' | 'unlisted' | 'repeated' | 'misdirected';

export interface Rejection {
  reason: RejectionReason;
  /** Where the packet claimed to come from. */
  address: Address;
}

export interface PacketWithTos extends Datagram {
  tos?: number;
}

export interface AuthenticPacket extends Datagram {
  /** The sender, if the packet came through a session. */
  publicKey?: string;
}

/** The keys and state of one end, which its `encrypt` and `decrypt` share. */
export interface Keyring {
  /** The most bytes that encryption adds to a packet. */
  readonly overhead: number;
  /** The address that a peer is at now, given the one under which `decrypt` presents it. */
  outward(address: Address): Address;
  /** The address to give `encrypt` for the peer that is at `address`. `asGiven` may be one that `outward` returned. */
  inward(address: Address, asGiven?: Address): Address;
  /** Overwrites the keys and stops the timers. Nothing passes afterwards. */
  close(): void;
  /** @internal `undefined` if the packet was held back or has nowhere to go. */
  seal(packet: PacketWithTos): PacketWithTos | undefined;
  /** @internal `undefined` if the packet was rejected or was only for the keyring. */
  open(packet: Datagram): AuthenticPacket | undefined;
  /** @internal What the keyring sends by itself: handshakes, and packets that waited for one. */
  readonly packets$: Observable<PacketWithTos>;
}

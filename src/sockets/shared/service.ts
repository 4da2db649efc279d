import type { Observable } from 'rxjs';
import type { Address, Datagram } from '../../../operators/core/datagram.js';
import type { RandomSource } from '../../../operators/core/random.js';
import type { SteadyClock } from '../../../operators/core/steady-clock.js';
import type { Warning } from '../../../operators/core/warning.js';
import type { Message, Priority, SendOptions } from '../../../operators/message/message.js';
import type { SendGate } from '../../../operators/message/send-gate.js';
import type { AuthenticPacket } from '../../../operators/security/keyring.js';
import type { AddressRules } from '../../carriers/address-rules.js';
import type { MulticastRoute } from '../../carriers/packet-port.js';
import type { Settings } from '../../config/settings.js';
import type { Protection } from '../message/encryption.js';

/** What a `MessageSocket` offers the groups that it has joined. Addresses are IP literals unless said otherwise. */
export interface GroupHost {
  readonly address: Address;
  readonly rules: AddressRules;
  readonly scheduler: SteadyClock;
  readonly random: RandomSource;
  readonly settings: Settings;
  readonly maxMessageSize: number;
  /** Milliseconds of silence after which a peer is given up. */
  readonly deadline: number;
  readonly protection: Protection | undefined;
  /** Turns a name into the literal that packets go to. */
  resolve(address: Address): Promise<Address>;

  /** Sends a message that the peer's socket hands to `messages$` here, never to its user. Its channels are its own. */
  send(data: Uint8Array, address: Address, options?: SendOptions): Promise<void>;
  readonly messages$: Observable<Message>;

  /** The most bytes that one packet to this address can hold, after IP, UDP and encryption. */
  packetRoom(address: Address): number;
  /** Wait for a turn here before each `sendPacket`, which charges it. */
  readonly gate: SendGate;
  /**
   * Sends one packet at once, unicast or multicast. Its first byte must be from 0xb8 to 0xbf. `done` runs once the OS
   * has it or has refused it.
   */
  sendPacket(packet: Datagram, priority?: Priority, done?: (error?: Error) => void): void;
  /** Every packet with such a first byte, from the socket's port and from its multicast ports. Completes on close. */
  readonly packets$: Observable<AuthenticPacket>;
  /** Adds what is sent to a multicast address to `packets$`, until the returned function is called. */
  joinMulticast(group: Address, route: MulticastRoute): Promise<() => Promise<void>>;
  warn(warning: Warning): void;
  /** Counts a packet or message that could not be understood, and reports it on `events$`. */
  malformed(address: Address, reason: string): void;
}

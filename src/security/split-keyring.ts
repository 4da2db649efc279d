import type { Observable } from 'rxjs';
import { BoundedSet } from '../../operators/core/bounded.js';
import type { Address, Datagram } from '../../operators/core/datagram.js';
import { isServicePacket } from '../../operators/message/wire/codec.js';
import type { AuthenticPacket, Keyring, PacketWithTos } from '../../operators/security/keyring.js';
import type { NetworkKeyring } from '../../operators/security/network-keyring.js';
import type { NoiseKeyring } from '../../operators/security/noise-keyring.js';
import { MAX_FLOWS } from '../../operators/security/incoming-flows.js';
import { senderMarkOf } from '../../operators/security/outgoing-flows.js';
import { DESTINATION_MARK_OFFSET, FLOW_NAME_SIZE, KEYED_MULTICAST } from '../../operators/security/wire.js';

/**
 * For a socket with both an identity and a network key: sessions carry all unicast, and the key carries only the
 * multicast packets of groups. So holding the key is never enough to pass for a listed peer.
 */
export class SplitKeyring implements Keyring {
  readonly overhead: number;
  readonly packets$: Observable<PacketWithTos>;
  readonly #hinted = new BoundedSet<string>(MAX_FLOWS);

  constructor(
    private readonly sessions: NoiseKeyring,
    private readonly network: NetworkKeyring,
  ) {
    this.overhead = Math.max(sessions.overhead, network.overhead);
    this.packets$ = sessions.packets$;
  }

  inward(address: Address, asGiven?: Address): Address {
    return this.sessions.inward(address, asGiven);
  }

  outward(address: Address): Address {
    return this.sessions.outward(address);
  }

  seal(packet: PacketWithTos): PacketWithTos | undefined {
    return (this.sessions.framing.isMulticast(packet.address[0]) ? this.network : this.sessions).seal(packet);
  }

  open(packet: Datagram): AuthenticPacket | undefined {
    if (packet.data[0] !== KEYED_MULTICAST) return this.sessions.open(packet);
    const opened = this.network.open(packet);
    if (!opened || !isServicePacket(opened.data)) return undefined;
    this.#takeHint(packet);
    return opened;
  }

  close(): void {
    this.sessions.close();
    this.network.close();
  }

  #takeHint({ data, address }: Datagram): void {
    const flow = data.toString('latin1', 0, FLOW_NAME_SIZE);
    if (this.#hinted.has(flow)) return;
    this.#hinted.add(flow);
    const mark = data.readUInt16BE(DESTINATION_MARK_OFFSET);
    for (const peer of this.sessions.list) {
      if (!peer.route && senderMarkOf(data, peer.fingerprint) === mark) peer.expectedAt = address;
    }
  }
}

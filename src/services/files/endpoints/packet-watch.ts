import { BoundedMap } from '../../../../operators/core/bounded.js';
import { formatAddress, type Address } from '../../../../operators/core/datagram.js';
import type { FullCarrier } from '../../../carriers/carrier.js';
import type { PacketPortOptions } from '../../../carriers/packet-port.js';

/** The addresses that were heard least recently make room. */
const MAX_ADDRESSES = 1024;

/** Notes where packets come from. A socket shows only whole messages, which a slow link may take minutes over. */
export class PacketWatch {
  /** Give this to the socket. */
  readonly carrier: FullCarrier;
  /** From all addresses. */
  packets = 0;

  readonly #latest = new BoundedMap<string, { packet: number }>(MAX_ADDRESSES);
  #last: { address: Address; entry: { packet: number } } | undefined;

  constructor(carrier: FullCarrier) {
    const openPackets = async (options: PacketPortOptions): ReturnType<FullCarrier['openPackets']> => {
      const port = await carrier.openPackets(options);
      port.packets$.subscribe(({ address }) => this.#note(address));
      return port;
    };
    this.carrier = Object.create(carrier, { openPackets: { value: openPackets } }) as FullCarrier;
  }

  /** The number of the latest packet from any of these addresses, or 0. */
  latestFrom(...addresses: Address[]): number {
    return Math.max(...addresses.map((address) => this.#latest.get(formatAddress(address))?.packet ?? 0));
  }

  #note(address: Address): void {
    if (this.#last?.address !== address) {
      this.#last = { address, entry: { packet: 0 } };
      this.#latest.refresh(formatAddress(address), this.#last.entry);
    }
    this.#last.entry.packet = ++this.packets;
  }
}

import type { SchedulerLike } from 'rxjs';
import type { RandomSource } from '../../operators/core/random.js';
import type { PacketCarrier } from './packet-port.js';
import type { StreamCarrier } from './stream-port.js';

export type CarrierName = 'linux' | 'portable' | 'memory';

/** A host's network, as sockets see it: the kernel's, or one host of an in-memory network. */
export interface Carrier extends PacketCarrier, StreamCarrier {
  readonly name: CarrierName;
  /** The clock of every socket on this carrier that is not given one. */
  readonly scheduler: SchedulerLike;
  /** @internal Milliseconds by a clock that runs on while the machine sleeps, if `scheduler` may not. */
  readonly uptime?: () => number;
  /** @internal The IP addresses that the host has now, if it may have several. */
  readonly ownAddresses?: () => string[];
  readonly random: RandomSource;
  /** Every IP address of `host`, in the resolver's order. A literal resolves to itself. */
  resolve(host: string): Promise<string[]>;
}

/** A setting that could not be applied. The socket works without it. */
export interface CarrierWarning {
  type: 'warning';
  setting: string;
  /** What is not in effect, and the remedy. */
  message: string;
}

import type { Duplex } from 'node:stream';
import type { Observable } from 'rxjs';
import type { Address } from '../../operators/core/datagram.js';
import type { CarrierWarning } from './carrier.js';

export interface StreamPortOptions {
  mtu: number;
  tos: number;
  /** In order of preference. */
  congestionAlgorithms: readonly string[];
  /** Hears of each setting that could not be applied, while opening or later. */
  warn(warning: CarrierWarning): void;
  signal?: AbortSignal;
}

/** One TCP connection. */
export interface StreamPort {
  /** Allows half-open connections. */
  readonly duplex: Duplex;
  readonly address: Address;
  readonly remoteAddress: Address;
  /** Reading it gives what the kernel really uses. */
  tos: number;
}

export interface StreamListener {
  readonly address: Address;
  /** Hot, and completes on close. */
  readonly connections$: Observable<StreamPort>;
  /** The TOS of connections accepted from now on. */
  tos: number;
  /** Stops accepting. Connections already accepted stay open. */
  close(): Promise<void>;
}

export interface StreamCarrier {
  /** Addresses are IP literals. */
  connect(address: Address, options: StreamPortOptions & { bind?: Address }): Promise<StreamPort>;
  listen(address: Address, options: StreamPortOptions & { backlog?: number }): Promise<StreamListener>;
}

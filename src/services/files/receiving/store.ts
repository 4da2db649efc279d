import type { Address } from '../../../../operators/core/datagram.js';

/** A message or a transfer, as far as it has come. */
export interface Arrival {
  from: Address;
  name: string;
  size?: number;
  bytes: number;
}

/** Where one transfer's bytes go. */
export interface Sink {
  write(data: Buffer): Promise<void>;
  /** Keeps what was written, and resolves with its path if it has one. */
  commit(suffix?: string): Promise<string | undefined>;
  /** Removes what was written, where that is possible. It may follow a failed commit. */
  discard(): Promise<void>;
}

export interface SinkRequest {
  /** As the peer gave it, and so not to be trusted. Empty if there is none. */
  name: string;
  size?: number;
  /** Whether to wait for a turn, where the store serves one at a time. Otherwise a busy store refuses. */
  mayWait: boolean;
}

/** Where a listener puts what arrives. */
export interface Store {
  open(request: SinkRequest): Promise<Sink>;
  /** Stores a whole message. After a failure, the same buffer may be put again, and is then stored once. */
  put(data: Buffer): Promise<string | undefined>;
}

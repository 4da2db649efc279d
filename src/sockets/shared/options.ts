import type { SchedulerLike } from 'rxjs';
import type { RandomSource } from '../../../operators/core/random.js';
import type { ProfileName } from '../../../operators/link/profiles.js';
import type { Carrier } from '../../carriers/carrier.js';

/** What every kind of socket takes. An option beats the file, and any explicit value beats any profile's. */
export interface SocketOptions {
  /** Path of an INI file. */
  config?: string;
  /** Paces datagrams. For messages it only says where to start. */
  profile?: ProfileName;
  /** The largest packet, with its IP and UDP headers or whatever else the carrier adds. */
  mtu?: number;
  tos?: number;
  /** Bit/s of such packets: a ceiling for the whole socket. */
  rate?: number;
  /** Milliseconds that an incomplete datagram is kept after its latest fragment. */
  fragmentTimeout?: number;
  /** Aborts the opening, and later the socket. */
  signal?: AbortSignal;
  /** A real carrier's name, or any `Carrier`. The default is `TMW_CARRIER`, or else the best one here. */
  carrier?: 'linux' | 'portable' | Carrier;
  /** The clock. The default is the carrier's. */
  scheduler?: SchedulerLike;
  /** The source of ids and jitter. The default is the carrier's. */
  random?: RandomSource;
}

export interface WaitOptions {
  signal?: AbortSignal;
}

export interface CloseOptions extends WaitOptions {
  /** Milliseconds without progress after which what is still queued is given up. The default is 10,000, or more for messages on a radio channel. */
  linger?: number;
}

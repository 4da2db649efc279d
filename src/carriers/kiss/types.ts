import type { Duplex } from 'node:stream';
import type { SchedulerLike } from 'rxjs';
import type { Address } from '../../../operators/core/datagram.js';
import type { RandomSource } from '../../../operators/core/random.js';
import type { ModemError } from './errors.js';

/** Give one of `device`, `tcp` and `line`. */
export interface KissCarrierOptions {
  /** The modem's serial port, such as `/dev/ttyUSB0` or `COM3`. It needs the optional package `serialport`. */
  device?: string;
  /** The modem's TCP port. Dire Wolf's is 8001. */
  tcp?: Address;
  /** Opens any other stream of bytes to a modem. It is called again whenever that stream has ended. */
  line?: (options: { signal: AbortSignal }) => Duplex | Promise<Duplex>;
  /** This station's number, from 1 to 254. No other on the channel may have it. */
  station: number;
  /** Sends every frame as an AX.25 UI frame from this callsign, such as `N0CALL-7`. That costs 16 bytes more. */
  callsign?: string;
  /** Bit/s on the air. The default is 1,200. */
  rate?: number;
  /** Milliseconds from the start of a transmission to its first frame. The default is `txDelay`, or else 300. */
  keyUp?: number;
  /** The largest frame that the modems take. The default is 2,000, or with `callsign` 272, as AX.25 has it. */
  mtu?: number;
  /** The speed of the serial line to `device`. The default is the lowest usual one from 9,600 that is twice `rate`. */
  baudRate?: number;
  /** Sets the modem's TXDELAY, in milliseconds up to 2,550. Without it, the modem keeps its own. */
  txDelay?: number;
  /** Which of a modem's radios to use, from 0 to 15. Dire Wolf calls it the channel. The default is 0. */
  modemPort?: number;
  /** The clock of the carrier and its sockets. The default is the machine's. */
  scheduler?: SchedulerLike;
  random?: RandomSource;
  /** Ends the opening, or later closes the carrier. */
  signal?: AbortSignal;
}

/**
 * - `foreign`: another protocol's frame, a command, or a frame of another of the modem's radios.
 * - `unclaimed`: for another station or a port that is not open, or damaged, which looks the same.
 * - `same-station`: from another radio that has this one's number.
 * - `bad-escape` and `too-long`: noise on the line.
 */
export type KissDiscardReason = 'foreign' | 'unclaimed' | 'same-station' | 'bad-escape' | 'too-long';

export type KissEvent =
  | { type: 'disconnected'; error: ModemError }
  | { type: 'reconnected' }
  | { type: 'discard'; reason: KissDiscardReason };

/** Bytes are those of whole frames, as they count towards the MTU. */
export interface KissStats {
  /** Whether the modem is there now. */
  connected: boolean;
  disconnects: number;
  /** What the modem has been given. */
  framesSent: number;
  bytesSent: number;
  /** What was for an open port. */
  framesReceived: number;
  bytesReceived: number;
  /** Frames that were `foreign`, `unclaimed` or `same-station`. */
  framesIgnored: number;
  /** Runs of bytes that were no frame. Many of them point to a wrong `baudRate`. */
  lineErrors: number;
  /** Packets that wait for room in the modem. */
  queuedPackets: number;
  /** Milliseconds that the modem is reckoned to need for what it has been given. */
  backlog: number;
}

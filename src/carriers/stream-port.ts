import type { Duplex } from 'node:stream';
import type { Observable } from 'rxjs';
import type { Address } from '../../operators/core/datagram.js';
import type { Warning } from '../../operators/core/warning.js';

export interface StreamPortOptions {
  mtu: number;
  tos: number;
  /** In order of preference. */
  congestionAlgorithms: readonly string[];
  /** Bit/s of IP packets. The socket paces its own writes, so this matters only to a carrier that retransmits. */
  rate?: number;
  /** Milliseconds of silence before the peer is probed. Without it, an idle connection sends nothing. */
  keepAlive?: number;
  /** Milliseconds without an answer after which the connection fails with ETIMEDOUT. */
  peerTimeout?: number;
  /** Sends a small write at once, where Nagle's algorithm would wait to fill a segment. */
  noDelay?: boolean;
  /** Hears of each setting that could not be applied, while opening or later. */
  warn: (warning: Warning) => void;
  /** Aborts the opening only, with an `AbortError`. */
  signal?: AbortSignal;
}

/** What the transport knows of a connection. */
export interface TransportInfo {
  congestionAlgorithm: string;
  /** Smoothed, in milliseconds. */
  roundTripTime: number;
  packetsSent: number;
  /** Packets that the peer has acknowledged, in order or not. */
  packetsDelivered?: number;
  packetsReceived: number;
  /** Those that held data, in order or not. */
  dataPacketsReceived?: number;
  retransmissions: number;
  /** IP bytes, retransmissions included. An estimate: it leaves out the options of the handshake and of SACK. */
  wireBytesSent?: number;
  /** IP bytes, without the data of duplicates. */
  wireBytesReceived?: number;
}

/** One TCP connection. */
export interface StreamPort {
  /**
   * Allows half-open connections, and has back-pressure both ways. It keeps no hold on a chunk once the write has
   * called back. `destroy()` still delivers what the OS has.
   */
  readonly duplex: Duplex;
  readonly address: Address;
  readonly remoteAddress: Address;
  /** Reading it gives what the kernel really uses. */
  tos: number;
  /** Destroys the duplex, drops what is unsent and gives the peer ECONNRESET. May be called twice. */
  reset(): void;
  /** Bytes that the OS has taken and the peer has not acknowledged. */
  unacknowledged?(): number;
  /** Gives the OS what it takes without waiting, and says how much. Only while the duplex has nothing queued. */
  tryWrite?(data: Buffer): number;
  /**
   * Asked when the duplex ends: the error, if the connection was really reset. libuv takes a reset that comes right
   * behind data for the end of the stream, which would make a cut transfer look whole.
   */
  errorBehindEnd?(): Error | undefined;
  /** @internal Changes the `peerTimeout` of a port that has one. Its probes go as often as before. */
  setPeerTimeout?(milliseconds: number): void;
  info?(): TransportInfo | undefined;
}

export interface StreamListener {
  readonly address: Address;
  /** Hot, and completes on close. The first comes no sooner than the turn of the event loop after `listen` resolves. */
  readonly connections$: Observable<StreamPort>;
  /** The TOS of connections accepted from now on. */
  tos: number;
  /** While held, new connections wait in the OS. */
  hold?(held: boolean): void;
  /** Stops accepting. Connections already accepted stay open. */
  close(): Promise<void>;
}

/** A local address that is bound, and neither listening nor connected. */
export interface StreamReservation {
  readonly address: Address;
  close(): Promise<void>;
}

/** Addresses are IP literals. `'::'` listens on both families, and IPv4 peers then appear in their plain form. */
export interface StreamCarrier {
  connect(address: Address, options: StreamPortOptions & { bind?: Address }): Promise<StreamPort>;
  listen(address: Address, options: StreamPortOptions & { backlog?: number }): Promise<StreamListener>;
  reserve?(address: Address): Promise<StreamReservation>;
}

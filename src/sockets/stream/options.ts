import { checkDuration, refuse } from '../../../operators/core/checks.js';
import type { Address } from '../../../operators/core/datagram.js';
import type { IpFamily } from '../../../operators/core/ip.js';
import type { Warning } from '../../../operators/core/warning.js';
import type { FullCarrier } from '../../carriers/carrier.js';
import type { StreamPortOptions } from '../../carriers/stream-port.js';
import { MIN_SEGMENT_SIZE, tcpOverhead } from '../../carriers/tcp.js';
import { resolveKeys, type KeyOptions } from '../../security/credentials.js';
import type { TlsTiming } from '../../security/tls-connection.js';
import type { SocketOptions } from '../shared/options.js';
import { setUp } from '../shared/setup.js';
import { COMMON_OPTIONS, strayOptions, type OptionNames } from '../shared/stray-options.js';
import { RateLimit } from './rate-limit.js';

export interface StreamOptions extends SocketOptions, KeyOptions {
  /** In order of preference. The first that the kernel allows is used. */
  congestionAlgorithms?: readonly string[];
  /**
   * Milliseconds without an answer from the peer after which the connection fails with ETIMEDOUT, idle or not. A peer
   * that takes none of our data for this long counts as gone too. By default an idle connection lasts for ever.
   */
  peerTimeout?: number;
  /** Milliseconds of silence before the peer is probed. The default is a quarter of `peerTimeout`, or else never. */
  keepAlive?: number;
  /** Sends each small write at once, at the cost of more packets. The default is false. */
  noDelay?: boolean;
}

export interface StreamConnectOptions extends StreamOptions {
  /** The local address to connect from. */
  bind?: Address;
}

export interface StreamServerOptions extends StreamOptions {
  /** How many connections may wait to be accepted. The default is 511. */
  backlog?: number;
}

export const STREAM_OPTIONS: OptionNames<StreamOptions> = {
  ...COMMON_OPTIONS,
  peerTimeout: true,
  keepAlive: true,
  noDelay: true,
};
export const CONNECT_OPTIONS: OptionNames<StreamConnectOptions> = { ...STREAM_OPTIONS, bind: true };
export const LISTEN_OPTIONS: OptionNames<StreamServerOptions> = { ...STREAM_OPTIONS, backlog: true };

/** What a connection runs with. All the connections of one server share it, and so share one rate. */
export interface StreamSettings extends TlsTiming {
  carrier: FullCarrier;
  rateLimit: RateLimit | undefined;
  /** With any, connections run TLS. */
  keys: Buffer[] | undefined;
  warnings: Warning[];
  port: Omit<StreamPortOptions, 'warn' | 'signal'>;
}

/** The kernel counts keep-alive time in whole seconds. */
const MIN_KEEP_ALIVE = 1000;

export function minStreamMtu(family: IpFamily): number {
  return MIN_SEGMENT_SIZE + tcpOverhead(family);
}

export function resolveStreamSettings(options: StreamOptions, names: OptionNames<StreamOptions>): StreamSettings {
  const { carrier, settings, scheduler } = setUp(options, minStreamMtu(4));
  const { mtu, tos, congestionAlgorithms, rateCeiling: rate } = settings;
  const { peerTimeout, noDelay = false } = options;
  let { keepAlive } = options;
  if (keepAlive !== undefined) checkDuration('keepAlive', keepAlive, MIN_KEEP_ALIVE);
  if (peerTimeout !== undefined) {
    checkDuration('peerTimeout', peerTimeout, (keepAlive ?? MIN_KEEP_ALIVE) + MIN_KEEP_ALIVE);
    keepAlive ??= Math.max(MIN_KEEP_ALIVE, peerTimeout / 4);
  }
  if (typeof noDelay !== 'boolean') refuse('noDelay', 'true or false', noDelay);
  const { keys, warnings } = resolveKeys('a stream', options, settings);
  return {
    carrier,
    scheduler,
    networkClock: carrier.scheduler,
    peerTimeout,
    keys,
    warnings: [...strayOptions(options, names), ...warnings],
    rateLimit: rate === undefined ? undefined : new RateLimit(rate, scheduler),
    port: { mtu, tos, congestionAlgorithms, rate, keepAlive, peerTimeout, noDelay },
  };
}

/** What the carrier needs to open a port on an address of the given family. */
export function portOptions({ port }: StreamSettings, family: IpFamily): StreamSettings['port'] {
  const least = minStreamMtu(family);
  return port.mtu < least ? refuse('mtu', `at least ${least} for TCP over IPv${family}`, port.mtu) : port;
}

import type { Duplex } from 'node:stream';
import { formatAddress } from '../../operators/core/datagram.js';
import { AbortError, TimeoutError } from '../../operators/core/errors.js';
import type { StreamPort } from '../carriers/stream-port.js';
import { watchSilence } from './handshake-silence.js';
import { TlsConnection, type TlsOptions } from './tls-connection.js';

/** What TLS 1.3 adds to each write, or to each 16 KiB of a long one. */
export const TLS_RECORD_OVERHEAD = 22;

/**
 * Runs TLS 1.3 with a pre-shared key over a connection, and resolves once the other end has proved that it has the key.
 * On failure the connection is reset.
 */
export function securePort(port: StreamPort, options: TlsOptions): Promise<StreamPort> {
  const { signal } = options;
  return new Promise((resolve, reject) => {
    const connection = new TlsConnection(port, options, (error) => {
      stopWatching();
      signal?.removeEventListener('abort', abort);
      if (error) reject(error);
      else resolve(wrap(port, connection.duplex));
    });
    const abort = (): void => connection.fail(new AbortError(signal));
    const stopWatching = watchSilence(port, options, (silence) => {
      const problem = `did not answer the TLS handshake for ${Math.round(silence / 1000)} s: it may have no key`;
      connection.fail(new TimeoutError(`${formatAddress(port.remoteAddress)} ${problem}`));
    });
    signal?.addEventListener('abort', abort);
    if (signal?.aborted) abort();
  });
}

/** It has no `tryWrite`, which would put bytes on the wire in the clear. */
function wrap(port: StreamPort, duplex: Duplex): StreamPort {
  return {
    duplex,
    address: port.address,
    remoteAddress: port.remoteAddress,
    get tos() {
      return port.tos;
    },
    set tos(tos) {
      port.tos = tos;
    },
    reset() {
      port.reset();
      duplex.destroy();
    },
    unacknowledged: () => port.unacknowledged?.() ?? 0,
    setPeerTimeout: (milliseconds) => port.setPeerTimeout?.(milliseconds),
    info: () => port.info?.(),
  };
}

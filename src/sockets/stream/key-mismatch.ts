import { formatAddress } from '../../../operators/core/datagram.js';
import type { Warning } from '../../../operators/core/warning.js';
import type { StreamPort } from '../../carriers/stream-port.js';
import { isKeyedGreeting } from '../../security/tls-connection.js';

// What the end without a key can tell of a peer that has one.

/** The bytes are still delivered: the server may be a relay, whose ends have the key. */
export function noticeKeyedClient(port: StreamPort, warn: (warning: Warning) => void): void {
  port.duplex.once('data', (first: Buffer) => {
    if (!isKeyedGreeting(first)) return;
    const problem = 'has a key and this server has none: give both ends the same key, or neither one';
    warn({ type: 'warning', setting: 'key', message: `the client at ${formatAddress(port.remoteAddress)} ${problem}` });
  });
}

/** A server with a key answers plain text with a reset and nothing else. */
export function explainEarlyReset({ duplex }: StreamPort): void {
  const explain = (error: NodeJS.ErrnoException): void => {
    if (error.code !== 'ECONNRESET' && error.code !== 'EPIPE') return;
    error.message += ' (the server sent nothing first: if it has a key, this end needs the same one)';
  };
  duplex.once('error', explain).once('data', () => duplex.off('error', explain));
}

import { formatAddress, type Address } from '../../core/datagram.js';
import {
  MessageAbortedError,
  MessageExpiredError,
  MessageRefusedError,
  PathMtuError,
  PeerRestartedError,
  PeerUnreachableError,
  type Failure,
} from '../errors.js';
import type { RefusalPacket } from '../wire/packet.js';

export function aborted(cause: unknown): Failure {
  return (maybe) => new MessageAbortedError('the send was aborted', maybe, { cause });
}

export function expired(after: number): Failure {
  return (maybe) => new MessageExpiredError(`it expired after ${after} ms`, maybe);
}

export function unreachable(address: Address, deadline: number): Failure {
  return (maybe) =>
    new PeerUnreachableError(`${formatAddress(address)} did not answer for ${deadline / 1000} s`, maybe);
}

export function restarted(address: Address): Error {
  return new PeerRestartedError(`${formatAddress(address)} restarted before it confirmed the message`, true);
}

export function refused({ address, reason, limit }: RefusalPacket): Failure {
  const why = {
    'too-large': `takes no message over ${limit} bytes (its maxMessageSize)`,
    'no-memory': `has no room for it among ${limit} bytes of incomplete messages (its maxBufferedBytes)`,
    unreadable: 'could not read it',
  }[reason];
  return () => new MessageRefusedError(`${formatAddress(address)} ${why}`, false);
}

export function blackHole(address: Address, dropped: number, mtu: number): Failure {
  const reason =
    `packets of ${dropped} bytes never reach ${formatAddress(address)} though smaller ones do, ` +
    `so the path's MTU is probably below the configured ${mtu}: lower mtu (tmw measure finds the path's)`;
  return (maybe) => new PathMtuError(reason, maybe);
}

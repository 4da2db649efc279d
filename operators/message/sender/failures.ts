import { formatAddress, type Address } from '../../core/datagram.js';
import {
  MessageAbandonedError,
  MessageAbortedError,
  MessageExpiredError,
  MessageRefusedError,
  PathMtuError,
  PeerRestartedError,
  PeerUnreachableError,
  type DeliveryError,
  type Failure,
} from '../errors.js';
import type { RefusalPacket } from '../wire/packet.js';

type ErrorClass = new (reason: string, maybeDelivered: boolean, options?: ErrorOptions) => DeliveryError;

/** A failure that the OS's last refusal explains better, if there was one. */
export function explained(Class: ErrorClass, reason: string): Failure {
  return (maybe, cause) =>
    cause
      ? new Class(`${reason}, and this machine refused to send packets (${cause.message})`, maybe, { cause })
      : new Class(reason, maybe);
}

export const abandoned = explained(MessageAbandonedError, 'the socket closed');

export function aborted(cause: unknown): Failure {
  return (maybe) => new MessageAbortedError('the send was aborted', maybe, { cause });
}

export function expired(after: number): Failure {
  return explained(MessageExpiredError, `it expired after ${after} ms`);
}

export function unreachable(address: Address, deadline: number): Failure {
  return explained(PeerUnreachableError, `${formatAddress(address)} did not answer for ${deadline / 1000} s`);
}

export function restarted(address: Address): Error {
  return new PeerRestartedError(`${formatAddress(address)} restarted before it confirmed the message`, true);
}

export function refused({ address, reason, limit }: RefusalPacket, service: number): Failure {
  const why = {
    'too-large': `takes no message over ${limit} bytes (its maxMessageSize)`,
    'no-memory': `has no room for it among ${limit} bytes of incomplete messages (its maxBufferedBytes)`,
    unreadable: service > 0 ? 'does not run this service' : 'could not read it',
  }[reason];
  return () => new MessageRefusedError(`${formatAddress(address)} ${why}`, false);
}

export function blackHole(address: Address, dropped: number, mtu: number): Failure {
  const reason =
    `packets of ${dropped} bytes never reach ${formatAddress(address)} though smaller ones do, ` +
    `so the path's MTU is probably below the configured ${mtu}: lower mtu (tmw measure finds the path's)`;
  return explained(PathMtuError, reason);
}

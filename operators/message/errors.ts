import { MiddlewareError } from '../core/errors.js';

/** The base of every error that ends a message after `send` has taken it. */
export abstract class DeliveryError extends MiddlewareError {
  constructor(
    reason: string,
    /** False only when the peer certainly does not have the message, so that sending it again cannot repeat it. */
    readonly maybeDelivered: boolean,
    options?: ErrorOptions,
  ) {
    super(`${reason}; ${maybeDelivered ? 'the peer may have' : 'the peer does not have'} the message`, options);
  }
}

/** `expiresAfter` passed. */
export class MessageExpiredError extends DeliveryError {
  static override readonly name: string = 'MessageExpiredError';
  readonly code = 'ERR_MESSAGE_EXPIRED';
}

/** A newer message with the same `latest` key took its place. */
export class MessageReplacedError extends DeliveryError {
  static override readonly name: string = 'MessageReplacedError';
  readonly code = 'ERR_MESSAGE_REPLACED';
}

/** The message's signal aborted it. The signal's reason is the `cause`. */
export class MessageAbortedError extends DeliveryError {
  static override readonly name: string = 'MessageAbortedError';
  readonly code = 'ABORT_ERR';
  // The name by which all of Node and the web recognise an abort.
  override readonly name = 'AbortError';
}

/** The socket closed first. */
export class MessageAbandonedError extends DeliveryError {
  static override readonly name: string = 'MessageAbandonedError';
  readonly code = 'ERR_SOCKET_CLOSED';
}

/** The peer will not take it: it is over the peer's limit, the peer has no memory for it, or it cannot be read. */
export class MessageRefusedError extends DeliveryError {
  static override readonly name: string = 'MessageRefusedError';
  readonly code = 'ERR_MESSAGE_REFUSED';
}

/** Nothing came from the peer until the deadline. */
export class PeerUnreachableError extends DeliveryError {
  static override readonly name: string = 'PeerUnreachableError';
  readonly code = 'ERR_PEER_UNREACHABLE';
}

/** The peer restarted, and may have had the message before it did. */
export class PeerRestartedError extends DeliveryError {
  static override readonly name: string = 'PeerRestartedError';
  readonly code = 'ERR_PEER_RESTARTED';
}

/** Small packets arrive and large ones never do. */
export class PathMtuError extends DeliveryError {
  static override readonly name: string = 'PathMtuError';
  readonly code = 'ERR_PATH_MTU';
}

/** This machine's OS would not send a best-effort message. Its error is the `cause`, and gives the `code`. */
export class NetworkRefusedError extends DeliveryError {
  static override readonly name: string = 'NetworkRefusedError';
  readonly code: string;

  constructor(cause: Error & { code?: string }, maybeDelivered: boolean) {
    super(`this machine refused to send it (${cause.message})`, maybeDelivered, { cause });
    this.code = cause.code ?? 'ERR_NETWORK_REFUSED';
  }
}

/** One of the errors above, still to be told whether the peer may have the message, and the OS's last refusal if any. */
export type Failure = (maybeDelivered: boolean, refusal?: Error) => DeliveryError;

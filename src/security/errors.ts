import { MiddlewareError } from '../../operators/core/errors.js';
import { DeliveryError } from '../../operators/message/errors.js';

/** No listed peer is at the address, or the peer was removed from the list. */
export class UnknownPeerError extends DeliveryError {
  static override readonly name: string = 'UnknownPeerError';
  readonly code = 'ERR_UNKNOWN_PEER';
}

/** The other end of a stream did not prove that it has the key. Nothing was sent to it. */
export class AuthenticationError extends MiddlewareError {
  static override readonly name: string = 'AuthenticationError';
  readonly code = 'ERR_AUTHENTICATION';
}

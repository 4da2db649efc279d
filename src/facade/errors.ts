import { MiddlewareError } from '../../operators/core/errors.js';

/** The call would have had to wait, and the socket's timeout is 0. */
export class BlockingIOError extends MiddlewareError {
  static override readonly name: string = 'BlockingIOError';
  readonly code = 'EAGAIN';
}

/** The call does not suit the socket's state, as `recv` before `connect`. The code is the one that Python would give. */
export class SocketStateError extends MiddlewareError {
  static override readonly name: string = 'SocketStateError';
  constructor(
    readonly code: 'EINVAL' | 'EISCONN' | 'ENOTCONN',
    message: string,
  ) {
    super(message);
  }
}

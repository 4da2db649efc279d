/** The base of every error that this package raises. Errors from the OS keep their own class and code. */
export abstract class MiddlewareError extends Error {
  abstract readonly code: string;

  constructor(message: string, options?: ErrorOptions) {
    super(message, options);
    this.name = new.target.name;
  }
}

/** An argument or option is of the wrong kind or out of range. Nothing was sent. */
export class InvalidArgumentError extends MiddlewareError {
  static override readonly name: string = 'InvalidArgumentError';
  readonly code = 'ERR_INVALID_ARGUMENT';
}

/** A datagram, frame or message is larger than its limit. */
export class TooLargeError extends MiddlewareError {
  static override readonly name: string = 'TooLargeError';
  readonly code = 'EMSGSIZE';

  constructor(
    what: string,
    readonly size: number,
    readonly limit: number,
  ) {
    super(`${what} of ${size} bytes is over the limit of ${limit} bytes`);
  }
}

/** A bounded queue or table has no room. What was offered was not taken. */
export class QueueFullError extends MiddlewareError {
  static override readonly name: string = 'QueueFullError';
  readonly code = 'ENOBUFS';
}

/** A wait ran past its deadline. */
export class TimeoutError extends MiddlewareError {
  static override readonly name: string = 'TimeoutError';
  readonly code = 'ETIMEDOUT';
}

/** The socket was closed before or during the call. */
export class SocketClosedError extends MiddlewareError {
  static override readonly name: string = 'SocketClosedError';
  readonly code = 'ERR_SOCKET_CLOSED';

  constructor(message = 'the socket is closed', options?: ErrorOptions) {
    super(message, options);
  }
}

/** An `AbortSignal` ended the call. The signal's reason is the `cause`, as in Node's own APIs. */
export class AbortError extends MiddlewareError {
  static override readonly name: string = 'AbortError';
  readonly code = 'ABORT_ERR';

  constructor(signal?: AbortSignal) {
    super('the operation was aborted', { cause: signal?.reason });
  }
}

import { MiddlewareError } from '../../../operators/core/errors.js';

/**
 * A modem cannot be used. The `code` says why: the OS's, such as `ENOENT`, `EACCES`, `EBUSY` or `ECONNREFUSED`, when it
 * does not open; `ENETDOWN` while it is gone; `ERR_NO_SERIALPORT` without the package `serialport`.
 */
export class ModemError extends MiddlewareError {
  static override readonly name: string = 'ModemError';

  constructor(
    readonly code: string,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

import { MiddlewareError } from '../core/errors.js';
import { DeliveryError } from '../message/errors.js';
import type { FailedMember } from './sending/outgoing.js';

/** The member left the group, or restarted, before it confirmed the message. */
export class MemberLeftError extends DeliveryError {
  static override readonly name: string = 'MemberLeftError';
  readonly code = 'ERR_MEMBER_LEFT';
}

/** The member was so far behind that its message had to make room for new ones. */
export class MemberTooSlowError extends DeliveryError {
  static override readonly name: string = 'MemberTooSlowError';
  readonly code = 'ERR_MEMBER_TOO_SLOW';
}

/** No member confirmed a message that was sent with `requireDelivery`. */
export class NobodyReachedError extends MiddlewareError {
  static override readonly name: string = 'NobodyReachedError';
  readonly code = 'ERR_NOBODY_REACHED';

  constructor(
    message: string,
    /** Empty if the group had no other member. */
    readonly failed: FailedMember[],
    /** False only when nobody has the message. By multicast a silent member always may. */
    readonly maybeDelivered: boolean,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

/** A silent member tried to send. */
export class RadioSilenceError extends MiddlewareError {
  static override readonly name: string = 'RadioSilenceError';
  readonly code = 'ERR_RADIO_SILENCE';
}

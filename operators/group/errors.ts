import { MiddlewareError } from '../core/errors.js';
import { DeliveryError } from '../message/errors.js';

/** The member left the group, or restarted, before it confirmed the message. */
export class MemberLeftError extends DeliveryError {
  readonly code = 'ERR_MEMBER_LEFT';
}

/** The member was so far behind that its message had to make room for new ones. */
export class MemberTooSlowError extends DeliveryError {
  readonly code = 'ERR_MEMBER_TOO_SLOW';
}

/** A silent member tried to send. */
export class RadioSilenceError extends MiddlewareError {
  readonly code = 'ERR_RADIO_SILENCE';
}

import {
  MessageExpiredError,
  MessageRefusedError,
  MessageReplacedError,
  PeerUnreachableError,
  type Failure,
} from '../message/errors.js';
import { explained } from '../message/sender/failures.js';
import { MemberLeftError, MemberTooSlowError } from './errors.js';

export const replaced: Failure = (maybe) => new MessageReplacedError('a newer message took its place', maybe);
export const left: Failure = (maybe) => new MemberLeftError('the member left the group', maybe);
export const tooSlow: Failure = (maybe) =>
  new MemberTooSlowError('the member fell a whole queue behind the others', maybe);
export const refused: Failure = () =>
  new MessageRefusedError('the message is over the limit of the member, or unreadable', false);

export const expired = explained(MessageExpiredError, 'the message expired');
export const lost = explained(PeerUnreachableError, 'the member stopped answering');
export const stalled = explained(PeerUnreachableError, 'the member took nothing until the deadline');

/** @param absence What its socket has answered since. */
export function elsewhere(absence: string): Failure {
  return (maybe) => new MemberLeftError(`the member left the group, and ${absence}`, maybe);
}

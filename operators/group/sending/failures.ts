import {
  MessageExpiredError,
  MessageRefusedError,
  MessageReplacedError,
  PeerUnreachableError,
  type Failure,
} from '../../message/errors.js';
import { MemberLeftError, MemberTooSlowError } from '../errors.js';

export const replaced: Failure = (maybe) => new MessageReplacedError('a newer message took its place', maybe);
export const left: Failure = (maybe) => new MemberLeftError('the member left the group', maybe);
export const tooSlow: Failure = (maybe) =>
  new MemberTooSlowError('the member fell a whole queue behind the others', maybe);
export const refused: Failure = () =>
  new MessageRefusedError('the message is over the limit of the member, or unreadable', false);

export const expired = naming(MessageExpiredError, 'the message expired');
export const lost = naming(PeerUnreachableError, 'the member stopped answering');
export const stalled = naming(PeerUnreachableError, 'the member took nothing until the deadline');

/** @param absence What its socket has answered since. */
export function elsewhere(absence: string): Failure {
  return (maybe) => new MemberLeftError(`the member left the group, and ${absence}`, maybe);
}

/** A failure that names the OS's last refusal, if there was one. */
function naming(Class: typeof MessageExpiredError | typeof PeerUnreachableError, reason: string): Failure {
  return (maybe, cause) =>
    new Class(
      cause ? `${reason}, as this machine refused packets (${cause.message})` : reason,
      maybe,
      cause && { cause },
    );
}

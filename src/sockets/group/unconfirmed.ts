import { formatAddress } from '../../../operators/core/datagram.js';
import type { GroupContext } from '../../../operators/group/context.js';
import { NobodyReachedError } from '../../../operators/group/errors.js';
import type { FailedMember } from '../../../operators/group/sending/outgoing.js';

/** Causes that one message names. */
const MAX_CAUSES = 3;
/** The sender's own doing, of which it needs no warning. */
const OWN_DOING = new Set(['ERR_MESSAGE_EXPIRED', 'ERR_MESSAGE_REPLACED', 'ERR_SOCKET_CLOSED']);

/** Says why no member confirmed a message, as far as that is known. */
export function nobodyReached(context: GroupContext, failed: FailedMember[]): NobodyReachedError {
  const { name, hasMulticast, absences } = context;
  const group = `the group ${JSON.stringify(name)}`;
  const causes = [
    ...failed.map(({ address, error }) => ({ message: `${formatAddress(address)}: ${error.message}`, error })),
    ...(failed.length === 0 ? absences.all : []),
  ];
  const named = causes.slice(0, MAX_CAUSES).map(({ message }) => message);
  if (causes.length > MAX_CAUSES) named.push(`${causes.length - MAX_CAUSES} more`);
  const problem =
    failed.length > 0
      ? `no member of ${group} confirmed the message`
      : `${group} has no other member, so ${hasMulticast ? 'only a silent one can have' : 'nobody has'} the message`;
  const maybeDelivered = hasMulticast || failed.some(({ error }) => error.maybeDelivered);
  const cause = causes.find(({ error }) => error)?.error;
  const message = named.length > 0 ? `${problem}: ${named.join(', and ')}` : problem;
  return new NobodyReachedError(message, failed, maybeDelivered, cause && { cause });
}

export function deservesWarning(failed: readonly FailedMember[]): boolean {
  return failed.length === 0 || failed.some(({ error }) => !OWN_DOING.has(error.code));
}

import type { Address } from '../../../operators/core/datagram.js';
import type { GroupContext } from '../../../operators/group/context.js';
import type { Membership } from '../../../operators/group/membership/membership.js';
import type { ServiceHost } from '../shared/service.js';

/** Milliseconds between lookups of a name that was not found. */
const FIRST_RETRY = 10_000;
const LONGEST_RETRY = 300_000;

export function isName([host]: Address, { rules }: ServiceHost): boolean {
  return rules.destination(host) === undefined;
}

/** Resolves as soon as one of these is found. If none is, it rejects as the first did. */
export async function findAny(names: readonly Address[], host: ServiceHost): Promise<void> {
  await Promise.any(names.map((name) => host.resolve(name))).catch(({ errors }: AggregateError) => {
    throw errors[0];
  });
}

/** Looks a member's name up until it is found, while the group goes on without it. */
export function seekByName(name: Address, host: ServiceHost, context: GroupContext, membership: Membership): void {
  const { timers, absences } = context;
  let wait = FIRST_RETRY;
  const lookUp = async (): Promise<void> => {
    try {
      membership.addContact(await host.resolve(name));
      absences.forget(name);
    } catch (error) {
      absences.note(name, 'lookup-failed', error as Error);
      retry.set(timers.now() + wait);
      wait = Math.min(2 * wait, LONGEST_RETRY);
    }
  };
  const retry = timers.create(() => void lookUp());
  membership.expected++;
  void lookUp().then(() => membership.expected--);
}

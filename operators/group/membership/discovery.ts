import type { GroupContext } from '../context.js';
import type { Greeter } from './greeter.js';
import type { Reconciler } from './reconciler.js';

const CALLS = 3;
/** How long an answer to a call may take on a link of unknown delay. It covers two hops by satellite. */
const LONGEST_ANSWER = 2500;
const LONGEST_DISCOVERY = 120_000;
/** A greeting, a list, more greetings and their handshakes must fit into the search, however long the link's delay. */
const LONGEST_ROUND_TRIPS = 12;
/** On a radio, the greetings of some dozens. */
const LONGEST_SLOTS = 500;

export interface DiscoveryHooks {
  /** Those who are there have had time to answer once, but for any whose names are still being looked up. */
  found(namesPending: boolean): void;
  /** Nobody is missing, or those who are have been asked often enough. It never comes before `found`. */
  settled(): void;
}

interface Seeker {
  readonly greeter: Greeter;
  readonly reconciler: Reconciler;
  /** Addresses that are still being looked up. */
  readonly expected: number;
  announce(type: 'call'): void;
}

/** Follows a newcomer's search for the group, in two steps, so that a dead member does not hold up its first message. */
export function discover(context: GroupContext, seeker: Seeker, hooks: DiscoveryHooks): void {
  const { timers, tempo, roster, hasMulticast, signer } = context;
  const { greeter, reconciler } = seeker;
  const startedAt = timers.now();
  let [calls, calledAt] = [0, startedAt];
  let [size, changedAt] = [0, startedAt];
  let found = false;
  let hadNames = false;

  const caller = timers.create((now) => {
    seeker.announce('call');
    calledAt = now;
    if (++calls < CALLS) caller.set(now + tempo.jitter(Math.max(400 * calls, tempo.answerTime(roster.size + 4))));
  });

  /** Whether each address that we know of has answered, or has let more than so many tries pass. */
  const greeted = (tries: number): boolean => {
    const listed = reconciler.informed || (hasMulticast && size > 0 && !signer);
    return listed ? !greeter.awaits(tries) : size === 0 && !greeter.awaits(3);
  };
  const isFound = (now: number): boolean =>
    greeted(1) && (!hasMulticast || (calls > 1 && now - changedAt >= tempo.answerTime(size + 4)));
  const isSettled = (now: number): boolean => {
    if (roster.ring.some(({ digest }) => digest === roster.digest)) return true;
    const quiet = now - Math.max(calledAt, changedAt) >= Math.max(LONGEST_ANSWER, tempo.answerTime(size + 4));
    return greeted(3) && (!hasMulticast || (calls === CALLS && quiet));
  };

  const watcher = timers.create((now) => {
    if (roster.size !== size) [size, changedAt] = [roster.size, now];
    hadNames ||= seeker.expected > 0;
    const inTime =
      now - startedAt <=
      Math.max(
        LONGEST_DISCOVERY,
        LONGEST_ROUND_TRIPS * tempo.leastRoundTrip,
        tempo.isRadio ? tempo.airTime(LONGEST_SLOTS) : 0,
      );
    const naming = inTime && (seeker.expected > 0 || (hadNames && greeter.awaits(1)));
    // A name holds messages back only while there is nobody else to send to.
    const blind = size === 0 && seeker.expected > 0 && inTime;
    if (blind) changedAt = now;
    const overdue = now - changedAt > 2 * tempo.patience || !inTime;
    if (!found && (blind ? hasMulticast && calls > 1 : overdue || isFound(now))) {
      found = true;
      hooks.found(naming);
    }
    if (found && !naming && (overdue || isSettled(now))) hooks.settled();
    else watcher.set(now + Math.max(10, (now - startedAt) / 20));
  });

  if (hasMulticast) caller.set(startedAt + (tempo.knowsRate ? context.random() * tempo.spread(4) : 0));
  watcher.set(startedAt);
}

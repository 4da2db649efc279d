import { Mismatches } from '../../message/sender/mismatches.js';
import type { GroupContext } from '../context.js';
import type { Peer } from '../membership/peer.js';
import type { Outgoing } from './outgoing.js';

/** Whether our messages use the dictionary. All members get the same bytes, so one that lacks it decides for all. */
export class DictionaryUse {
  readonly #mismatches: Mismatches<Peer>;
  /** Members that have confirmed a message that needed it. What they refuse, they refuse for another reason. */
  readonly #holders = new WeakSet<Peer>();

  constructor(private readonly context: GroupContext) {
    this.#mismatches = new Mismatches(context.timers);
  }

  suits({ body, assured }: Outgoing): boolean {
    return body!.gainsByDictionary && [...this.context.roster].every((peer) => this.#mismatches.allows(peer, assured));
  }

  confirmed(peer: Peer, message: Outgoing): void {
    if (!message.usesDictionary) return;
    this.#holders.add(peer);
    this.#mismatches.forget(peer);
  }

  /** A member has refused a message that needs the dictionary. Returns whether that is taken to be why. */
  refused(peer: Peer): boolean {
    if (this.#holders.has(peer)) return false;
    if (this.#mismatches.note(peer))
      this.context.mismatches$.next({ type: 'dictionary-mismatch', ...peer.member, direction: 'sending' });
    return true;
  }
}

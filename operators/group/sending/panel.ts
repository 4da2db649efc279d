import type { Peer } from '../membership/peer.js';
import type { Roster } from '../membership/roster.js';
import { Path } from './echo-path.js';

const SIZE = 3;

/** The members that echo marks: those that have answered best. They stay the same while they answer. */
export class Panel {
  readonly #paths = new WeakMap<Peer, Path>();

  constructor(private readonly roster: Roster) {}

  pathOf(peer: Peer): Path {
    if (!this.#paths.has(peer)) this.#paths.set(peer, new Path());
    return this.#paths.get(peer)!;
  }

  members(now: number): Peer[] {
    const absence = (peer: Peer): number => {
      const path = this.pathOf(peer);
      return Math.floor(path.missed / 4) + Number(path.isSilent(now));
    };
    const listeners = this.roster.ring.filter((peer) => peer.onMulticast(now));
    return listeners.sort((a, b) => absence(a) - absence(b)).slice(0, SIZE);
  }

  /** Returns how many of them can be expected to answer. One that has fallen silent is asked, and not waited for. */
  ask(members: readonly Peer[], now: number): number {
    const paths = members.map((peer) => this.pathOf(peer));
    const answering = paths.filter((path) => !path.isSilent(now)).length;
    for (const path of paths) path.ask(now);
    return Math.max(1, answering);
  }
}

import type { Alarm } from '../../core/clock.js';
import type { Address } from '../../core/datagram.js';
import { randomBelow } from '../../core/random.js';
import type { GroupContext } from '../context.js';
import type { RosterEntry } from '../wire/parcel.js';
import type { FailureDetector } from './failure-detector.js';
import type { Greeter } from './greeter.js';
import type { Peer } from './peer.js';

const LONGEST_WAIT = 600_000;
const RADIO_PERIODS = 32;
const LIST_LIFETIME = 120_000;
const NO_FINGERPRINT = Buffer.alloc(0);

/** Turns an entry of `lister`'s list into an address worth greeting from here, if there is one. */
export type Locate = (entry: RosterEntry, lister: Address) => Address | undefined;

/**
 * Fetches the list of a member whose digest differs from ours. A list is only advice: those on it are greeted, those
 * missing from it are probed, and what they answer decides.
 */
export class Reconciler {
  /** Whether some member's list has come, or has proved equal to ours. */
  informed = false;

  readonly #timer: Alarm;
  readonly #asked = new WeakSet<Peer>();
  /** Members to which our list is on its way. */
  readonly #listing = new WeakSet<Peer>();
  #differing: Peer | undefined;
  #fruitless = 0;
  #anyProven = false;

  constructor(
    private readonly context: GroupContext,
    private readonly greeter: Greeter,
    private readonly detector: FailureDetector,
    private readonly locate: Locate,
  ) {
    this.#timer = context.timers.create((now) => this.#compare(now));
    context.roster.changes$.subscribe(({ proven }) => {
      this.#fruitless = 0;
      this.#anyProven ||= proven;
      // While members keep coming, lists differ anyway.
      if (this.#differing && this.informed) this.#timer.set(context.timers.now() + this.#wait);
    });
  }

  noteDigest(peer: Peer, digest: number): void {
    const { roster, timers, random } = this.context;
    peer.digest = digest;
    if (digest === roster.digest) {
      this.informed ||= peer.proven;
      return;
    }
    // Members that share a multicast address hear of each other there, and need only what the rest know.
    const proven = peer.proven ? [peer] : this.#anyProven ? roster.ring.filter((each) => each.proven) : [];
    if (proven.length === 0) return;
    this.#differing = proven[randomBelow(random, proven.length)];
    const first = !this.informed && this.#timer.at === Infinity && peer.proven && roster.size === 1;
    this.#timer.by(timers.now() + (first ? 0 : this.#wait));
  }

  /** Answers a member that wants to compare. */
  answer(peer: Peer, digest: number): void {
    const { roster, transmitter, signer } = this.context;
    if (!peer.proven) return;
    this.noteDigest(peer, digest);
    if (digest === roster.digest) return transmitter.tell(peer, { type: 'agree', digest });
    if (this.#listing.has(peer)) return;
    this.#listing.add(peer);
    const entries = [...roster]
      .filter((each) => each !== peer)
      .map(({ id, address, publicKey }) => {
        return { id, address, fingerprint: signer && publicKey ? signer.fingerprintOf(publicKey) : NO_FINGERPRINT };
      });
    // A list that does not arrive is asked for again.
    transmitter
      .post(peer, { type: 'roster', entries }, { expiresAfter: LIST_LIFETIME })
      .catch(() => {})
      .finally(() => this.#listing.delete(peer));
  }

  takeList(lister: Peer, entries: readonly RosterEntry[]): void {
    const { roster, id, timers } = this.context;
    if (!this.#asked.delete(lister)) return;
    this.informed = true;
    for (const entry of entries) {
      const known = roster.recall(entry.id);
      if (entry.id === id || known?.state === 'left' || (known?.state === 'present' && known.proven)) continue;
      const address = this.locate(entry, lister.address);
      if (address) this.greeter.greet(address);
    }
    const listed = new Set([lister.id, ...entries.map((entry) => entry.id)]);
    for (const peer of roster) {
      if (!listed.has(peer.id) && timers.now() - peer.heardAt > peer.period) this.detector.doubt(peer);
    }
  }

  /** Long enough for a join to finish, which ends most differences by itself. */
  get #wait(): number {
    const { roster, tempo } = this.context;
    const base = 700 + 2 * tempo.roundTrip + Math.max(10 * roster.size, tempo.airTime(8 * roster.size));
    // Stations that cannot hear each other keep the lists apart for good, and each try costs a radio many key-ups.
    const longest = Math.max(LONGEST_WAIT, tempo.isRadio ? RADIO_PERIODS * tempo.period(roster.size + 1) : 0);
    return tempo.hasten(Math.min(longest, 1.2 * base * (tempo.isRadio ? 3 : 2) ** this.#fruitless));
  }

  #compare(now: number): void {
    const { roster, transmitter } = this.context;
    const peer = this.#differing;
    // The one that we ask in place of an unproven member may have died unseen by the rest, and be the difference.
    if (peer?.state === 'present' && peer.isLongUnheard(now)) this.detector.doubt(peer);
    if (peer?.state !== 'present' || peer.digest === roster.digest) {
      this.#differing = undefined;
      this.#fruitless = 0;
      return;
    }
    if (!this.informed || !this.greeter.awaits(1)) {
      this.#asked.add(peer);
      transmitter.tell(peer, { type: 'compare', digest: roster.digest });
    }
    this.#timer.set(now + this.#wait);
    this.#fruitless++;
  }
}

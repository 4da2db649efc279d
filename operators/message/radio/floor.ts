import type { SchedulerLike } from 'rxjs';
import { Alarm } from '../../core/clock.js';
import { rankOf } from '../message.js';
import type { Rank } from '../send-gate.js';

/** A wish for the channel: ours, to send to one peer, or a guest's, to send to us. */
export interface Claim {
  readonly isOwn: boolean;
  readonly rank: Rank;
  /** 0 if the other end is known to be there, 1 if not, and one more for each answer that it has missed. */
  readonly doubt: number;
  /** Called from a timer, once it has the floor. */
  granted(): void;
  /** Takes the turn back from a guest that has not begun it. Returns whether it could. */
  postpone?(): boolean;
}

/** From this doubt on, a peer is probably gone. */
const LONG_SILENT = 3;
const URGENT = rankOf('urgent');

/**
 * Who has the channel, as far as this station can tell and decide. Claims take turns within their priority. Only our
 * own urgent data does not wait for a guest: the radio's carrier sense slips it into the guest's next gap.
 *
 * The line holds at most one claim for each peer and each flow, and their tables bound it.
 */
export class Floor {
  guest: Claim | undefined;
  #own: Claim | undefined;
  readonly #line = new Set<Claim>();
  readonly #unaware = new Set<Claim>();
  readonly #alarm: Alarm;
  /** The last call that drew no answer. Others that are long silent wait until `restUntil`. */
  #waste: { by: Claim; restUntil: number; isLatest: boolean } | undefined;

  constructor(private readonly scheduler: SchedulerLike) {
    this.#alarm = new Alarm(scheduler, () => this.#announce());
  }

  /** Whether anybody waits who is not long silent. */
  get isWanted(): boolean {
    return this.#any(({ doubt }) => doubt < LONG_SILENT);
  }

  holds(claim: Claim): boolean {
    return claim === this.#own || claim === this.guest;
  }

  /** How many turns come before the claim's as things stand, or `undefined` if it is not in the line. */
  turnsBefore(claim: Claim): number | undefined {
    if (!this.#line.has(claim)) return undefined;
    let [turns, isBehind] = [1, false];
    for (const other of this.#line) {
      if (other === claim) isBehind = true;
      else if (other.rank < claim.rank || (other.rank === claim.rank && !isBehind)) turns++;
    }
    return turns;
  }

  /** Whether more urgent data of our own waits, for a peer that may be there. */
  isOutranked({ rank }: Claim): boolean {
    return this.#any((other) => other.isOwn && other.rank < rank && other.doubt < LONG_SILENT && this.#mayGo(other));
  }

  /** Keeps the floor or the place in the line, or else takes the last place. Returns whether it has the floor. */
  ask(claim: Claim): boolean {
    if (this.holds(claim)) return true;
    this.#line.add(claim);
    this.#choose();
    return this.holds(claim);
  }

  /** Ends its turn, and asks for another. */
  pass(claim: Claim): void {
    if (this.holds(claim)) this.#vacate(claim);
    this.ask(claim);
  }

  /** A guest is on the air while no other has the floor. */
  seize(claim: Claim): void {
    this.#line.delete(claim);
    this.guest = claim;
  }

  /** Our peer offers us a turn. A guest that has not begun its own may be that peer, and each would wait for the other. */
  insist(claim: Claim): void {
    const { guest } = this;
    if (this.#own || (guest && !guest.postpone?.())) return;
    if (guest) {
      this.#vacate(guest);
      this.#line.add(guest);
    }
    this.#line.delete(claim);
    this.#own = claim;
  }

  leave(claim: Claim): void {
    if (!this.holds(claim) && !this.#line.has(claim)) return;
    this.#vacate(claim);
    this.#choose();
  }

  /** Its call drew no answer. Calls to the long silent then rest for so many milliseconds, or they would fill the channel. */
  wasted(claim: Claim, rest: number): void {
    this.#waste = { by: claim, restUntil: this.scheduler.now() + rest, isLatest: true };
    this.leave(claim);
  }

  #vacate(claim: Claim): void {
    this.#line.delete(claim);
    this.#unaware.delete(claim);
    if (claim === this.#own) this.#own = undefined;
    if (claim === this.guest) this.guest = undefined;
  }

  #choose(): void {
    const next = this.#own ? undefined : this.#best();
    if (next) {
      this.#line.delete(next);
      this.#unaware.add(next);
      if (next.isOwn) this.#own = next;
      else this.guest = next;
      if (this.#waste) this.#waste.isLatest = false;
    }
    const now = this.scheduler.now();
    const restUntil = this.#line.size > 0 ? (this.#waste?.restUntil ?? now) : now;
    this.#alarm.set(this.#unaware.size > 0 ? now : restUntil > now ? restUntil : Infinity);
  }

  /** The first of the best rank. After a wasted turn, the likeliest of them to answer. */
  #best(): Claim | undefined {
    let best: Claim | undefined;
    for (const claim of this.#line) {
      if (!this.#mayGo(claim)) continue;
      const lead = best ? best.rank - claim.rank || (this.#waste?.isLatest ? best.doubt - claim.doubt : 0) : 1;
      if (lead > 0) best = claim;
    }
    return best;
  }

  #mayGo(claim: Claim): boolean {
    const waste = this.#waste;
    const isResting = waste && claim.doubt >= LONG_SILENT && this.scheduler.now() < waste.restUntil;
    // One alone keeps its own distance.
    if (isResting && (claim !== waste.by || this.#any((other) => other !== claim && other.doubt >= LONG_SILENT)))
      return false;
    return !this.guest || (claim.isOwn && claim.rank <= URGENT);
  }

  #any(test: (claim: Claim) => boolean): boolean {
    for (const claim of this.#line) if (test(claim)) return true;
    return false;
  }

  #announce(): void {
    for (const claim of this.#unaware) {
      this.#unaware.delete(claim);
      claim.granted();
    }
    this.#choose();
  }
}

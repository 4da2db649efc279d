import type { Allowance } from './allowance.js';
import type { Call } from './calls.js';
import type { HandshakePace } from './handshake-pace.js';

/** After this many tries a peer is taken for switched off, and waits its turn behind those that may be there. */
const HOPEFUL_TRIES = 3;

export interface Rations {
  readonly pace: HandshakePace;
  readonly allowance: Allowance;
  /** Apart, so that no number of other peers can use it up. */
  readonly urgentAllowance: Allowance;
}

/**
 * The calls whose next initiation is due. The pace lets urgent ones go sooner. Of those that may go, the least tried is
 * first, and of equals the latest, so that a message does not wait behind an earlier one to hundreds of peers.
 */
export class CallQueue {
  readonly #due = new Set<Call>();

  constructor(private readonly rations: Rations) {}

  /** False if it was waiting already. */
  add(call: Call): boolean {
    return this.#due.size < this.#due.add(call).size;
  }

  /** Takes out the call whose turn it is, or says when there may be one. */
  next(now: number): Call | number {
    const { pace, allowance, urgentAllowance } = this.rations;
    if (this.#due.size === 0) return Infinity;
    let best: Call | undefined;
    let nextAt = Infinity;
    for (const call of this.#due) {
      if (now >= Math.max(call.wantedUntil, call.cuedUntil)) {
        this.#due.delete(call);
        continue;
      }
      const allowedAt = call.isFree ? now : (call.urgent ? urgentAllowance : allowance).readyAt;
      const readyAt = Math.max(pace.readyAt(call.urgent), allowedAt);
      if (readyAt > now) nextAt = Math.min(nextAt, readyAt);
      else if (!best || rankOf(call) < rankOf(best) || (rankOf(call) === rankOf(best) && call.tries < HOPEFUL_TRIES))
        best = call;
    }
    if (best) this.#due.delete(best);
    return best ?? nextAt;
  }

  /** Counts one initiation of a call that has its turn. False if it is not allowed one more. */
  spend(call: Call, now: number): boolean {
    const { pace, allowance, urgentAllowance } = this.rations;
    if (!call.isFree && !(call.urgent ? urgentAllowance : allowance).take(now)) return false;
    pace.charge(now, call.tries > 1);
    call.isFree = false;
    return true;
  }

  /** @param roundTrip Unknown if the initiation was repeated. */
  answered(call: Call, roundTrip: number | undefined, now: number): void {
    const { pace, allowance, urgentAllowance } = this.rations;
    (call.urgent ? urgentAllowance : allowance).answered();
    if (roundTrip !== undefined) pace.answered(roundTrip, now);
  }
}

/** The sweep that has come furthest goes on, since each peer that is found shortens the others'. */
function rankOf({ tries, guessed, isSweeping }: Call): number {
  return isSweeping ? 1 + 1 / (1 + guessed) : Math.min(tries, HOPEFUL_TRIES);
}

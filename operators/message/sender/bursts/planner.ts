import type { Radio } from '../../radio/radio.js';
import type { Dialogue } from '../dialogue.js';
import type { Shelf } from '../shelf.js';
import { Burst } from './burst.js';
import type { Lateness } from './lateness.js';
import type { Standing } from './standing.js';

/** A first message of up to so many turnarounds goes whole, as its own call. */
const SHORT = 2;
/** A transfer of more than so many longest transmissions asks early who else is there. */
const LONG = 2;
/**
 * A longer one still does that in its call, and saves an answer. Such a call may collide, so it is at most this share
 * of a transmission, and of what the transfer has beyond that length.
 */
const SCOUTING_CALL = { ofTransmission: 2 / 3, ofExcess: 1 / 2 };

/** Chooses the kind and the length of each burst to one peer. */
export class Planner {
  /** The last that asked for an answer. */
  last: Burst | undefined;

  constructor(
    private readonly peer: Dialogue,
    private readonly radio: Radio,
    private readonly standing: Standing,
    private readonly lateness: Lateness,
  ) {}

  /** Without a shelf, it is a lone request. */
  plan(shelf: Shelf | undefined): Burst {
    const { now, contact, oneWay, outbox } = this.peer;
    // The first request after a turn's lost end is still part of that turn.
    if (!shelf) return new Burst(this.radio, !this.last?.isTurn || contact.probes !== 1, 0, now);
    const { timing } = this.radio;
    const excess = timing.airTime(outbox.queuedBytes) - LONG * timing.longest;
    const isGranted = contact.probes === 0 && now < this.standing.grantedUntil;
    return isGranted || (oneWay && !shelf.assured) ? this.#turn(excess) : this.#call(shelf, excess);
  }

  #turn(excess: number): Burst {
    const { now, context } = this.peer;
    const { budget, isPunctual, mayBeOwnDoing } = this.lateness;
    const mayHaveCompany = !isPunctual && !mayBeOwnDoing && !this.radio.overheard;
    const scouts = (excess > 0 && !this.last?.isTurn) || mayHaveCompany || this.standing.suspects(now);
    const style = scouts ? 'scouting' : isPunctual ? 'usual' : 'late';
    return new Burst(this.radio, false, Math.min(budget, context.deadline / 2), now, style);
  }

  #call(shelf: Shelf, excess: number): Burst {
    const { now, contact, session, context } = this.peer;
    const { radio } = this;
    const { timing } = radio;
    const isAtEase = contact.probes === 0 && (session.token === undefined || this.standing.told === 'alone');
    const { ofTransmission, ofExcess } = SCOUTING_CALL;
    const scouting = Math.min(ofTransmission * timing.longest, ofExcess * excess, timing.queue, context.deadline / 2);
    if (isAtEase && timing.rateIsTold && scouting > timing.longest / 2)
      return new Burst(radio, true, scouting, now, 'scouting');
    const short = SHORT * timing.turnaround;
    const isTalk = contact.probes === 0 && radio.hasCompany(now);
    const needsNoCall = isAtEase || isTalk || shelf.priority === 'urgent' || !shelf.assured;
    const isShort = needsNoCall && timing.airTime(shelf.nextMessage()?.size ?? 0) < short;
    return new Burst(radio, true, isShort ? short + timing.packet : 0, now);
  }
}

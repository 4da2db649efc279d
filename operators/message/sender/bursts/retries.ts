import { SLOT, type Timing } from '../../radio/timing.js';
import type { Dialogue } from '../dialogue.js';
import type { Burst } from './burst.js';
import type { Question } from './questions.js';
import type { Standing } from './standing.js';

/** The first repeat of a call is spread over so many calls' lengths, and each later one over a multiple of that. */
const FIRST_SPREAD = 2;
const GROWTH = 3;
/** The spread stops growing at so many turnarounds, and then follows a long silence up to so many longest transmissions. */
const USUAL_LIMIT = 10;
const SHARE_OF_SILENCE = 1 / 8;
const LAST_LIMIT = 4;
/** Urgent data keeps the spread that follows this many calls, until its peer is unreachable. */
const URGENT_CALLS = 2;
/** A peer is unreachable after so many missed answers, over so many longest transmissions: others may have had the channel. */
const UNREACHABLE = { answers: 4, transmissions: 3 };

/** When a peer that has not answered is asked again, and how long it has been silent. */
export class Retries {
  /** Calls since the last answer. */
  #calls = 0;
  /** How long the peer had been silent when we began to wait for the floor. */
  #silence: number | undefined;

  constructor(
    private readonly peer: Dialogue,
    private readonly timing: Timing,
    private readonly standing: Standing,
  ) {}

  asked(burst: Burst): void {
    if (!burst.isTurn) this.#calls++;
    if (this.#mustBeAnswered(burst)) this.peer.contact.asked(this.peer.now);
  }

  answered(): void {
    this.#calls = 0;
  }

  missed({ burst, askedAt }: Question): void {
    const { peer } = this;
    const { now, contact, session, context } = peer;
    const awaited = this.#mustBeAnswered(burst);
    if (!awaited || contact.probes > 0) {
      [peer.oneWay, peer.answers] = [true, false];
      session.ledger.writeOffBestEffort();
    }
    if (!awaited) return;
    // An answer to something earlier may have come meanwhile.
    contact.asked(Math.max(askedAt, peer.heardAt));
    peer.backoff.missedProbe();
    const silence = now - contact.waitingSince;
    const isLong = silence >= UNREACHABLE.transmissions * this.timing.longest;
    // In company, it is likely that the answer alone was lost, and that another's turn has begun.
    const isInLine = contact.probes > 0 && session.token !== undefined && this.standing.told !== 'alone';
    const calls = isInLine ? Infinity : Math.max(this.#calls, contact.probes);
    const isPressing = session.ledger.mostUrgent() === 'urgent' && !isLong;
    contact.retryAt =
      now + context.random() * this.#spread(isPressing ? Math.min(calls, URGENT_CALLS) : calls, silence);
    if (++contact.probes >= UNREACHABLE.answers && isLong && contact.lose()) peer.report('unreachable');
  }

  /** A peer that has hardly been asked is not silent while we serve others, so its deadline stands still. */
  wantsFloor(hasIt: boolean): void {
    const { now, contact } = this.peer;
    if (contact.probes === 0) this.#silence = undefined;
    else if (hasIt) {
      if (this.#silence !== undefined) contact.asked(now - this.#silence);
      this.#silence = undefined;
    } else if (contact.probes < UNREACHABLE.answers - 1) {
      this.#silence ??= now - contact.waitingSince;
      contact.waitingSince = Infinity;
    }
  }

  #mustBeAnswered(burst: Burst): boolean {
    return this.peer.outbox.awaitsPeer || (this.peer.context.keepAlive !== undefined && burst.bytes === 0);
  }

  /**
   * Over how many milliseconds the next try is spread. A call may have met another, or a burst that it cannot hear and has
   * damaged. With no calls, it is the end of our own turn that went missing.
   */
  #spread(calls: number, silence: number): number {
    const { call, turnaround, longest } = this.timing;
    if (calls === 0) return SLOT;
    const limit = Math.min(Math.max(USUAL_LIMIT * turnaround, SHARE_OF_SILENCE * silence), LAST_LIMIT * longest);
    return Math.min(FIRST_SPREAD * call * GROWTH ** (calls - 1), limit);
  }
}

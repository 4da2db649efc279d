import type { SchedulerLike } from 'rxjs';
import { Alarm } from '../../../core/clock.js';
import type { Claim } from '../../radio/floor.js';
import type { Radio } from '../../radio/radio.js';
import { ACCESS } from '../../radio/timing.js';
import { CONTROL_RANK } from '../../send-gate.js';

/** A pause waits out a caller's timeout, and so many calls' lengths: for its first repeat, or for later ones. */
const CALLS = { afterCall: 3, afterRepeat: 7, afterDamage: 9 };
/** Chance makes a gap of two packets now and then. A second within so many longest transmissions is a sign. */
const DAMAGE_MEMORY = 2;
/** The most turns whose signs are passed over, after pauses in which nobody called. */
const MAX_SKIPPED = 7;

/**
 * A turn that a receiver gives to nobody. A station that cannot hear the one on the air calls into its burst, and both
 * lose packets. It gets through only in a silence, so one is left when there are signs of it.
 */
export class ListeningPause implements Claim {
  readonly isOwn = false;
  readonly rank = CONTROL_RANK;
  readonly doubt = 0;

  /** How many calls' lengths the next pause lasts, or 0 if none is due. */
  #calls = 0;
  /** The guest whose turn it follows. */
  #after: Claim | undefined;
  #damagedAt = -Infinity;
  #hasCaught = false;
  /** The last pause brought a caller too, so there may be many. */
  #hadCaught = false;
  /** Turns to pass over now, and after the next pause that brings nobody. A fading channel gives signs for ever. */
  #skipped = 0;
  #penalty = 0;
  readonly #alarm: Alarm;

  constructor(
    private readonly radio: Radio,
    private readonly scheduler: SchedulerLike,
  ) {
    this.#alarm = new Alarm(scheduler, () => this.#end());
  }

  get isDue(): boolean {
    return this.#calls > 0;
  }

  /** So many of a lone newcomer's first packets were lost, as when another called at the same moment. */
  callLost(packets: number): void {
    if (packets > 0) this.#suspect(packets > 1 ? CALLS.afterRepeat : CALLS.afterCall);
  }

  /**
   * So many packets in a row were lost in mid-burst. Chance takes one, a fade many, and a call about a key-up's worth.
   * Returns whether a pause is due for it.
   */
  burstLost(packets: number): boolean {
    const { keyUp, packet, longest } = this.radio.timing;
    const now = this.scheduler.now();
    if (packets < 2 || packets > 2 * (keyUp / packet + 2)) return false;
    if (this.#hadCaught || now - this.#damagedAt < DAMAGE_MEMORY * longest) this.#suspect(CALLS.afterDamage);
    this.#damagedAt = now;
    return this.isDue;
  }

  /** A guest's turn is ending. The pause comes next, if one is due. */
  follow(guest: Claim): void {
    if (this.#skipped > 0) this.#skipped--;
    if (!this.isDue || this.radio.floor.holds(this)) return;
    this.#after = guest;
    this.radio.floor.ask(this);
  }

  granted(): void {
    const { answer, call } = this.radio.timing;
    this.#alarm.set(this.scheduler.now() + answer + ACCESS + this.#calls * call);
  }

  /** A guest has been heard to the end of a call or burst. */
  heard(guest: Claim): void {
    if (!this.radio.floor.holds(this) || guest === this.#after) return;
    this.#hasCaught = true;
    if (this.#hadCaught) this.granted();
    else this.#end();
  }

  stop(): void {
    this.#alarm.cancel();
    this.radio.floor.leave(this);
  }

  #suspect(calls: number): void {
    if (this.#skipped === 0) this.#calls = Math.max(this.#calls, calls);
  }

  #end(): void {
    this.#skipped = this.#hasCaught ? 0 : this.#penalty;
    this.#penalty = this.#hasCaught ? 0 : Math.min(2 * this.#penalty + 1, MAX_SKIPPED);
    [this.#hadCaught, this.#hasCaught, this.#calls] = [this.#hasCaught, false, 0];
    this.stop();
  }
}

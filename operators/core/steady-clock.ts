import type { SchedulerLike, Subscription } from 'rxjs';
import { Action, type Start, type Work } from './action.js';

/** While a timer waits, the clock is read at least this often, so a longer gap between two readings is a leap. */
const TICK = 2000;
/** What is believed of a leap. */
const LONGEST_STEP = TICK + 1000;
/** The two clocks may disagree by this many milliseconds with nobody having slept. */
const TOLERANCE = 100;

/**
 * The time that a socket has been awake for. It never goes back, and of a leap ahead it believes only a few seconds: a
 * process that was stopped asked nobody, so no peer has been silent and no round trip long. Deadlines run on this time.
 * What goes stale whoever sleeps, as a message does, runs on `lifetime`.
 */
export class SteadyClock implements SchedulerLike {
  /** Counts leaps and time asleep too. Its timers that fell due in a sleep ring before any other. */
  readonly lifetime: SchedulerLike;

  #read: number;
  #referenceRead = 0;
  #offset = 0;
  /** Milliseconds that passed and were not counted. */
  #missed = 0;
  /** Some of them are news to the lifetimes. */
  #untold = false;
  #lastCompared: { uptime: number; life: number } | undefined;
  /** For each timer that waits, the function that arms it. */
  readonly #timers = new Set<() => void>();
  #longTimers = 0;
  #tick: Subscription | undefined;
  readonly #lifetimes = new Set<() => void>();

  /**
   * @param uptime Milliseconds by a clock that runs on while the machine sleeps.
   * @param reference A clock that never goes back, if `source` may. It tells how much time a step back has hidden.
   */
  constructor(
    private readonly source: SchedulerLike,
    private readonly uptime?: () => number,
    private readonly reference?: Pick<SchedulerLike, 'now'>,
  ) {
    this.#read = source.now();
    this.#sinceLastReading();
    this.lifetime = {
      now: () => this.#life(),
      schedule: <T>(work: Work<T>, delay = 0, state?: T) =>
        new Action(this.#startLifetime, work).schedule(state, delay),
    };
  }

  now(): number {
    const read = this.source.now();
    const step = read - this.#read;
    this.#read = read;
    const passed = this.#sinceLastReading();
    if (step < 0) this.#leapt(step - Math.min(passed, LONGEST_STEP));
    else if (step > LONGEST_STEP && this.#timers.size > 0) this.#leapt(step - LONGEST_STEP);
    return read + this.#offset;
  }

  schedule<T>(work: Work<T>, delay = 0, state?: T): Subscription {
    return new Action(this.#start, work).schedule(state, delay);
  }

  /** Rings the lifetimes that ended in a sleep. Call it before acting on anything but a timer of this clock. */
  catchUp(): void {
    if (this.#lifetimes.size === 0) return;
    this.#life();
    if (!this.#untold) return;
    this.#untold = false;
    for (const review of [...this.#lifetimes]) if (this.#lifetimes.has(review)) review();
  }

  #sinceLastReading(): number {
    if (!this.reference) return 0;
    const last = this.#referenceRead;
    return (this.#referenceRead = this.reference.now()) - last;
  }

  #life(): number {
    const now = this.now();
    if (!this.uptime) return now + this.#missed;
    const uptime = this.uptime();
    const last = this.#lastCompared;
    const asleep = last ? uptime - last.uptime - (now + this.#missed - last.life) : 0;
    if (asleep > TOLERANCE) this.#miss(asleep);
    this.#lastCompared = { uptime, life: now + this.#missed };
    return now + this.#missed;
  }

  #miss(time: number): void {
    this.#missed += time;
    this.#untold = true;
  }

  readonly #start: Start = (ring, delay) => {
    const dueAt = this.now() + delay;
    const isLong = delay > TICK;
    let timer: Subscription | undefined;
    const leave = (): void => {
      if (!this.#timers.delete(arm)) return;
      timer?.unsubscribe();
      if (isLong && --this.#longTimers === 0) this.#tick?.unsubscribe();
    };
    const arm = (wait = Math.max(0, dueAt - this.#read - this.#offset)): void => {
      timer?.unsubscribe();
      const armed = (timer = this.source.schedule(() => {
        this.now();
        this.catchUp();
        // Reading the clock has armed it anew if the source leapt.
        if (timer !== armed || !this.#timers.has(arm)) return;
        leave();
        ring();
      }, wait));
    };
    this.#timers.add(arm);
    if (isLong && this.#longTimers++ === 0) this.#armTick();
    arm(delay);
    return leave;
  };

  #armTick(): void {
    this.#tick?.unsubscribe();
    this.#tick = this.source.schedule(() => {
      this.#armTick();
      this.now();
      this.catchUp();
    }, TICK);
  }

  /** The source's timers may have leapt with its clock. */
  #leapt(by: number): void {
    this.#offset -= by;
    if (by > 0) this.#miss(by);
    if (this.#longTimers > 0) this.#armTick();
    for (const arm of this.#timers) arm();
  }

  readonly #startLifetime: Start = (ring, delay) => {
    const dueAt = this.#life() + delay;
    const leave = (): void => {
      this.#lifetimes.delete(review);
      cancel();
    };
    const end = (): void => {
      leave();
      ring();
    };
    const review = (): void => {
      const left = dueAt - this.#life();
      if (left <= 0) return end();
      cancel();
      cancel = this.#start(end, left);
    };
    let cancel = this.#start(end, delay);
    this.#lifetimes.add(review);
    return leave;
  };
}

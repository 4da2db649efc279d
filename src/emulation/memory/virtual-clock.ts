import type { SchedulerLike, Subscription } from 'rxjs';
import { Action, type Start, type Work } from '../../../operators/core/action.js';
import { checkNumber, checkOptionNames } from '../../../operators/core/checks.js';
import { MiddlewareError } from '../../../operators/core/errors.js';
import { Timetable, type TimetableEntry } from '../../../operators/link/timetable.js';

export interface RunOptions {
  /** Virtual milliseconds that the task may take. The default is a day. */
  limit?: number;
  /** Real milliseconds to wait, once nothing is scheduled, before calling it a deadlock. The default is 2,000. */
  patience?: number;
}

/** A task in virtual time can never finish, or has not finished within its limit. */
export class SimulationError extends MiddlewareError {
  static override readonly name: string = 'SimulationError';
  constructor(
    readonly code: 'ERR_DEADLOCK' | 'ERR_TIME_LIMIT' | 'ERR_ALREADY_RUNNING',
    message: string,
  ) {
    super(message);
  }
}

const DAY = 86_400_000;
const EVENTS_PER_TURN = 128;
const MAX_EVENTS_PER_INSTANT = 1_000_000;

type Event = () => void;

/** A clock that jumps to the next event. It moves only during `run`. */
export class VirtualClock implements SchedulerLike {
  readonly #events = new Timetable<Event>();
  #now = 0;
  #holds = 0;
  #running = false;
  #wake: (() => void) | undefined;

  get running(): boolean {
    return this.#running;
  }

  get pending(): number {
    return this.#events.size;
  }

  now(): number {
    return this.#now;
  }

  schedule<T>(work: Work<T>, delay = 0, state?: T): Subscription {
    return new Action(this.#start, work).schedule(state, delay);
  }

  /** Cheaper than `schedule`, as it makes no Subscription. */
  at(time: number, event: Event): TimetableEntry<Event> {
    const entry = this.#events.add(time > this.#now ? time : this.#now, event);
    this.#wake?.();
    return entry;
  }

  cancel(entry: TimetableEntry<Event>): void {
    this.#events.remove(entry);
  }

  /** Stops the clock until `work` has settled. */
  async hold<T>(work: PromiseLike<T>): Promise<T> {
    this.#holds++;
    try {
      return await work;
    } finally {
      this.#holds--;
      this.#wake?.();
    }
  }

  /** Starts `task`, and fires events until it has settled. */
  async run<T>(task: () => T | PromiseLike<T>, options: RunOptions = {}): Promise<T> {
    checkOptionNames(options, ['limit', 'patience']);
    const { limit = DAY, patience = 2_000 } = options;
    const deadline = this.#now + checkNumber('limit', limit, 0, Infinity);
    checkNumber('patience', patience, 0, DAY);
    if (this.#running) throw new SimulationError('ERR_ALREADY_RUNNING', 'run() was called during another run()');
    this.#running = true;

    let settled = false;
    const result = new Promise<T>((resolve) => resolve(task()));
    const finish = (): void => {
      settled = true;
      this.#wake?.();
    };
    result.then(finish, finish);

    let eventsThisInstant = 0;
    const mayStep = (): boolean => !settled && this.#holds === 0 && this.#events.size > 0;
    const step = (): void => {
      const { nextAt } = this.#events;
      if (nextAt > deadline) {
        this.#now = deadline;
        throw new SimulationError('ERR_TIME_LIMIT', `the task did not finish within ${limit} ms of virtual time`);
      }
      eventsThisInstant = nextAt > this.#now ? 0 : eventsThisInstant + 1;
      if (eventsThisInstant > MAX_EVENTS_PER_INSTANT) throw this.#deadlock('events keep coming but time stands still');
      this.#now = nextAt;
      this.#events.take()!.item();
    };

    try {
      while (!settled) {
        await turn(mayStep, step);
        if (settled || mayStep()) continue;
        const woken = await this.#idle(this.#holds > 0 ? Infinity : patience);
        if (!woken && this.#holds === 0) throw this.#deadlock('the task is waiting, but nothing is left to happen');
      }
      return await result;
    } finally {
      this.#running = false;
    }
  }

  readonly #start: Start = (ring, delay) => {
    const entry = delay === Infinity ? undefined : this.at(this.#now + delay, ring);
    return () => entry && this.cancel(entry);
  };

  /** Waits for real work, such as reading a file, to give the clock something to do. */
  #idle(patience: number): Promise<boolean> {
    return new Promise((resolve) => {
      const end = (woken: boolean): void => {
        clearTimeout(timer);
        this.#wake = undefined;
        resolve(woken);
      };
      const timer = patience === Infinity ? undefined : setTimeout(end, patience, false);
      this.#wake = () => end(true);
    });
  }

  #deadlock(cause: string): SimulationError {
    return new SimulationError('ERR_DEADLOCK', `deadlock at ${Math.round(this.#now)} ms of virtual time: ${cause}`);
  }
}

/**
 * Takes a batch of steps in one turn of the event loop. Node runs every pending promise continuation and `nextTick`
 * between two immediates, so each event sees all that the one before it caused, at the cost of no system call.
 */
function turn(mayStep: () => boolean, step: () => void): Promise<void> {
  return new Promise((resolve, reject) => {
    let failed = false;
    const tryStep = (): void => {
      try {
        if (!failed && mayStep()) step();
      } catch (error) {
        failed = true;
        reject(error instanceof Error ? error : new Error(String(error)));
      }
    };
    for (let count = 0; count < EVENTS_PER_TURN; count++) setImmediate(tryStep);
    setImmediate(resolve);
  });
}

/** Answers that a verdict takes. */
const EVIDENCE = 4;
/** Of the time that the way back takes for an answer. The rest empties its queue. */
const HEADROOM = 1.6;
const MAX_INTERVAL = 2000;
/** The interval halves in this many milliseconds, until the way back objects again. */
const HALF_LIFE = 10_000;

interface Stretch {
  at: number;
  queue: number;
  answers: number;
  requests: number;
}

/**
 * Keeps acknowledgements within a way back that is far thinner than the way out. They are too many when each waits
 * longer than the one before, or when they wait and half are dropped. Their spacing then shows what the way back carries.
 */
export class WayBack {
  #interval = 0;
  #setAt = 0;
  #heardAt = 0;
  #lastQueue = 0;
  #stretch: Stretch | undefined;

  /** The least time between two requests for an answer. */
  interval(now: number): number {
    return this.#interval === 0 ? 0 : this.#interval * this.#decayAt(now);
  }

  /** An answer to so many requests waited `queue` milliseconds on its way. */
  answered(queue: number, requests: number, noticeable: number, now: number): void {
    const stretch = this.#stretch;
    // The interval stands while the queue that it is to empty is still shrinking.
    if (queue > noticeable && queue < this.#lastQueue) this.#set(this.#interval * this.#decayAt(this.#heardAt), now);
    this.#heardAt = now;
    const eases = queue <= this.#lastQueue && requests <= 1;
    this.#lastQueue = queue;
    if (!stretch || queue <= noticeable || eases) return this.#begin(queue, now);
    stretch.answers++;
    stretch.requests += requests;
    const served = Math.min(stretch.answers, stretch.requests);
    const overrun = queue - stretch.queue > 2 * noticeable || stretch.requests >= 2 * stretch.answers;
    if (stretch.answers < EVIDENCE || served < 2 || !overrun) return;
    this.#set(Math.min((HEADROOM * (now - stretch.at)) / served, MAX_INTERVAL), now);
    this.#begin(queue, now);
  }

  /** A stretch across a silence would measure the silence. */
  interrupt(): void {
    this.#stretch = undefined;
  }

  #decayAt(time: number): number {
    return 2 ** ((this.#setAt - time) / HALF_LIFE);
  }

  #set(interval: number, now: number): void {
    this.#interval = interval;
    this.#setAt = now;
  }

  #begin(queue: number, at: number): void {
    this.#stretch = { at, queue, answers: 0, requests: 0 };
  }
}

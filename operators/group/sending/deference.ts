import type { Tempo } from '../tempo.js';

/**
 * Keeps our multicast out of a radio's queue while other members are on the air. The radio would wait by itself, but
 * what it holds cannot be overtaken, and would in the end overflow.
 */
export class Deference {
  #until = -Infinity;
  /** When we began to wait, and when the turn that we then took ends. */
  #since = -Infinity;

  constructor(private readonly tempo: Tempo) {}

  /** Until when to wait. */
  get until(): number {
    return Math.min(this.#until, this.#since + this.#longest);
  }

  /** Another member has the channel for so many more milliseconds. */
  heard(now: number, time: number): void {
    const waitedOut = now > this.#since + this.#longest;
    const hadTurn = now > this.#since + this.#longest + this.tempo.longestBurst;
    if (now > this.#until + this.tempo.slot || (waitedOut && hadTurn)) this.#since = now;
    this.#until = Math.max(this.#until, now + time + this.tempo.scatter(this.tempo.slot));
  }

  get #longest(): number {
    return 3 * this.tempo.longestBurst;
  }
}

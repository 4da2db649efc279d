import { QueueFullError } from '../../core/errors.js';
import { MESSAGE_COST } from './taken.js';

/**
 * Bounds what waits for one peer at one priority. One large message may wait beside the limit, so that the limit can be
 * far below the largest message, and a file does not shut out the messages after it.
 */
export class Quota {
  #used = 0;
  #holdsLarge = false;

  constructor(private readonly limit: number) {}

  /** Returns the function that gives the room back. `freed` is the size of a message that this one replaces. */
  take(size: number, what: () => string, freed?: number): () => void {
    const cost = size + MESSAGE_COST;
    if (this.#used + cost - (freed === undefined ? 0 : freed + MESSAGE_COST) <= this.limit || (freed ?? -1) >= size) {
      this.#used += cost;
      return () => (this.#used -= cost);
    }
    if (this.#holdsLarge || cost < this.limit / 16) {
      throw new QueueFullError(
        `the limit of ${this.limit} bytes is queued ${what()}: await earlier sends, or raise sendQueueLimit`,
      );
    }
    this.#holdsLarge = true;
    return () => (this.#holdsLarge = false);
  }
}

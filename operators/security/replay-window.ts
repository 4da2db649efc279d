const WORDS = 256;

/** How far a packet may fall behind the newest one. A router that ranks by TOS reorders by a whole queue. */
export const REPLAY_WINDOW = (WORDS - 1) * 32;

/** The counters that were accepted, as the ring of bits in RFC 6479. Whatever is older than the window counts as seen. */
export class ReplayWindow {
  readonly #words = new Int32Array(WORDS);
  #newest: number;

  /** Everything up to `seenThrough` counts as seen. */
  constructor(private readonly seenThrough = -1) {
    this.#newest = seenThrough;
  }

  get newest(): number {
    return this.#newest;
  }

  /** Records the counter of an authentic packet. False if it is a repeat. */
  accept(counter: number): boolean {
    const word = counter >> 5;
    if (counter > this.#newest) {
      const from = Math.max((this.#newest >> 5) + 1, word - WORDS + 1);
      for (let stale = from; stale <= word; stale++) this.#words[stale % WORDS] = 0;
      this.#newest = counter;
    } else if (counter <= this.seenThrough || this.#newest - counter > REPLAY_WINDOW) return false;
    const bit = 1 << (counter & 31);
    if (this.#words[word % WORDS]! & bit) return false;
    this.#words[word % WORDS]! |= bit;
    return true;
  }
}

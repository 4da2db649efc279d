import { jittered, type RandomSource } from '../core/random.js';

const USUAL = { growth: 1.5, longest: 5_000 };
const SHARED_GROWTH = 2;
/** Where a handshake is slow, the wait grows to so many times its time on the air, so that several callers all fit. */
const CALLERS = 16;
const LONGEST = 60_000;
/** Keeps the shortest of the jittered waits above the round trip. */
const MARGIN = 4 / 3;

/** When a handshake that has had no answer is repeated. */
export class RetryTiming {
  /**
   * @param first Milliseconds before the first repeat.
   * @param onAir Milliseconds for which one handshake occupies the link, or 0 if that is unknown.
   * @param isShared Whether the link is a channel on which a packet may wait for other stations' bursts.
   */
  constructor(
    readonly first: number,
    private readonly onAir: number,
    private readonly isShared: boolean,
    private readonly random: RandomSource,
  ) {}

  /** The wait after so many earlier tries. It is never much under `least`. */
  draw(tries: number, least: number): number {
    const longest = Math.max(this.first, USUAL.longest, Math.min(CALLERS * this.onAir, LONGEST));
    // A copy that is made while the last still waits in the radio only lengthens the queue.
    const wait = Math.min(this.first * (this.isShared ? SHARED_GROWTH : USUAL.growth) ** tries, longest);
    return jittered(Math.max(wait, least) * MARGIN, this.random);
  }
}

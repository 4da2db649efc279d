import type { Uplink } from './uplink.js';

/** The least round trips are renewed after so many samples and milliseconds, as routes change. */
const RENEWAL = { samples: 16, time: 60_000 };

type Least = [small: number, large: number];

/** The queue that one peer's packets meet. It needs no rate, which a peer that gets a packet a minute cannot measure. */
export class QueueGauge {
  /** How long its first packet may have waited behind those to other peers. Its least round trips may hide as much. */
  doubt = 0;
  #least: Least = [Infinity, Infinity];
  #recent: Least = [Infinity, Infinity];
  #first: number | undefined;
  #samples = 0;
  #renewedAt: number | undefined;

  constructor(private readonly uplink: Uplink) {}

  /** The least round trip of any size. */
  get least(): number {
    return Math.min(...this.#least);
  }

  /** Gives nothing for a first sample. `noise` is the least change of a round trip that means something. */
  read(roundTrip: number, size: number, noise: number, now: number): number | undefined {
    const { uplink } = this;
    const isLarge = size > uplink.mtu / 2;
    const [small, large] = this.#least;
    if (isLarge && roundTrip > small) uplink.sizeDelay = Math.min(uplink.sizeDelay, roundTrip - small);
    const sizeDelay = uplink.sizeDelay === Infinity ? 0 : uplink.sizeDelay;
    const asSmall = Math.max(0, roundTrip - (isLarge ? sizeDelay : 0));
    const known = this.#first !== undefined;
    // The same round trip under another load is the path's own.
    if (known && Math.abs(asSmall - this.#first!) <= noise / 4) this.doubt = 0;
    this.#first ??= asSmall;
    uplink.leastRoundTrip = Math.min(uplink.leastRoundTrip, asSmall);
    this.#note(roundTrip, isLarge, now);
    if (!known) return undefined;

    const own = isLarge
      ? roundTrip - (large < Infinity ? large : small + sizeDelay)
      : roundTrip - Math.min(small, large);
    const suspected = this.doubt > 0 ? asSmall - Math.max(uplink.leastRoundTrip, this.#first - this.doubt) : 0;
    return Math.min(roundTrip, Math.max(0, own, suspected));
  }

  #note(roundTrip: number, isLarge: boolean, now: number): void {
    const kind = isLarge ? 1 : 0;
    for (const least of [this.#least, this.#recent]) least[kind] = Math.min(least[kind], roundTrip);
    if (++this.#samples < RENEWAL.samples || now - (this.#renewedAt ??= now) < RENEWAL.time) return;
    [this.#least, this.#recent] = [this.#recent, [Infinity, Infinity]];
    [this.#samples, this.#renewedAt, this.doubt] = [0, now, 0];
  }
}

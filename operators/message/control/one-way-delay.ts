import { expandCounter, TICKS_PER_MS } from '../wire/packet.js';

interface Low {
  delay: number;
  size: number;
}

/** The least delay of a small and of a large packet. On a slow link they differ by more than any queue worth noticing. */
type Lows = [small: Low | undefined, large: Low | undefined];

/**
 * The delay from our clock to the receiver's. The clocks' offset is unknown but the same in every sample, so what
 * lies above the least delay is queue, and a queue on the way back plays no part.
 */
export class OneWayDelay {
  #ticks: number | undefined;
  #base: Lows = [undefined, undefined];
  #recent: Lows = [undefined, undefined];

  constructor(private readonly mtu: number) {}

  /** A packet's delay, offset and all. */
  of(sentAt: number, timestamp: number): number {
    const sentTicks = sentAt * TICKS_PER_MS;
    this.#ticks = expandCounter(timestamp, sentTicks + (this.#ticks ?? 0)) - sentTicks;
    return this.#ticks / TICKS_PER_MS;
  }

  /** Returns the packet's delay. */
  add(sentAt: number, size: number, timestamp: number): number {
    const delay = this.of(sentAt, timestamp);
    const kind = size > this.mtu / 2 ? 1 : 0;
    for (const lows of [this.#base, this.#recent])
      if (!lows[kind] || delay < lows[kind].delay) lows[kind] = { delay, size };
    return delay;
  }

  /** The offset has changed by this much. */
  shift(by: number): void {
    const shifted = (lows: Lows): Lows => lows.map((low) => low && { ...low, delay: low.delay + by }) as Lows;
    this.#base = shifted(this.#base);
    this.#recent = shifted(this.#recent);
  }

  /** How far a delay lies above and below the base. Where sizes cannot be compared, a rise is taken at its most. */
  against(delay: number, size: number, rate: number): { rise: number; drop: number } {
    const highest = least(this.#base, (low) => low.delay + Math.max(0, size - low.size) / rate);
    const lowest = least(this.#base, (low) => low.delay - Math.max(0, low.size - size) / rate);
    return { rise: delay - (highest < Infinity ? highest : lowest), drop: lowest - delay };
  }

  /** The least delay of a packet of about this size, or Infinity. */
  baseOf(size: number): number {
    return this.#base[size > this.mtu / 2 ? 1 : 0]?.delay ?? Infinity;
  }

  /** How long a packet with this delay waited, at least. `rate` is in bytes a millisecond. */
  queueOf(delay: number, size: number, rate: number): number {
    return Math.max(0, delay - least(this.#base, (low) => low.delay + Math.max(0, size - low.size) / rate));
  }

  /** How long after it was sent a packet with this delay had left the bottleneck. */
  departureOf(delay: number, rate: number): number {
    return delay - least(this.#base, (low) => low.delay - low.size / rate);
  }

  /** How far the least delay since `renew` lies above the base. */
  drift(rate: number): number {
    const empty = (low: Low): number => low.delay - low.size / rate;
    const base = least(this.#base, empty);
    // There is no base just after a peer's restart, and Infinity less Infinity is no number.
    return base < Infinity ? least(this.#recent, empty) - base : 0;
  }

  /** Begins a new period. With `adopt` the last one's least delay becomes the base, as routes change and clocks drift. */
  renew(adopt: boolean): void {
    if (adopt && this.#recent.some(Boolean)) this.#base = this.#recent;
    this.#recent = [undefined, undefined];
  }
}

function least([small, large]: Lows, measure: (low: Low) => number): number {
  return Math.min(small ? measure(small) : Infinity, large ? measure(large) : Infinity);
}

/** A set of integers, kept as sorted half-open ranges. */
export class RangeSet {
  /** Starts at even places, ends at odd ones. */
  readonly #edges: number[] = [];
  /** Nothing is known of the values below this. */
  #horizon = -Infinity;

  /** @param maxRanges Beyond so many, the lowest is written off. Without it, the owner bounds `rangeCount`. */
  constructor(private readonly maxRanges = Infinity) {}

  get rangeCount(): number {
    return this.#edges.length / 2;
  }

  startOf(range: number): number {
    return this.#edges[range * 2]!;
  }

  endOf(range: number): number {
    return this.#edges[range * 2 + 1]!;
  }

  /** True only if it certainly was added. */
  has(value: number): boolean {
    return this.#edgesUpTo(value) % 2 === 1;
  }

  /** True only if it certainly was not. */
  isNew(value: number): boolean {
    return value >= this.#horizon && !this.has(value);
  }

  /** Adds [start, end), and returns how many of those were new. */
  add(start: number, end: number = start + 1): number {
    const edges = this.#edges;
    const last = edges.length - 1;
    if (last > 0 && start === edges[last]) {
      edges[last] = end;
      return end - start;
    }
    const from = this.#edgesUpTo(start - 1);
    const to = this.#edgesUpTo(end);
    let known = 0;
    for (let edge = from - (from % 2); edge < to; edge += 2) {
      known += Math.max(0, Math.min(end, edges[edge + 1]!) - Math.max(start, edges[edge]!));
    }
    edges.splice(from, to - from, ...(from % 2 === 0 ? [start] : []), ...(to % 2 === 0 ? [end] : []));
    if (this.rangeCount > this.maxRanges) this.#horizon = Math.max(this.#horizon, edges.splice(0, 2)[1]!);
    return end - start - known;
  }

  #edgesUpTo(value: number): number {
    let low = 0;
    let high = this.#edges.length;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.#edges[middle]! <= value) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}

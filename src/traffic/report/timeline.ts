import type { TimelinePoint } from './report.js';

export const MAX_POINTS = 240;

/** What arrived between the end of the period before and `end`. */
export interface Period {
  /** Milliseconds after the pattern's first message left. */
  end: number;
  bytes: number;
  messages: number;
  /** The sum over the messages. */
  roundTrips: number;
  longest: number;
}

/** Goodput and round trip over time, in a bounded number of points that widen as the run goes on. */
export class Timeline {
  #periods: Period[] = [];
  #width = 100;

  add(period: Period): void {
    append(this.#periods, period, this.#width);
    while (this.#periods.length > MAX_POINTS) {
      const narrow = this.#periods;
      [this.#periods, this.#width] = [[], this.#width * 2];
      for (const each of narrow) append(this.#periods, each, this.#width);
    }
  }

  points(): TimelinePoint[] {
    const periods = [...this.#periods];
    // A sliver at the end would show as a spike.
    if (periods.length > 1 && lengthOfLast(periods) < this.#width)
      periods.push(joined(...(periods.splice(-2) as [Period, Period])));
    return periods.map(({ end, bytes, messages, roundTrips, longest }, index) => ({
      time: end,
      goodput: (bytes * 8000) / Math.max(end - (periods[index - 1]?.end ?? 0), 0.01),
      roundTrip: roundTrips / messages,
      maxRoundTrip: longest,
    }));
  }
}

function append(periods: Period[], period: Period, width: number): void {
  const full = periods.length === 0 || lengthOfLast(periods) >= width;
  periods.push(full ? period : joined(periods.pop()!, period));
}

function lengthOfLast(periods: Period[]): number {
  return periods.at(-1)!.end - (periods.at(-2)?.end ?? 0);
}

export function joined(earlier: Period, later: Period): Period {
  return {
    end: Math.max(earlier.end, later.end),
    bytes: earlier.bytes + later.bytes,
    messages: earlier.messages + later.messages,
    roundTrips: earlier.roundTrips + later.roundTrips,
    longest: Math.max(earlier.longest, later.longest),
  };
}

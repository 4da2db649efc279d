import type { PathModel } from '../control/path-model.js';
import { SLOWEST_RATE } from '../control/stalls.js';

/** Probes in each round of a silence. After these the peer is more likely gone than in a burst, and gets one a round. */
const ROUNDS = {
  usual: [1, 8, 16, 16, 16],
  bursty: [8, 16, 32, 16],
  /** To a peer that has never answered. */
  unknown: [1, 1, 1, 4, 4, 4, 4],
};
/** Milliseconds of the link's time that a train may take. */
const MAX_AIR_TIME = 500;
/** A round trip so many times the expected shows a full queue, which a train would only add to. */
const CONGESTED = 3;
/** Bytes for trains. What is spent is earned back by the data that arrives, so that they cannot feed a congestion. */
const BUDGET = 3200;
const LATE_PENALTY = 4 * BUDGET;
/** Random loss seldom takes so many probes in a row. */
const TELLING_RUN = 3;
/** So many silences in a row that need no train show that the bursts are over. */
const MEMORY = 8;

/**
 * How many probes go together. Loss that comes in runs of packets, either way, takes single probes one after another,
 * each at the cost of a timeout. A train gets through such a run in one round trip.
 */
export class ProbeTrains {
  /** Probes of the present train that have yet to go. */
  left = 0;
  /** The number of the present silence's first probe. */
  #first = 0;
  #remembered = 0;
  #budget = BUDGET;

  /** The first probe of a round has gone. `alone` forbids a train. */
  begin(round: number, { number, size }: { number: number; size: number }, path: PathModel, alone: boolean): void {
    if (round === 0) this.#first = number;
    const kind = !path.roundTrip.measured ? 'unknown' : this.#remembered > 0 ? 'bursty' : 'usual';
    const length = alone ? 1 : Math.min(ROUNDS[kind][round] ?? 1, longestOn(path, size), 1 + this.#budget / size);
    this.left = Math.max(0, Math.floor(length) - 1);
    this.#budget -= this.left * size;
  }

  arrived(size: number): void {
    this.#budget = Math.min(this.#budget + size, BUDGET);
  }

  /** Packets have been lost in a run. */
  sawRun(): void {
    this.#remembered = MEMORY;
  }

  /** The answer to this packet has ended a silence of so many rounds. */
  answered(number: number, isProbe: boolean, rounds: number): void {
    // Nothing was lost, only late, and trains lengthen the queue that made it so.
    if (number <= this.#first && rounds > 1) this.#budget = Math.min(this.#budget, -LATE_PENALTY);
    if (!isProbe) return;
    if (number - this.#first >= TELLING_RUN) this.sawRun();
    else this.#remembered = Math.max(0, this.#remembered - 1);
  }
}

function longestOn({ capacity, roundTrip, expectedRoundTrip }: PathModel, size: number): number {
  if (roundTrip.smoothed > CONGESTED * expectedRoundTrip) return 1;
  if (capacity > 0) return (MAX_AIR_TIME * capacity) / size;
  // With nothing told and nothing measured, the link may be so slow that the data is still on its way.
  return roundTrip.measured ? MAX_AIR_TIME / Math.min(size / SLOWEST_RATE, roundTrip.minimum / 2) : 1;
}

/** The estimate is worth about this many packets: a hint at first, and the latest ones in the end. */
const HINT_WEIGHT = 20;
const MAX_WEIGHT = 300;
/** Losses in an unbroken run beyond this many are a fade. A full queue lets some packets through. */
const LONGEST_RUN = 2;
const MAX_RANDOM_LOSS = 0.5;
const DEFAULT_HINT = 0.01;

/**
 * Tells random loss from congestion. Loss that goes on while we send below the link's rate is not of our making, so
 * only such packets teach the random share. A round that loses clearly more than that share is congested.
 */
export class LossEstimate {
  /** The share of all recent packets that were lost, whatever the cause. */
  overall: number;
  #overallWeight: number;
  #random: number;
  #randomWeight: number;
  #run = { length: 0, end: -1 };
  #packets = 0;
  #lost = 0;

  constructor(hint: number | undefined) {
    this.overall = hint ?? 0;
    this.#overallWeight = hint === undefined ? 0 : HINT_WEIGHT;
    this.#random = hint ?? DEFAULT_HINT;
    this.#randomWeight = hint === undefined ? HINT_WEIGHT / 2 : HINT_WEIGHT;
  }

  get random(): number {
    return Math.min(this.#random, MAX_RANDOM_LOSS);
  }

  /** Three standard deviations and two packets above what chance would lose. */
  get congested(): boolean {
    const expected = this.#packets * this.random;
    return this.#lost > expected + Math.max(3 * Math.sqrt(expected) + 2, 0.02 * this.#packets);
  }

  /** The share lost in this round. */
  get inRound(): number {
    return this.#lost / Math.max(1, this.#packets);
  }

  /** `gentle`: sent below the link's rate. `fresh`: sent since we last slowed down, and so news. */
  add(packet: { sentTotal: number; size: number }, lost: boolean, gentle: boolean, fresh: boolean): void {
    const value = Number(lost);
    if (this.#overallWeight < MAX_WEIGHT) this.#overallWeight++;
    this.overall += (value - this.overall) / this.#overallWeight;
    if (gentle) {
      if (this.#randomWeight < MAX_WEIGHT) this.#randomWeight++;
      this.#random += (value - this.#random) / this.#randomWeight;
    }
    if (lost) {
      const follows = packet.sentTotal - packet.size === this.#run.end;
      this.#run = { length: follows ? this.#run.length + 1 : 1, end: packet.sentTotal };
    }
    if (!fresh || (lost && this.#run.length > LONGEST_RUN)) return;
    this.#packets++;
    this.#lost += value;
  }

  endRound(): void {
    this.#packets = this.#lost = 0;
  }
}

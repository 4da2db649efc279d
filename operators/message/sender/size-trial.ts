import type { Stamp } from '../control/path-model.js';

/** Small packets beyond those that make up the large one's bytes. One of them must arrive. */
const TAIL = 4;
const MAX_SMALL = 60;

/**
 * A full queue, like a small MTU, passes small packets and drops large ones. But it has no room for as many bytes of
 * small ones. So a large probe goes with such a train behind it, and the size is to blame only if the train's end arrives.
 */
export class SizeTrial {
  #stamps: Stamp[] | undefined;
  #largeLost = false;
  #tailArrived = false;
  #trainArrived = 0;

  /** @param smallest The IP bytes of a probe, and `passing` those of the largest packet that is known to arrive. */
  constructor(
    readonly size: number,
    private readonly smallest: number,
    private readonly passing: number,
  ) {}

  get begun(): boolean {
    return this.#stamps !== undefined;
  }

  get proven(): boolean {
    return this.#largeLost && this.#tailArrived;
  }

  /** Whether all the small probes that make up the large one's bytes arrived, as they seldom do at a full queue. */
  get isClean(): boolean {
    return this.#trainArrived === (this.#stamps?.length ?? 0) - 1 - TAIL;
  }

  /** The IP bytes of each probe to send. */
  get sizes(): number[] {
    const small = Math.max(this.smallest, Math.min(Math.ceil(this.size / MAX_SMALL), this.passing));
    return [this.size, ...Array<number>(Math.min(Math.ceil(this.size / small), MAX_SMALL) + TAIL).fill(small)];
  }

  sent(stamps: Stamp[]): void {
    this.#stamps = stamps;
  }

  settled(probe: Stamp, lost: boolean): void {
    if (probe === this.#stamps?.[0]) this.#largeLost = lost;
    else if (!lost && this.#stamps?.includes(probe, -TAIL)) this.#tailArrived = true;
    else if (!lost && this.#stamps?.includes(probe)) this.#trainArrived++;
  }
}

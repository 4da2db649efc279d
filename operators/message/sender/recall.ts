import type { Ledger } from './ledger.js';

/**
 * A receiver reports each packet in a few acknowledgements. When all of those are lost, the next says nothing of it
 * either way. Such packets have most likely arrived, so they are asked after, and not sent again.
 */
export class Recall {
  /** The latest probe that asked after every packet in flight. */
  #askedIn = -Infinity;
  #firstAskedIn = Infinity;

  constructor(private readonly ledger: Ledger) {}

  /** Whether a probe should ask. */
  get isDue(): boolean {
    return this.ledger.unreported !== undefined && this.#askedIn <= this.ledger.largestArrived;
  }

  /** How many packets back the next probe must reach: to one that has arrived, since a report begins with such. */
  get reach(): number {
    const { span, nextNumber, unreported } = this.ledger;
    return Math.max(span, unreported ? nextNumber - unreported.from + 1 : 0);
  }

  asked(number: number): void {
    if (number !== this.#askedIn + 1) this.#firstAskedIn = number;
    this.#askedIn = number;
  }

  /** Takes an acknowledgement before the ledger does. Returns whether it leaves out packets that none has reported. */
  answering(largest: number, runs: readonly number[]): boolean {
    const { ledger } = this;
    const { unreported, largestArrived, hasHeard } = ledger;
    const lowest = runs.reduce((number, run) => number - run, largest + 1);
    const isWhole = largest >= this.#firstAskedIn && largest <= this.#askedIn;
    if (isWhole || (unreported && lowest <= unreported.from && largest >= unreported.to)) ledger.unreported = undefined;
    if (isWhole || !hasHeard || lowest <= largestArrived + 1) return false;
    ledger.unreported = { from: unreported?.from ?? largestArrived + 1, to: lowest - 1 };
    return true;
  }
}

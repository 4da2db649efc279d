import { rankOf, type Priority } from '../../message.js';
import type { Claim } from '../../radio/floor.js';
import type { Rank } from '../../send-gate.js';
import type { Turn } from '../../wire/turns.js';

/** What a receiver knows of a sender that marks its bursts. */
export class Guest<Flow> implements Claim {
  readonly isOwn = false;
  readonly doubt = 0;
  rank: Rank = rankOf('normal');
  /** The priority of what it has left, if it wants another turn. */
  more: Priority | undefined;
  /** What it was last sent, since its last turn. */
  told: Turn | undefined;
  /** Turns that it may yet leave unused before it loses its place. */
  offersLeft = 0;
  /** When the first packet came, from anybody, in this turn of its. */
  heldSince: number | undefined;
  heardAt = -Infinity;
  /** When the first data of this turn came. */
  spokeAt: number | undefined;
  /** Some of this turn's assured data was lost. */
  hasHoles = false;
  /** This turn's last packet has come, and the answer waits for the gap. */
  isOver = false;

  constructor(
    readonly flow: Flow,
    readonly granted: () => void,
  ) {}

  /** Whether it has been told that the turn is its own. */
  get mayGo(): boolean {
    return this.told?.wait === 0;
  }

  postpone(): boolean {
    if (this.spokeAt === undefined) this.told = this.heldSince = undefined;
    return this.spokeAt === undefined;
  }

  endTurn(): void {
    this.told = this.spokeAt = this.heldSince = undefined;
    this.hasHoles = this.isOver = false;
  }
}

import type { Subscription } from 'rxjs';
import type { Rank, SendGate } from '../send-gate.js';

/** One peer's place at the gate. It waits at one rank at a time: that of the packet that it would send next. */
export class GateTurn {
  #waiting: { rank: Rank; request: Subscription } | undefined;

  constructor(
    private readonly gate: SendGate,
    private readonly onTurn: () => void,
  ) {}

  /** Asks for a turn if the gate is not open. */
  mayPass(rank: Rank): boolean {
    if (this.#waiting?.rank === rank) return false;
    this.leave();
    if (this.gate.isOpen(rank)) return true;
    const request = this.gate.request(rank, () => {
      this.#waiting = undefined;
      this.onTurn();
    });
    this.#waiting = { rank, request };
    return false;
  }

  leave(): void {
    this.#waiting?.request.unsubscribe();
    this.#waiting = undefined;
  }
}

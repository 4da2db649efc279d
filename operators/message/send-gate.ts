import { Subscription, type SchedulerLike } from 'rxjs';
import { checkNumber } from '../core/checks.js';
import { Alarm, monotonicScheduler } from '../core/clock.js';

/** Who goes first at a gate: 0 for acknowledgements and other control packets, then urgent, normal and bulk data. */
export type Rank = 0 | 1 | 2 | 3;

export const CONTROL_RANK = 0;

/** Milliseconds of the rate that may be made up after a late timer. */
const CATCH_UP = 10;

/**
 * The one way out of a socket, shared by all that send through it. It holds the rate ceiling and the carrier's
 * back-pressure, and queues turns, not packets: each packet is chosen at the last moment, so urgent data pre-empts.
 */
export class SendGate {
  readonly #bytesPerMs: number;
  readonly #scheduler: SchedulerLike;
  readonly #alarm: Alarm;
  readonly #waiting = [0, 1, 2, 3].map(() => new Set<() => void>());
  #opensAt = -Infinity;
  #paused = false;
  #serving = false;

  /** @param options.rate The ceiling in bit/s of IP packets. The default is none. */
  constructor({ rate = Infinity, scheduler = monotonicScheduler }: { rate?: number; scheduler?: SchedulerLike } = {}) {
    this.#bytesPerMs = checkNumber('rate', rate, 1, Infinity) / 8000;
    this.#scheduler = scheduler;
    this.#alarm = new Alarm(scheduler, () => this.#serve());
  }

  /** Whether a packet of this rank may go now, ahead of nobody who has a better claim. */
  isOpen(rank: Rank): boolean {
    if (!this.#hasRoom()) return false;
    const last = this.#serving ? rank - 1 : rank;
    for (let ahead = 0; ahead <= last; ahead++) if (this.#waiting[ahead]!.size > 0) return false;
    return true;
  }

  hasWaiting(rank: Rank): boolean {
    return this.#waiting[rank]!.size > 0;
  }

  /** Calls `turn` once, when a packet of this rank may go. Equal ranks take turns. */
  request(rank: Rank, turn: () => void): Subscription {
    const waiting = this.#waiting[rank]!.add(turn);
    this.#arm();
    return new Subscription(() => {
      waiting.delete(turn);
      this.#arm();
    });
  }

  /** Counts a packet that has gone, in IP bytes. */
  charge(bytes: number): void {
    if (this.#bytesPerMs === Infinity) return;
    this.#opensAt = Math.max(this.#opensAt, this.#scheduler.now() - CATCH_UP) + bytes / this.#bytesPerMs;
  }

  /** Holds everyone back while the carrier is full. */
  pause(): void {
    this.#paused = true;
  }

  resume(): void {
    this.#paused = false;
    this.#serve();
  }

  #hasRoom(): boolean {
    return !this.#paused && (this.#bytesPerMs === Infinity || this.#scheduler.now() >= this.#opensAt);
  }

  #serve(): void {
    if (this.#serving) return;
    this.#serving = true;
    try {
      while (this.#hasRoom()) {
        const waiting = this.#waiting.find((turns) => turns.size > 0);
        if (!waiting) break;
        const turn = waiting.values().next().value!;
        waiting.delete(turn);
        turn();
      }
    } finally {
      this.#serving = false;
      this.#arm();
    }
  }

  #arm(): void {
    const wanted = !this.#paused && this.#waiting.some((turns) => turns.size > 0);
    this.#alarm.set(wanted ? Math.max(this.#opensAt, this.#scheduler.now()) : Infinity);
  }
}

/** One sender's place at the gate. It waits at one rank at a time: that of the packet that it would send next. */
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

import { Subscription, type SchedulerLike } from 'rxjs';
import { checkNumber } from '../core/checks.js';
import { Alarm, monotonicScheduler } from '../core/clock.js';

/** Who goes first at a gate: 0 for acknowledgements and other control packets, then urgent, normal and bulk data. */
export type Rank = 0 | 1 | 2 | 3;

export const CONTROL_RANK = 0;

/** Milliseconds of the rate that may be made up after a late timer. */
const CATCH_UP = 10;

/** Says when the next packet of a rank may go, which is never later than one of a lower rank. */
export interface Pacer {
  opensAt(rank: Rank): number;
  /** Counts a packet that has gone, in IP bytes. */
  charge(bytes: number): void;
}

function ceiling(rate: number, scheduler: SchedulerLike): Pacer {
  const bytesPerMs = checkNumber('rate', rate, 1, Infinity) / 8000;
  let opensAt = -Infinity;
  return {
    opensAt: () => opensAt,
    charge(bytes) {
      if (bytesPerMs < Infinity) opensAt = Math.max(opensAt, scheduler.now() - CATCH_UP) + bytes / bytesPerMs;
    },
  };
}

interface GateOptions {
  /** The ceiling in bit/s of IP packets. The default is none. */
  rate?: number;
  /** In place of `rate`. */
  pacer?: Pacer;
  scheduler?: SchedulerLike;
}

/**
 * The one way out of a socket, shared by all that send through it. It holds the rate ceiling and the carrier's
 * back-pressure, and queues turns, not packets: each packet is chosen at the last moment, so urgent data pre-empts.
 */
export class SendGate {
  readonly #pacer: Pacer;
  readonly #scheduler: SchedulerLike;
  readonly #alarm: Alarm;
  readonly #waiting = [0, 1, 2, 3].map(() => new Set<() => void>());
  #paused = false;
  #serving = false;

  constructor({ rate = Infinity, pacer, scheduler = monotonicScheduler }: GateOptions = {}) {
    this.#pacer = pacer ?? ceiling(rate, scheduler);
    this.#scheduler = scheduler;
    this.#alarm = new Alarm(scheduler, () => this.#serve());
  }

  /** Whether a packet of this rank may go now, ahead of nobody who has a better claim. */
  isOpen(rank: Rank): boolean {
    if (!this.#hasRoom(rank)) return false;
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
    this.#pacer.charge(bytes);
  }

  /** The pacer may open sooner than it said. */
  review(): void {
    this.#arm();
  }

  /** Holds everyone back while the carrier is full. */
  pause(): void {
    this.#paused = true;
  }

  resume(): void {
    this.#paused = false;
    this.#serve();
  }

  #hasRoom(rank: Rank): boolean {
    const opensAt = this.#pacer.opensAt(rank);
    return !this.#paused && (opensAt === -Infinity || this.#scheduler.now() >= opensAt);
  }

  get #firstWaiting(): Rank | -1 {
    return this.#waiting.findIndex((turns) => turns.size > 0) as Rank | -1;
  }

  #serve(): void {
    if (this.#serving) return;
    this.#serving = true;
    try {
      for (let rank = this.#firstWaiting; rank !== -1 && this.#hasRoom(rank); rank = this.#firstWaiting) {
        const waiting = this.#waiting[rank]!;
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
    const rank = this.#paused ? -1 : this.#firstWaiting;
    this.#alarm.set(rank === -1 ? Infinity : Math.max(this.#pacer.opensAt(rank), this.#scheduler.now()));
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

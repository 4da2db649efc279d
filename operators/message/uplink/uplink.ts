import type { SchedulerLike } from 'rxjs';
import { TokenBucket } from '../../core/token-bucket.js';
import type { LinkHints } from '../control/path-model.js';
import { PRIORITIES, type Priority } from '../message.js';
import { Ration } from './ration.js';
import { RollCall } from './roll-call.js';
import { SharedWindow, type Answer } from './shared-window.js';

/** So many peers' own rate controls share a link well. With more, each has too few packets in flight to steer by. */
const FEW = 4;
/** Packets by which urgent data may pass the window. */
const URGENT_PACKETS = 4;
/** Trials that can be saved up, and the round trips that earn one. */
const MAX_TRIALS = 2;
const ROUND_TRIPS_PER_TRIAL = 16;

/**
 * What a sender's peers have in common: they may all be behind one link, and nobody says which of them are. While many
 * are busy they take turns within one window, but for those that have shown that they have a link of their own.
 */
export class Uplink {
  readonly window: SharedWindow;
  readonly ration: Ration;
  readonly rollCall: RollCall;
  /** Peers with something to send, and those of them that answer. */
  busy = 0;
  active = 0;
  /** The least by which a large packet's round trip has exceeded a small one's. */
  sizeDelay = Infinity;
  leastRoundTrip = Infinity;
  /** Of the packets through the window, smoothed. */
  roundTrip = 0;
  /** The longest queue that they have met lately, and that was not of their own peer's making. */
  queue = 0;

  #inFlight = 0;
  readonly #trials = new TokenBucket();
  #serving = false;
  readonly #lines = PRIORITIES.flatMap(() => [new Set<() => void>(), new Set<() => void>()]);

  constructor(
    readonly mtu: number,
    hints: LinkHints,
    private readonly scheduler: SchedulerLike,
    /** Bytes that the carrier adds to a packet. */
    headers: number,
  ) {
    this.window = new SharedWindow(mtu, hints);
    this.rollCall = new RollCall(mtu, hints, headers);
    this.ration = new Ration(mtu, hints, scheduler);
  }

  get crowded(): boolean {
    return this.active > FEW;
  }

  /** Whether a packet of this priority fits in the window, ahead of nobody who has a better claim. */
  isOpen(priority: Priority, isNew: boolean): boolean {
    const rank = lineOf(priority, isNew);
    return this.#hasRoom(rank) && this.#lines.every((line, ahead) => ahead > rank || line.size === 0);
  }

  wait(priority: Priority, isNew: boolean, turn: () => void): void {
    this.#lines[lineOf(priority, isNew)]!.add(turn);
    this.window.bound();
  }

  leave(turn: () => void): void {
    for (const line of this.#lines) line.delete(turn);
  }

  charge(bytes: number): void {
    this.#inFlight += bytes;
  }

  /** `inFlight` is what that peer itself had in flight. */
  answered(answer: Answer, inFlight: number, now: number): void {
    this.window.answered(answer, now);
    this.roundTrip += (answer.roundTrip - answer.queue - this.roundTrip) / (this.roundTrip > 0 ? 8 : 1);
    this.queue = Math.max(inFlight <= 2 * this.mtu ? answer.queue : 0, this.queue * 0.9);
  }

  /** Whether a peer may try for a link of its own now. The last trials are kept for those that never had one. */
  grantsTrial(isFirst: boolean): boolean {
    const price = ROUND_TRIPS_PER_TRIAL * Math.max(this.roundTrip, this.leastRoundTrip);
    return price < Infinity && this.#trials.take(this.scheduler.now(), price, isFirst ? (MAX_TRIALS - 1) * price : 0);
  }

  /** Gives out the turns that there is room for. */
  serve(): void {
    if (this.#serving) return;
    this.#serving = true;
    try {
      for (;;) {
        const rank = this.#lines.findIndex((line) => line.size > 0);
        if (rank < 0) return;
        if (this.crowded && !this.#hasRoom(rank)) return this.window.bound();
        const turn = this.#lines[rank]!.values().next().value!;
        this.#lines[rank]!.delete(turn);
        turn();
      }
    } finally {
      this.#serving = false;
    }
  }

  /** With nothing in flight, no answer would come to open it. */
  #hasRoom(rank: number): boolean {
    if (this.#inFlight <= 0) return true;
    return (
      this.#inFlight + this.mtu / 2 <=
      this.window.bytes + (rank <= lineOf('urgent', false) ? URGENT_PACKETS * this.mtu : 0)
    );
  }
}

/** As in FQ-CoDel (RFC 8290), a peer that has just become busy goes first, so a short message waits for no round. */
function lineOf(priority: Priority, isNew: boolean): number {
  return 2 * PRIORITIES.indexOf(priority) + Number(!isNew);
}

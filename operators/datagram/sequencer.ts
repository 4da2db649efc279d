import { crc32 } from 'node:zlib';
import { BoundedMap } from '../core/bounded.js';
import { ID_COUNT, idDistance, nextId, type ReceivedDatagram } from './wire.js';

/** A `duplicate` has been seen already. A `late` one came after its turn was given up. */
export type DropReason = 'duplicate' | 'late';

interface SequencerOptions<T> {
  window: number;
  maxDelay: number;
  holdFirst: boolean;
  /** Milliseconds for which an id that has been passed is remembered. */
  memory: number;
  emit(datagram: T): void;
  drop(datagram: T, reason: DropReason): void;
}

/** How many ids beyond the window still count as near the sequence. One farther off means that the sender restarted. */
const REACH = 256;

/**
 * Puts one sender's datagrams in order. It has no clock.
 *
 * A sender that restarts begins at a random id, which is almost surely far off, or at 0 if it is the Python middleware.
 * That may repeat recent ids, so a datagram is a duplicate only if its checksum repeats too.
 */
export class Sequencer<T extends ReceivedDatagram> {
  /** In order of arrival, so the first has the earliest deadline. */
  readonly #held = new Map<number, { datagram: T; deadline: number }>();
  /** In order of id. */
  readonly #emitted: Map<number, { checksum: number; at: number }>;
  #next: number | undefined;
  #skippedAt = -Infinity;
  /** A repeated id 0 from well behind. If id 1 follows it, the sender has restarted and is saying the same again. */
  #suspect: T | undefined;

  constructor(private readonly options: SequencerOptions<T>) {
    this.#emitted = new BoundedMap(options.window + REACH);
  }

  /** When `expire` next has work to do. */
  get deadline(): number {
    return this.#held.size === 0 ? Infinity : this.#held.values().next().value!.deadline;
  }

  accept(datagram: T, now: number): void {
    if (datagram.id === 1 && this.#suspect) {
      const first = this.#suspect;
      this.#suspect = undefined;
      this.#restart(first, now);
    }
    this.#dropSuspect();

    const { window, maxDelay } = this.options;
    const ahead = this.#next === undefined ? Infinity : idDistance(this.#next, datagram.id);
    if (Math.abs(ahead) > window + REACH) return this.#restart(datagram, now);
    if (ahead < 0) return this.#acceptBehind(datagram, -ahead, now);
    if (ahead === 0) {
      this.#emit(datagram, now);
      return this.#emitHeld(now);
    }
    const held = this.#held.get(datagram.id)?.datagram;
    if (held)
      return held.data.equals(datagram.data) ? this.options.drop(datagram, 'duplicate') : this.#restart(datagram, now);
    this.#held.set(datagram.id, { datagram, deadline: now + maxDelay });
    while (this.#held.size > window) this.#skipGap(now);
  }

  /** Gives up the gaps in front of each datagram that has waited its time. */
  expire(now: number): void {
    while (this.deadline <= now) this.#skipGap(now);
  }

  /** Emits all that is held. */
  flush(now: number): void {
    this.#dropSuspect();
    while (this.#held.size > 0) this.#skipGap(now);
  }

  #acceptBehind(datagram: T, behind: number, now: number): void {
    const { window, memory } = this.options;
    const emitted = this.#emitted.get(datagram.id);
    const remembered = now - (emitted?.at ?? this.#skippedAt) <= memory;
    if (!remembered || (emitted && emitted.checksum !== crc32(datagram.data))) this.#restart(datagram, now);
    else if (datagram.id === 0 && behind > window) this.#suspect = datagram;
    else this.options.drop(datagram, emitted ? 'duplicate' : 'late');
  }

  #dropSuspect(): void {
    const suspect = this.#suspect;
    this.#suspect = undefined;
    if (suspect) this.options.drop(suspect, this.#emitted.has(0) ? 'duplicate' : 'late');
  }

  #restart(first: T, now: number): void {
    this.flush(now);
    this.#emitted.clear();
    // Whatever was sent before it has been skipped.
    this.#skippedAt = now;
    // The Python middleware starts at 0, and another sender has that id once in 2²⁸ datagrams.
    const mayHaveOvertaken = this.options.holdFirst && first.id !== 0;
    this.#next = (first.id - (mayHaveOvertaken ? this.options.window : 0)) & (ID_COUNT - 1);
    this.accept(first, now);
  }

  #skipGap(now: number): void {
    while (!this.#held.has(this.#next!)) this.#next = nextId(this.#next!);
    this.#skippedAt = now;
    this.#emitHeld(now);
  }

  #emitHeld(now: number): void {
    for (let held; (held = this.#held.get(this.#next!));) {
      this.#held.delete(held.datagram.id);
      this.#emit(held.datagram, now);
    }
  }

  #emit(datagram: T, now: number): void {
    this.#next = nextId(datagram.id);
    this.#emitted.set(datagram.id, { checksum: crc32(datagram.data), at: now });
    this.options.emit(datagram);
  }
}

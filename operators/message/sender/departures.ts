import { SocketClosedError } from '../../core/errors.js';
import { NetworkRefusedError, type DeliveryError, type Failure } from '../errors.js';
import { abandoned } from './failures.js';
import type { Outbound, Piece } from './outbound.js';

interface Leaving {
  packets: number;
  error?: DeliveryError;
  /** Set once the last packet has been built. */
  conclude?: (error?: Error) => void;
}

/** A best-effort message has gone when the OS has taken its packets, which is a moment after they were built. */
export class Departures {
  readonly #leaving = new Map<Outbound, Leaving>();

  /** Returns the packet's `done`. `withdraw` stops a message that cannot be whole any more. */
  watch(pieces: readonly Piece[], withdraw: (message: Outbound, failure: Failure) => void): (error?: Error) => void {
    const entries = pieces.map(({ attempt: { message } }) => {
      const entry = this.#leaving.get(message) ?? { packets: 0 };
      this.#leaving.set(message, entry);
      entry.packets++;
      return entry;
    });
    return (error) =>
      pieces.forEach(({ attempt: { message, transfer }, chunk }, index) => {
        const entry = entries[index]!;
        // Redundancy may make up for it.
        if (error && !entry.error && transfer!.lost(chunk)) {
          const failed = error instanceof SocketClosedError ? abandoned(false) : new NetworkRefusedError(error, false);
          entry.error = failed;
          withdraw(message, () => failed);
        }
        if (--entry.packets > 0) return;
        if (entry.conclude || !entry.error) this.#leaving.delete(message);
        entry.conclude?.(entry.error);
      });
  }

  /** The message has settled in its outbox. Calls `conclude` with its outcome, once that is known. */
  settle(message: Outbound, error: Error | undefined, conclude: (error?: Error) => void): void {
    const entry = this.#leaving.get(message);
    if (entry && !error && entry.packets > 0) return void (entry.conclude = conclude);
    if (entry) this.#leaving.delete(message);
    conclude(error ?? entry?.error);
  }
}

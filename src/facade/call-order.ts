import { onAbort, throwIfAborted } from '../../operators/core/abort.js';
import { QueueFullError } from '../../operators/core/errors.js';
import { MAX_QUEUED, WRITE_COST } from '../sockets/stream/outbox.js';

export interface CallOptions {
  /** Later calls wait until this one has settled. Otherwise they wait only until it has started. */
  exclusive?: boolean;
  /** The data that the call holds while it waits. */
  bytes?: number;
  /** Withdraws the call while it waits. */
  signal?: AbortSignal;
}

/** Starts calls in the order made, so that code which does not await `bind` or `connect` behaves as if it had. */
export class CallOrder {
  /** Each starts its call, or fails it with the error given. */
  readonly #waiting = new Set<(error?: Error) => void>();
  #waitingBytes = 0;
  #exclusive: Promise<void> | undefined;

  /** Whether a call made now would start at once. */
  get idle(): boolean {
    return this.#exclusive === undefined;
  }

  /** Whether data waits to be sent. */
  get holdsData(): boolean {
    return this.#waitingBytes > 0;
  }

  /** Throws, rather than rejects, if the call is refused. */
  run<T>(step: () => T | Promise<T>, { exclusive = false, bytes = 0, signal }: CallOptions = {}): Promise<T> {
    throwIfAborted(signal);
    if (this.idle) return this.#start(step, exclusive);
    if (this.#waitingBytes + this.#waiting.size * WRITE_COST >= MAX_QUEUED) {
      throw new QueueFullError(`calls that hold ${MAX_QUEUED} bytes already wait for the socket to open: await them`);
    }
    return new Promise((resolve, reject) => {
      const leave = (error?: Error): void => {
        this.#waiting.delete(leave);
        this.#waitingBytes -= bytes;
        stopListening();
        if (error) reject(error);
        else resolve(this.#start(step, exclusive));
      };
      const stopListening = onAbort(signal, leave);
      this.#waiting.add(leave);
      this.#waitingBytes += bytes;
    });
  }

  /** Resolves once every call has started, and every exclusive one has settled. */
  async drained(): Promise<void> {
    while (this.#exclusive) await this.#exclusive;
  }

  /** Rejects the calls that have not started. */
  cancel(error: Error): void {
    for (const leave of this.#waiting) leave(error);
  }

  #start<T>(step: () => T | Promise<T>, exclusive: boolean): Promise<T> {
    const result = new Promise<T>((resolve) => resolve(step()));
    const release = (): void => {
      this.#exclusive = undefined;
      for (const leave of this.#waiting) {
        leave();
        if (!this.idle) break;
      }
    };
    if (exclusive) this.#exclusive = result.then(release, release);
    return result;
  }
}

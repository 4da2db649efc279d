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

interface WaitingCall {
  start(): void;
  fail(error: Error): void;
}

/** Starts calls in the order made, so that code which does not await `bind` or `connect` behaves as if it had. */
export class CallOrder {
  readonly #waiting = new Set<WaitingCall>();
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
  run<T>(step: () => Promise<T>, { exclusive = false, bytes = 0, signal }: CallOptions = {}): Promise<T> {
    throwIfAborted(signal);
    if (this.idle) return this.#start(step, exclusive);
    if (this.#waitingBytes + this.#waiting.size * WRITE_COST >= MAX_QUEUED) {
      throw new QueueFullError(`calls that hold ${MAX_QUEUED} bytes already wait for the socket to open: await them`);
    }
    return new Promise((resolve, reject) => {
      const leave = (): void => {
        this.#waiting.delete(call);
        this.#waitingBytes -= bytes;
        stopListening();
      };
      const call: WaitingCall = {
        start: () => {
          leave();
          resolve(this.#start(step, exclusive));
        },
        fail: (error) => {
          leave();
          reject(error);
        },
      };
      const stopListening = onAbort(signal, (error) => call.fail(error));
      this.#waiting.add(call);
      this.#waitingBytes += bytes;
    });
  }

  /** Resolves once every call has started, and every exclusive one has settled. */
  async drained(): Promise<void> {
    while (this.#exclusive) await this.#exclusive;
  }

  /** Rejects the calls that have not started. */
  cancel(error: Error): void {
    for (const call of this.#waiting) call.fail(error);
  }

  #start<T>(step: () => Promise<T>, exclusive: boolean): Promise<T> {
    const result = new Promise<T>((resolve) => resolve(step()));
    const release = (): void => {
      this.#exclusive = undefined;
      for (const call of this.#waiting) {
        call.start();
        if (!this.idle) break;
      }
    };
    if (exclusive) this.#exclusive = result.then(release, release);
    return result;
  }
}

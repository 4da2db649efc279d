import type { SchedulerLike, Subscription } from 'rxjs';
import { Refusal } from '../errors.js';
import type { Arrival, Store } from './store.js';

const MAX_BACKLOG = 64 * 1024 * 1024;
const MESSAGE_COST = 256;
const RETRY_EVERY = 500;

export interface HeldMessage {
  arrival: Arrival;
  data: Buffer;
  /** Why it is held, once `held` has heard. */
  error?: Error;
}

export interface BacklogListener {
  stored(arrival: Arrival, path: string | undefined): void;
  /** The store has failed this message or one before it. It ends in `stored`, or is left over at `end`. */
  held(arrival: Arrival, data: Buffer, error: Error): void;
}

/** Messages on their way into a store. Their senders have been told that they arrived, so each is kept until it is in. */
export class Backlog {
  readonly #queue = new Set<HeldMessage>();
  /** Those at the end of the queue that have not heard of a failure. */
  readonly #untold = new Set<HeldMessage>();
  #size = 0;
  #flushed: Promise<void> = Promise.resolve();
  #retry: Subscription | undefined;
  #ended = false;

  constructor(
    private readonly store: Store,
    private readonly scheduler: SchedulerLike,
    private readonly listener: BacklogListener,
  ) {}

  get empty(): boolean {
    return this.#queue.size === 0;
  }

  get full(): boolean {
    return this.#size > MAX_BACKLOG;
  }

  /** Resolves when the message is stored or held. */
  add(message: HeldMessage): Promise<void> {
    this.#queue.add(message);
    this.#untold.add(message);
    this.#size += message.data.length + MESSAGE_COST;
    return this.flush();
  }

  /** Stores as many as can be, in order. */
  flush(): Promise<void> {
    return (this.#flushed = this.#flushed.then(() => this.#storeAll()));
  }

  /** Resolves after the next try. */
  async nextTry(): Promise<void> {
    await new Promise((resolve) => this.scheduler.schedule(resolve, RETRY_EVERY));
    await this.#flushed;
  }

  /** Tries a last time, and gives up what is left. */
  async end(): Promise<HeldMessage[]> {
    this.#ended = true;
    await this.flush();
    return [...this.#queue];
  }

  async #storeAll(): Promise<void> {
    this.#retry?.unsubscribe();
    for (const message of this.#queue) {
      let path: string | undefined;
      try {
        path = await this.store.put(message.data);
      } catch (error) {
        return this.#hold(error as Error);
      }
      this.#queue.delete(message);
      this.#untold.delete(message);
      this.#size -= message.data.length + MESSAGE_COST;
      this.listener.stored(message.arrival, path);
    }
  }

  #hold(error: Error): void {
    if (!this.#ended) this.#retry = this.scheduler.schedule(() => void this.flush(), RETRY_EVERY);
    // Waiting for a turn is no failure.
    if (error instanceof Refusal && error.code === 'busy') return;
    for (const message of this.#untold) this.listener.held(message.arrival, message.data, (message.error = error));
    this.#untold.clear();
  }
}

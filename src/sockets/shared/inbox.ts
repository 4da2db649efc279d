import { Observable, Subject } from 'rxjs';
import { onAbort } from '../../../operators/core/abort.js';
import { AbortError } from '../../../operators/core/errors.js';
import { Fifo } from '../../../operators/core/fifo.js';

export interface InboxOptions<T> {
  /** The queue is full once the sizes of its items add up to this. */
  limit: number;
  /** What an item costs, including the memory that it keeps alive. */
  sizeOf(item: T): number;
  /** If given, a full queue drops its oldest items and reports each. Otherwise the owner holds the sender back. */
  onDrop?(item: T): void;
  /** Whether the owner may `evict` an item. */
  isSpare?(item: T): boolean;
  /** Called when a reader has taken something off the queue. */
  onRoom?(): void;
}

/** Cuts an item into the part that a reader takes and the rest, if any, which stays at the front of the queue. */
export type Cut<T> = (item: T) => [taken: T, rest?: T];

interface Pull<T> {
  cut?: Cut<T>;
  resolve(item: T | undefined): void;
  reject(error: Error): void;
  stopListening(): void;
}

/**
 * What a socket has received, for both kinds of reader. Subscribers see all that arrives while they are subscribed.
 * Pulls and loops share one bounded queue, which a first subscriber takes over and stops unless a pull or a loop is
 * under way. The next pull, or the last subscriber leaving, starts it again.
 */
export class Inbox<T extends object> {
  readonly items$: Observable<T>;

  readonly #live = new Subject<T>();
  readonly #queue = new Fifo<T>();
  readonly #pulls = new Set<Pull<T>>();
  #queuedSize = 0;
  #spareSize = 0;
  #queueing = true;
  #subscribers = 0;
  #loops = 0;
  #end: { error?: Error } | undefined;

  constructor(private readonly options: InboxOptions<T>) {
    this.items$ = new Observable<T>((subscriber) => {
      const takesOver = ++this.#subscribers === 1 && this.#pulls.size === 0 && this.#loops === 0;
      subscriber.add(() => {
        if (--this.#subscribers === 0) this.#queueing = true;
      });
      if (takesOver) {
        // One at a time, so that a subscriber that leaves early, as `take(1)` does, leaves the rest queued.
        while (!subscriber.closed && this.#queue.length > 0) subscriber.next(this.#dequeue());
        if (!subscriber.closed && this.#pulls.size === 0 && this.#loops === 0) this.#queueing = false;
      }
      this.#live.subscribe(subscriber);
      if (takesOver) this.options.onRoom?.();
    });
  }

  get queuedSize(): number {
    return this.#queuedSize;
  }

  /** The part of `queuedSize` that could be evicted. */
  get spareSize(): number {
    return this.#spareSize;
  }

  get full(): boolean {
    return this.#queuedSize >= this.options.limit;
  }

  /** Whether a pull would settle without waiting. */
  get ready(): boolean {
    return this.#queue.length > 0 || this.#end !== undefined;
  }

  push(item: T): void {
    if (this.#end) return;
    if (this.#queueing) this.#offer(item);
    if (this.#subscribers > 0) this.#live.next(item);
  }

  /** For an item that the queue has no room for: subscribers see it all the same. */
  showOnly(item: T): void {
    this.#live.next(item);
  }

  /** The next item if one is queued. Like `pull`, it starts the queue. */
  poll(cut?: Cut<T>): T | undefined {
    this.#queueing = true;
    if (this.#queue.length === 0) return undefined;
    const item = this.#take(cut);
    this.options.onRoom?.();
    return item;
  }

  /** The next item, or `undefined` at the end. An aborted pull consumes nothing. */
  pull(signal?: AbortSignal, cut?: Cut<T>): Promise<T | undefined> {
    if (signal?.aborted) return Promise.reject(new AbortError(signal));
    const item = this.poll(cut);
    if (item !== undefined) return Promise.resolve(item);
    if (this.#end) return this.#end.error ? Promise.reject(this.#end.error) : Promise.resolve(undefined);
    return new Promise((resolve, reject) => {
      const stopListening = onAbort(signal, (error) => {
        this.#pulls.delete(pull);
        reject(error);
      });
      const pull: Pull<T> = { cut, resolve, reject, stopListening };
      this.#pulls.add(pull);
    });
  }

  /** A loop over the queue. It is no generator, because a generator's `return` would wait for the next item. */
  iterate(signal?: AbortSignal): AsyncIterableIterator<T> {
    const done = { done: true, value: undefined } as const;
    const waiting = new Set<Pull<T>>();
    let state: 'new' | 'looping' | 'left' = 'new';
    let stopListening: (() => void) | undefined;

    const leave = (error?: Error): typeof done => {
      if (state === 'looping') this.#loops--;
      state = 'left';
      stopListening?.();
      for (const pull of waiting) {
        this.#pulls.delete(pull);
        if (error) pull.reject(error);
        else pull.resolve(undefined);
      }
      return done;
    };

    const next = (): Promise<IteratorResult<T>> => {
      if (signal?.aborted) return Promise.reject(new AbortError(signal));
      if (state === 'left') return Promise.resolve(done);
      if (state === 'new') {
        state = 'looping';
        this.#loops++;
        stopListening = onAbort(signal, leave);
      }
      const value = this.poll();
      if (value !== undefined) return Promise.resolve({ done: false, value });
      if (this.#end) {
        leave();
        return this.#end.error ? Promise.reject(this.#end.error) : Promise.resolve(done);
      }
      return new Promise((resolve, reject) => {
        const pull: Pull<T> = {
          resolve: (item) => {
            waiting.delete(pull);
            resolve(item === undefined ? leave() : { done: false, value: item });
          },
          reject: (error) => {
            waiting.delete(pull);
            leave(error);
            reject(error);
          },
          stopListening: () => {},
        };
        waiting.add(pull);
        this.#pulls.add(pull);
      });
    };

    return {
      next,
      return: () => Promise.resolve(leave()),
      [Symbol.asyncIterator](): AsyncIterableIterator<T> {
        return this;
      },
    };
  }

  /** Nothing more will arrive. What is queued can still be read, and only then does a reader see the end. */
  end(error?: Error): void {
    if (this.#end) return;
    this.#end = { error };
    for (const pull of this.#pulls) {
      this.#pulls.delete(pull);
      pull.stopListening();
      if (error) pull.reject(error);
      else pull.resolve(undefined);
    }
    if (error) this.#live.error(error);
    else this.#live.complete();
  }

  /** Takes out the oldest spare item, if it is among the first `within`. */
  evict(within: number): T | undefined {
    let depth = 0;
    while (depth < Math.min(within, this.#queue.length) && !this.options.isSpare?.(this.#queue.at(depth)!)) depth++;
    if (depth === Math.min(within, this.#queue.length)) return undefined;
    const before = Array.from({ length: depth }, () => this.#queue.shift()!);
    const item = this.#dequeue();
    for (const kept of before.reverse()) this.#queue.unshift(kept);
    return item;
  }

  /** Empties the queue, and returns what it held. */
  clear(): T[] {
    const items = [...this.#queue];
    this.#queue.clear();
    this.#queuedSize = this.#spareSize = 0;
    return items;
  }

  #offer(item: T): void {
    this.#queue.push(item);
    this.#charge(item, 1);
    if (this.#pulls.size > 0) this.#servePulls();
    if (!this.options.onDrop) return;
    while (this.#queuedSize > this.options.limit && this.#queue.length > 1) this.options.onDrop(this.#dequeue());
  }

  #servePulls(): void {
    for (const pull of this.#pulls) {
      if (this.#queue.length === 0) return;
      this.#pulls.delete(pull);
      pull.stopListening();
      pull.resolve(this.#take(pull.cut));
    }
  }

  /** The rest goes back in the same step, so that no other reader can find the queue with a hole in it. */
  #take(cut: Cut<T> | undefined): T {
    if (!cut) return this.#dequeue();
    const [taken, rest] = cut(this.#dequeue());
    if (rest) {
      this.#queue.unshift(rest);
      this.#charge(rest, 1);
    }
    return taken;
  }

  #dequeue(): T {
    const item = this.#queue.shift()!;
    this.#charge(item, -1);
    return item;
  }

  #charge(item: T, sign: 1 | -1): void {
    const size = sign * this.options.sizeOf(item);
    this.#queuedSize += size;
    if (this.options.isSpare?.(item)) this.#spareSize += size;
  }
}

import type { SchedulerLike } from 'rxjs';
import { onAbort, throwIfAborted } from '../../../operators/core/abort.js';
import { Alarm } from '../../../operators/core/clock.js';
import { AbortError, QueueFullError, SocketClosedError } from '../../../operators/core/errors.js';
import { Fifo } from '../../../operators/core/fifo.js';
import type { StreamPort } from '../../carriers/stream-port.js';
import type { RateLimit, SegmentShape } from './rate-limit.js';

/** Once this much waits in a connection's queue, further writes are refused. */
export const MAX_QUEUED = 16 * 2 ** 20;

/** What a waiting write costs beside its data. */
export const WRITE_COST = 512;

/** The most that is handed over at once. Beyond it, a write that is aborted can still be held back. */
const SLICE = 64 * 1024;

/** A writer that the OS always has room for gives the event loop a turn after this many milliseconds. */
const LONGEST_RUN = 50;

/** A write that was cut short says how much of it will still be sent. */
export type PartialWriteError<E extends Error = Error> = E & { bytesTaken: number };

interface Write {
  /** Our copy of what has not been handed over. */
  rest: Buffer;
  settle(error?: Error): void;
}

export interface OutboxOptions {
  scheduler: SchedulerLike;
  rateLimit: RateLimit | undefined;
  segment: SegmentShape;
}

/** The sending half of a connection: a bounded queue of writes, handed over a slice at a time as the OS and the rate allow. */
export class Outbox {
  /** Bytes that the OS has taken. */
  sent = 0;

  readonly #queue = new Fifo<Write>();
  readonly #unsettled = new Set<Write>();
  readonly #alarm: Alarm;
  readonly #sliceSize: number;
  /** Bytes in the queue. */
  #waiting = 0;
  /** Bytes in the duplex. */
  #handed = 0;
  /** The size of the slice whose air time is booked, while it waits for that time. */
  #booked = 0;
  #spare: Buffer | undefined;
  #writes = 0;
  #lastTurn = -Infinity;
  #ending: Promise<void> | undefined;
  #failEnd: ((error: Error) => void) | undefined;
  #failure: Error | undefined;

  constructor(
    private readonly port: StreamPort,
    private readonly options: OutboxOptions,
  ) {
    this.#sliceSize = options.rateLimit?.quantum(options.segment) ?? SLICE;
    this.#alarm = new Alarm(options.scheduler, () => {
      const size = this.#booked;
      this.#booked = 0;
      this.#handOver(size);
      this.#pump();
    });
  }

  /** Bytes that were accepted and that the OS does not have yet. */
  get queued(): number {
    return this.#waiting + this.#handed;
  }

  /** Takes as much as can go without waiting, and says how much. */
  tryWrite(data: Buffer): number {
    this.#checkOpen();
    const { rateLimit, segment } = this.options;
    if (data.length === 0 || this.queued > 0 || (rateLimit && !rateLimit.free)) return 0;
    const direct = this.#writeDirectly(data);
    if (direct > 0) return direct;
    const slice = Buffer.from(data.subarray(0, this.#sliceSize));
    rateLimit?.book(slice.length, segment);
    this.#send(slice, []);
    return slice.length;
  }

  /** Resolves once the OS has all of `data`. It throws, rather than rejects, when it takes nothing. */
  write(data: Buffer, signal?: AbortSignal): Promise<void> {
    this.#checkOpen();
    if (signal?.aborted) throw cutShort(new AbortError(signal), 0, data.length);
    if (this.#waiting + this.#queue.length * WRITE_COST >= MAX_QUEUED) {
      throw new QueueFullError(`the stream's queue is at its limit of ${MAX_QUEUED} bytes: await earlier writes`);
    }
    const direct = this.#writeDirectly(data);
    if (direct === data.length) return this.#giveWay(Promise.resolve());
    return this.#giveWay(this.#enqueue(this.#copy(data.subarray(direct)), data.length, signal));
  }

  /** Resolves once the OS has everything written so far. */
  async flush(signal?: AbortSignal): Promise<void> {
    throwIfAborted(signal);
    if (this.queued === 0) return;
    if (this.#failure) throw this.#failure;
    await this.#enqueue(Buffer.alloc(0), 0, signal);
  }

  /** Refuses further writes, and sends the end of the stream after what is queued. */
  end(): Promise<void> {
    this.#ending ??= new Promise((resolve, reject) => {
      if (this.#failure) return reject(this.#failure);
      this.#failEnd = reject;
      const { duplex } = this.port;
      this.flush().then(() => duplex.once('finish', resolve).end(), reject);
    });
    return this.#ending;
  }

  /** Drops the queue, and rejects every pending and later call. */
  fail(error: Error): void {
    if (this.#failure) return;
    this.#failure = error;
    this.#alarm.cancel();
    this.#queue.clear();
    for (const write of this.#unsettled) write.settle(error);
    this.#failEnd?.(error);
  }

  #checkOpen(): void {
    if (this.#failure) throw this.#failure;
    if (this.#ending) throw new SocketClosedError('the stream has been ended, so nothing more can be written');
  }

  /** While the OS has room, the caller's own bytes go to it with no copy. */
  #writeDirectly(data: Buffer): number {
    if (this.queued > 0 || this.options.rateLimit || data.length === 0) return 0;
    const taken = this.port.tryWrite?.(data) ?? 0;
    this.sent += taken;
    return taken;
  }

  /** A bulk writer that awaits each write reuses one buffer, since making a new one costs more than filling it. */
  #copy(data: Buffer): Buffer {
    if (this.queued > 0 || data.length > SLICE || data.length < SLICE / 8) return Buffer.from(data);
    this.#spare ??= Buffer.allocUnsafeSlow(SLICE);
    return this.#spare.subarray(0, data.copy(this.#spare));
  }

  #giveWay(written: Promise<void>): Promise<void> {
    const { scheduler } = this.options;
    if (++this.#writes % 64 !== 0 || scheduler.now() - this.#lastTurn < LONGEST_RUN) return written;
    this.#lastTurn = scheduler.now();
    return written.then(() => new Promise((resolve) => scheduler.schedule(() => resolve())));
  }

  #enqueue(rest: Buffer, size: number, signal?: AbortSignal): Promise<void> {
    return new Promise((resolve, reject) => {
      const write: Write = {
        rest,
        settle: (error) => {
          if (!this.#unsettled.delete(write)) return;
          stopListening();
          if (error) reject(error);
          else resolve();
        },
      };
      const stopListening = onAbort(signal, (error) => {
        write.settle(cutShort(error, size - write.rest.length, size));
        this.#withdraw(write);
      });
      this.#unsettled.add(write);
      this.#queue.push(write);
      this.#waiting += rest.length;
      this.#pump();
    });
  }

  #withdraw(write: Write): void {
    this.#queue.delete(write);
    this.#waiting -= write.rest.length;
    this.#pump();
  }

  #pump(): void {
    const { rateLimit, segment, scheduler } = this.options;
    while (!this.#failure && this.#queue.length > 0 && this.#handed === 0 && this.#booked === 0) {
      const size = Math.min(this.#waiting, this.#sliceSize);
      const start = rateLimit && size > 0 ? rateLimit.book(size, segment) : -Infinity;
      if (start > scheduler.now()) {
        this.#booked = size;
        this.#alarm.set(start);
      } else this.#handOver(size);
    }
  }

  /** Gathers one slice from the front of the queue, so that small writes share packets. */
  #handOver(size: number): void {
    const parts: Buffer[] = [];
    const finished: Write[] = [];
    let room = size;
    for (let write = this.#queue.peek(); write; write = this.#queue.peek()) {
      const part = write.rest.subarray(0, room);
      write.rest = write.rest.subarray(part.length);
      room -= part.length;
      if (part.length > 0) parts.push(part);
      if (write.rest.length > 0) break;
      finished.push(this.#queue.shift()!);
    }
    this.#waiting -= size - room;
    if (parts.length > 0) this.#send(parts.length === 1 ? parts[0]! : Buffer.concat(parts), finished);
    else for (const write of finished) write.settle();
  }

  #send(slice: Buffer, finished: Write[]): void {
    this.#handed = slice.length;
    this.port.duplex.write(slice, (error) => {
      // A destroyed duplex calls back without having written. Its owner then fails us with the real cause.
      if (error || this.port.duplex.destroyed) return;
      this.#handed = 0;
      this.sent += slice.length;
      for (const write of finished) write.settle();
      this.#pump();
    });
  }
}

export function cutShort<E extends Error>(error: E, bytesTaken: number, size: number): PartialWriteError<E> {
  if (size > 0) error.message += ` after ${bytesTaken} of ${size} bytes were taken`;
  return Object.assign(error, { bytesTaken });
}

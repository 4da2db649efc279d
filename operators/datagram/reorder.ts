import { Observable, type MonoTypeOperatorFunction, type SchedulerLike } from 'rxjs';
import { BoundedMap } from '../core/bounded.js';
import { checkDuration, checkInteger, checkOptionsObject } from '../core/checks.js';
import { Alarm, monotonicScheduler } from '../core/clock.js';
import { formatAddress } from '../core/datagram.js';
import { relay } from '../core/relay.js';
import { Sequencer, type DropReason } from './sequencer.js';
import { ID_COUNT, type ReceivedDatagram } from './wire.js';

export interface ReorderOptions<T extends ReceivedDatagram = ReceivedDatagram> {
  /** The most datagrams held for one sender while an earlier one is missing. The default is 16. */
  window?: number;
  /** The most milliseconds that a datagram is held. The default is 500. */
  maxDelay?: number;
  /**
   * Holds a sender's first datagram as if there were a gap before it, in case it overtook others, unless its id is 0.
   * With `false` it passes at once, and those that it overtook are dropped as late. The default is true.
   */
  holdFirst?: boolean;
  /** Beyond this many senders, the one silent for longest is flushed and forgotten. The default is 1,024. */
  maxSenders?: number;
  /** Hears of each datagram that is not emitted, and why. */
  onDrop?: (datagram: T, reason: DropReason) => void;
  scheduler?: SchedulerLike;
}

/** The least time for which a repeated datagram is taken for a duplicate, not for a restarted sender's. */
const MIN_MEMORY = 10_000;

/**
 * Emits each sender's datagrams in the order sent, and drops duplicates. A gap is given up when `window` or `maxDelay`
 * is passed, and what then arrives for it is dropped as late. Ids start at random, so nothing shows whether a sender's
 * first datagram overtook another: it waits as if behind a gap, also after a restart. Completion emits what is held.
 *
 * ```text
 * source  -0--2--1--1--4----------3--|
 * result  -0-----(12)-------4--------|     maxDelay: 5
 * ```
 *
 * @example
 * socket.datagrams$.pipe(reorder({ window: 16, maxDelay: 500 }));
 */
export function reorder<T extends ReceivedDatagram>(options: ReorderOptions<T> = {}): MonoTypeOperatorFunction<T> {
  checkOptionsObject(options);
  const { window = 16, maxDelay = 500, holdFirst = true, maxSenders = 1024 } = options;
  const { onDrop = () => {}, scheduler = monotonicScheduler } = options;
  checkInteger('window', window, 0, 65_536);
  checkDuration('maxDelay', maxDelay);
  checkInteger('maxSenders', maxSenders, 1, 2 ** 20);
  const memory = Math.max(MIN_MEMORY, 2 * maxDelay);

  return (source) =>
    new Observable((subscriber) => {
      /** The one silent for longest comes first. */
      const senders = new BoundedMap<string, Sequencer<T>>(maxSenders, (quiet) => {
        waiting.delete(quiet);
        quiet.flush(scheduler.now());
      });
      const waiting = new Set<Sequencer<T>>();
      const emit = (datagram: T): void => subscriber.next(datagram);
      const rules = { window, maxDelay, holdFirst, memory, emit, drop: onDrop };

      const timer = new Alarm(scheduler, () => {
        for (const sender of waiting) {
          sender.expire(scheduler.now());
          watch(sender);
        }
      });

      function watch(sender: Sequencer<T>): void {
        const { deadline } = sender;
        if (deadline === Infinity) waiting.delete(sender);
        else waiting.add(sender);
        if (!subscriber.closed) timer.by(deadline);
      }

      function next(datagram: T): void {
        checkInteger('id', datagram.id, 0, ID_COUNT - 1);
        const key = formatAddress(datagram.address);
        const sender = senders.get(key) ?? new Sequencer(rules);
        senders.refresh(key, sender);
        sender.accept(datagram, scheduler.now());
        watch(sender);
      }

      subscriber.add(() => timer.cancel());
      relay(source, subscriber, {
        next,
        complete() {
          for (const sender of senders.values()) sender.flush(scheduler.now());
          subscriber.complete();
        },
      });
    });
}

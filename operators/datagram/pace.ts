import { Observable, type MonoTypeOperatorFunction, type SchedulerLike } from 'rxjs';
import { checkInteger, checkOptionsObject, refuse } from '../core/checks.js';
import { Alarm, monotonicScheduler } from '../core/clock.js';
import { wireSize, type Datagram, type Framing } from '../core/datagram.js';
import { QueueFullError } from '../core/errors.js';
import { Fifo } from '../core/fifo.js';
import { IP_FRAMING } from '../core/ip.js';
import { relay } from '../core/relay.js';

export interface PaceOptions<T extends Datagram = Datagram> {
  /** Bit/s of IP packets, so each packet counts with its IP and UDP headers. */
  rate: number;
  /** The most bytes of IP packets that may wait. The default is 16 MiB. */
  maxQueuedBytes?: number;
  /** If given, a packet that finds the queue full is dropped and reported. Otherwise it is a `QueueFullError`. */
  onDrop?: (packet: T) => void;
  scheduler?: SchedulerLike;
  /** @internal */
  framing?: Framing;
}

/**
 * Timers ring late, and at most once a millisecond. So much lost time is made up, which keeps a high rate exact and
 * bounds the burst after a stall.
 */
const MAX_CATCH_UP = 10;

/**
 * Spaces packets so that they leave no faster than `rate`. A packet that finds the link idle leaves at once, and
 * idleness earns no burst. Completion waits for the queue; an error does not. Packets wait as they are, uncopied.
 *
 * ```text
 * source  -(abc)------------d--|
 * result  -a---b---c--------d--|
 * ```
 *
 * @example
 * outgoing$.pipe(fragment({ mtu: 512 }), pace({ rate: 16_000 })); // a full packet every 256 ms
 */
export function pace<T extends Datagram>(options: PaceOptions<T>): MonoTypeOperatorFunction<T> {
  checkOptionsObject(options);
  const { rate, maxQueuedBytes = 16 * 2 ** 20, onDrop, scheduler = monotonicScheduler, framing = IP_FRAMING } = options;
  if (typeof rate !== 'number' || !(rate > 0)) refuse('rate', 'a number of bit/s above 0', rate);
  checkInteger('maxQueuedBytes', maxQueuedBytes, 0, Number.MAX_SAFE_INTEGER);

  return (source) =>
    new Observable((subscriber) => {
      const queue = new Fifo<T>();
      let queuedBytes = 0;
      let freeAt = -Infinity;
      /** How late the latest timer rang. */
      let lateness = 0;
      let draining = false;
      let ended = false;

      const alarm = new Alarm(scheduler, () => {
        lateness = Math.min(scheduler.now() - freeAt, MAX_CATCH_UP);
        drain();
      });

      function drain(): void {
        const now = scheduler.now();
        freeAt = Math.max(freeAt, now - lateness);
        draining = true;
        while (queue.length > 0 && freeAt <= now && !subscriber.closed) {
          const packet = queue.shift()!;
          const size = wireSize(packet, framing);
          queuedBytes -= size;
          freeAt += (size * 8000) / rate;
          subscriber.next(packet);
        }
        draining = false;
        if (queue.length > 0 && !subscriber.closed) alarm.set(freeAt);
        else if (ended) subscriber.complete();
      }

      function next(packet: T): void {
        const size = wireSize(packet, framing);
        const first = queue.length === 0 && !draining;
        if (queuedBytes + size > maxQueuedBytes && !(first && freeAt <= scheduler.now())) {
          if (onDrop) return onDrop(packet);
          throw new QueueFullError(`more than ${maxQueuedBytes} bytes are waiting to be paced at ${rate} bit/s`);
        }
        queue.push(packet);
        queuedBytes += size;
        if (first) drain();
      }

      subscriber.add(() => {
        alarm.cancel();
        queue.clear();
      });
      relay(source, subscriber, {
        next,
        complete() {
          ended = true;
          if (queue.length === 0) subscriber.complete();
        },
      });
    });
}

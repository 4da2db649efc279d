import { Observable, type OperatorFunction, type SchedulerLike } from 'rxjs';
import { checkDuration, checkInteger, checkOptionsObject } from '../core/checks.js';
import { Alarm, monotonicScheduler } from '../core/clock.js';
import type { Datagram } from '../core/datagram.js';
import { ReassemblyTable, type Discard } from './reassembly-table.js';
import { relay } from '../core/relay.js';
import type { ReceivedDatagram } from './wire.js';

export interface ReassembleOptions {
  /** Milliseconds that an incomplete datagram is kept after its latest fragment. The default is 5,000. */
  timeout?: number;
  /** The memory that all incomplete datagrams may take, bookkeeping included. The default is 64 MiB. */
  maxBytes?: number;
  /** The same for one sender's address and port. The default is 32 MiB. */
  maxBytesPerSender?: number;
  /** Hears of everything that is thrown away, and why. */
  onDiscard?: (discard: Discard) => void;
  scheduler?: SchedulerLike;
}

/**
 * Joins packets into whole datagrams. Fragments may come in any order, repeated, and mixed from many senders.
 * A bad packet never errors the result. A datagram that arrives twice in full is emitted twice, as in UDP.
 *
 * ```text
 * source  --a1--b0--a1--a0--c0------|     a has two fragments, b one, and c's second is lost
 * result  ------B-------A-----------|
 * ```
 *
 * @example
 * packets$.pipe(reassemble({ timeout: 5_000, onDiscard: ({ reason }) => console.warn(reason) }));
 */
export function reassemble(options: ReassembleOptions = {}): OperatorFunction<Datagram, ReceivedDatagram> {
  checkOptionsObject(options);
  const { timeout = 5000, maxBytes = 64 * 2 ** 20, maxBytesPerSender = 32 * 2 ** 20 } = options;
  const { onDiscard = () => {}, scheduler = monotonicScheduler } = options;
  checkDuration('timeout', timeout, 1);
  checkInteger('maxBytes', maxBytes, 1024, Number.MAX_SAFE_INTEGER);
  checkInteger('maxBytesPerSender', maxBytesPerSender, 1024, Number.MAX_SAFE_INTEGER);

  return (source) =>
    new Observable((subscriber) => {
      const table = new ReassemblyTable({ timeout, maxBytes, maxBytesPerSender }, () => scheduler.now(), onDiscard);
      // Deadlines only ever move later, so the timer is left to ring early rather than set for every datagram.
      const timer = new Alarm(scheduler, () => {
        table.expire();
        arm();
      });
      function arm(): void {
        if (!subscriber.closed) timer.by(table.deadline);
      }

      subscriber.add(() => timer.cancel());
      relay(source, subscriber, {
        next(packet) {
          const datagram = table.accept(packet);
          if (datagram) subscriber.next(datagram);
          else arm();
        },
        complete() {
          table.discardAll();
          subscriber.complete();
        },
      });
    });
}

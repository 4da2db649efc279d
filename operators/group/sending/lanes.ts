import { LinkedQueue, type Linked } from '../../message/sender/linked-queue.js';
import type { Outgoing } from './outgoing.js';

interface Link extends Linked<Link> {
  readonly message: Outgoing;
}

/** Our unfinished messages that keep their order, chained lane by lane, so that none is found by a scan of the queue. */
export class Lanes {
  readonly #links = new Map<number, Link>();
  readonly #queues = new Map<number, LinkedQueue<Link>>();

  add(message: Outgoing): void {
    const link: Link = { message, previous: undefined, next: undefined };
    const queue = this.#queues.get(message.lane) ?? new LinkedQueue<Link>();
    queue.add(link);
    this.#links.set(message.sequence, link);
    this.#queues.set(message.lane, queue);
  }

  delete({ sequence, lane }: Outgoing): void {
    const link = this.#links.get(sequence);
    if (!link) return;
    const queue = this.#queues.get(lane)!;
    this.#links.delete(sequence);
    queue.remove(link);
    if (!queue.first) this.#queues.delete(lane);
  }

  /** Those that a message must not overtake, the nearest first. It may overtake those that it replaces. */
  *before(sequence: number, lane: number): Generator<Outgoing> {
    const own = this.#links.get(sequence);
    const key = own?.message.options.latest;
    let link = own ?? this.#queues.get(lane)?.last;
    while (link) {
      const { message } = link;
      // Moved on first, because the caller may finish the message, which unlinks it.
      link = link.previous;
      if (message.sequence < sequence && (key === undefined || key !== message.options.latest)) yield message;
    }
  }
}

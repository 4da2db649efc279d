import type { Outgoing } from './outgoing.js';

interface Link {
  readonly message: Outgoing;
  earlier: Link | undefined;
  later: Link | undefined;
}

/** Our unfinished messages that keep their order, chained lane by lane, so that none is found by a scan of the queue. */
export class Lanes {
  readonly #links = new Map<number, Link>();
  readonly #last = new Map<number, Link>();

  add(message: Outgoing): void {
    const link: Link = { message, earlier: this.#last.get(message.lane), later: undefined };
    if (link.earlier) link.earlier.later = link;
    this.#links.set(message.sequence, link);
    this.#last.set(message.lane, link);
  }

  delete({ sequence, lane }: Outgoing): void {
    const link = this.#links.get(sequence);
    if (!link) return;
    const { earlier, later } = link;
    this.#links.delete(sequence);
    if (earlier) earlier.later = later;
    if (later) later.earlier = earlier;
    else if (earlier) this.#last.set(lane, earlier);
    else this.#last.delete(lane);
  }

  /** Those that a message must not overtake, the nearest first. It may overtake those that it replaces. */
  *before(sequence: number, lane: number): Generator<Outgoing> {
    const own = this.#links.get(sequence);
    const key = own?.message.options.latest;
    for (let link = own ?? this.#last.get(lane); link; link = link.earlier) {
      const { message } = link;
      if (message.sequence < sequence && (key === undefined || key !== message.options.latest)) yield message;
    }
  }
}

import type { Priority } from '../message.js';
import type { Company } from '../wire/turns.js';

interface Sighting {
  who: unknown;
  at: number;
}

/** Who has used the channel lately. The last two of each kind are enough to know whether anybody but one has. */
export class Sightings {
  readonly #any: Sighting[] = [];
  readonly #urgent: Sighting[] = [];

  /** @param memory Milliseconds for which a sighting counts. An urgent one counts twice as long. */
  constructor(private readonly memory: number) {}

  add(who: unknown, priority: Priority, at: number): void {
    for (const latest of priority === 'urgent' ? [this.#any, this.#urgent] : [this.#any]) {
      if (latest[0] && latest[0].who !== who) latest[1] = latest[0];
      latest[0] = { who, at };
    }
  }

  besides(one: unknown, now: number): Company {
    const isIn = (latest: Sighting[], memory: number): boolean =>
      latest.some(({ who, at }) => who !== one && now - at < memory);
    return isIn(this.#urgent, 2 * this.memory) ? 'urgent' : isIn(this.#any, this.memory) ? 'shared' : 'alone';
  }
}

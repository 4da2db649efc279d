import type { SchedulerLike } from 'rxjs';
import { BoundedMap } from '../../core/bounded.js';

/** Milliseconds for which a peer that lacks our dictionary is sent nothing that needs it. */
export const MISMATCH_MEMORY = 600_000;
/** A best-effort message that tries the dictionary again may be lost, so this many others go first, however rare they are. */
const SPARED = 16;
const MAX_REMEMBERED = 4096;

/** The peers that have turned out to lack our dictionary, and when each is worth another try. */
export class Mismatches<Key> {
  readonly #entries = new BoundedMap<Key, { until: number; spared: number }>(MAX_REMEMBERED);

  constructor(private readonly clock: Pick<SchedulerLike, 'now'>) {}

  /** Returns whether it is news. */
  note(key: Key): boolean {
    const now = this.clock.now();
    if (now < (this.#entries.get(key)?.until ?? -Infinity)) return false;
    this.#entries.refresh(key, { until: now + MISMATCH_MEMORY, spared: 0 });
    return true;
  }

  /** Whether the next message may use the dictionary. One that may not is counted. */
  allows(key: Key, assured: boolean): boolean {
    const entry = this.#entries.get(key);
    if (!entry || (this.clock.now() >= entry.until && (assured || entry.spared >= SPARED))) return true;
    entry.spared++;
    return false;
  }

  has(key: Key): boolean {
    return this.#entries.has(key);
  }

  forget(key: Key): void {
    this.#entries.delete(key);
  }
}

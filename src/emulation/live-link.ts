import { merge, tap, type Observable, type SchedulerLike, type Subscription } from 'rxjs';
import { forkRandom, seededRandom } from '../../operators/core/random.js';
import { throughLink, type PacketMeasure } from '../../operators/link/emulate-link.js';
import { LinkModel, type LinkDropReason, type LinkStats } from '../../operators/link/link-model.js';
import type { LinkOptions } from '../../operators/link/link-settings.js';

type Direction = 'forward' | 'back';

export interface LiveLinkOptions extends Record<Direction, LinkOptions> {
  seed: number;
  onDrop?: (reason: LinkDropReason) => void;
}

/** A counter is absent where the link cannot see it. */
export type WireStats = Omit<LinkStats, 'tos'> & { tos?: LinkStats['tos']; ipFragments?: number };

/** An emulated link that carries real packets in real time. */
export interface LiveLink {
  /** Rejects if the link breaks. */
  readonly broken: Promise<never>;
  stats(direction: Direction): WireStats;
  close(): Promise<void>;
}

/** What lies on either side of one direction of a link. */
export interface Way<T> {
  packets$: Observable<T>;
  /** Hands on a packet that has crossed. If it returns false, the packet counts as lost. */
  deliver(packet: T): boolean | void;
  /** Live counters, beside or in place of the link's own. */
  stats: Partial<WireStats>;
}

export interface LinkEnds<T> extends Record<Direction, Way<T>> {
  measure: PacketMeasure<T>;
  scheduler: SchedulerLike;
  close: () => Promise<unknown>;
}

/** Carries packets between the ends until `close`, which drops those in flight. Outages count from now. */
export function runLink<T>(options: LiveLinkOptions, ends: LinkEnds<T>): LiveLink {
  const [seeds, now] = [seededRandom(options.seed), ends.scheduler.now()];
  const start = (link: LinkOptions): LinkModel => new LinkModel(link, forkRandom(seeds), now);
  const models = { forward: start(options.forward), back: start(options.back) };
  const carry = (direction: Direction): Observable<T> =>
    ends[direction].packets$.pipe(
      throughLink(models[direction], ends.measure, ends.scheduler, (_, reason) => options.onDrop?.(reason)),
      tap((packet) => ends[direction].deliver(packet) === false && models[direction].stats.lost++),
    );
  let carrying: Subscription;
  return {
    broken: new Promise((_, error) => (carrying = merge(carry('forward'), carry('back')).subscribe({ error }))),
    stats: (direction) => ({ ...models[direction].stats, ...ends[direction].stats }),
    async close() {
      carrying.unsubscribe();
      await ends.close();
    },
  };
}

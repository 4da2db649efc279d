import { merge, type Observable, type Subscription } from 'rxjs';
import { randomBelow, seededRandom } from '../../operators/core/random.js';
import { LinkModel, type LinkDropReason, type LinkStats } from '../../operators/link/link-model.js';
import type { LinkOptions } from '../../operators/link/link-settings.js';

export type Direction = 'forward' | 'back';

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

/** Outages count from `now`. */
export function startModels(options: LiveLinkOptions, now: number): Record<Direction, LinkModel> {
  const seeds = seededRandom(options.seed);
  const start = (link: LinkOptions): LinkModel => new LinkModel(link, seededRandom(randomBelow(seeds, 2 ** 32)), now);
  return { forward: start(options.forward), back: start(options.back) };
}

/** Runs a link's pipelines until `stop`, which drops the packets in flight. */
export function keepCarrying(...pipelines: Observable<unknown>[]): { broken: Promise<never>; stop: () => void } {
  let subscription: Subscription;
  const broken = new Promise<never>((_, reject) => (subscription = merge(...pipelines).subscribe({ error: reject })));
  return { broken, stop: () => subscription.unsubscribe() };
}

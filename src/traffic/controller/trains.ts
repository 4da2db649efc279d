import { BoundedMap } from '../../../operators/core/bounded.js';
import { TICKS_PER_MS, type ControlRecord } from '../wire/records.js';
import { SeenWindow } from './seen-window.js';
import type { Tokens } from './tokens.js';

/** Peers that measure at once. One more pushes out the one that has been quiet longest. */
export const MAX_MEASURERS = 64;

/** Train numbers count up, so one a little behind is a straggler and any other is a new measurement. */
const STRAGGLERS = 256;

interface Train {
  token: number;
  number: number;
  seen: SeenWindow;
  count: number;
  firstIndex: number;
  firstTime: number;
  lastTime: number;
}

/** The controller's half of `tmw measure`: it notes when the probes of each peer's latest train arrive. */
export class Trains {
  readonly #trains = new BoundedMap<string, Train>(MAX_MEASURERS);

  constructor(private readonly tokens: Tokens) {}

  get size(): number {
    return this.#trains.size;
  }

  probe(peer: string, { token, train: number, index }: ControlRecord<'probe'>, now: number): void {
    let train = this.#trains.get(peer);
    if (train?.token !== token || train.number !== number) {
      const straggles = train !== undefined && number < train.number && train.number - number < STRAGGLERS;
      if (straggles || !this.tokens.accepts(peer, token)) return;
      train = { token, number, seen: new SeenWindow(4096), count: 0, firstIndex: index, firstTime: now, lastTime: now };
      this.#trains.refresh(peer, train);
    }
    if (!train.seen.add(index)) return;
    train.count++;
    train.firstIndex = Math.min(train.firstIndex, index);
    train.lastTime = now;
  }

  query(peer: string, { token, train: number }: ControlRecord<'query'>): ControlRecord<'arrivals'> | undefined {
    if (!this.tokens.accepts(peer, token)) return undefined;
    const train = this.#trains.get(peer);
    if (train?.number !== number) return { kind: 'arrivals', train: number, count: 0, indexSpan: 0, timeSpan: 0 };
    return {
      kind: 'arrivals',
      train: number,
      count: train.count,
      indexSpan: train.seen.next - 1 - train.firstIndex,
      timeSpan: Math.round((train.lastTime - train.firstTime) * TICKS_PER_MS),
    };
  }
}

import type { Observable, SchedulerLike, Subscription } from 'rxjs';
import { BoundedMap } from '../../operators/core/bounded.js';
import { Alarm } from '../../operators/core/clock.js';
import { seededRandom } from '../../operators/core/random.js';
import { ClockedRadio } from '../../operators/link/clocked-radio.js';
import { BOOKKEEPING_PER_PACKET, MAX_BYTES_IN_FLIGHT } from '../../operators/link/emulate-link.js';
import type { LinkDropReason } from '../../operators/link/link-model.js';
import { RadioModel, type RadioStats } from '../../operators/link/radio-model.js';
import type { RadioOptions } from '../../operators/link/radio-settings.js';
import { Timetable } from '../../operators/link/timetable.js';
import type { WireStats } from './live-link.js';

/** Beyond this many senders, the one that has been quiet for longest is forgotten. */
export const MAX_SENDERS = 256;

export interface LiveChannelOptions {
  channel: RadioOptions;
  seed: number;
  onDrop?: (reason: LinkDropReason) => void;
}

export type AirStats = Omit<RadioStats, 'tos'> & WireStats;

/** An emulated radio channel that carries real packets in real time. */
export interface LiveChannel {
  /** Rejects if the channel breaks. */
  readonly broken: Promise<never>;
  stats(): AirStats;
  close(): Promise<void>;
}

/** A packet that a station hands to its radio. */
export interface Offer {
  from: string;
  size: number;
  tos: number;
  isFor: (station: string) => boolean;
  /** Hands it to a station that has heard it. If it returns false, the packet counts as lost. */
  deliver: (station: string) => boolean | void;
}

interface ChannelEnds {
  /** Any other station joins with its first packet. */
  stations: readonly string[];
  offers$: Observable<Offer>;
  /** Live counters, beside or in place of the channel's own. */
  stats: Partial<WireStats>;
  scheduler: SchedulerLike;
  close(): Promise<unknown>;
}

/** Carries packets between the stations until `close`, which drops those on their way. Outages count from now. */
export function runChannel(options: LiveChannelOptions, ends: ChannelEnds): LiveChannel {
  const model = new RadioModel(options.channel, seededRandom(options.seed), ends.scheduler.now());
  const radio = new ClockedRadio(model, ends.scheduler);
  for (const station of ends.stations) model.add(station);
  const visitors = new BoundedMap<string, void>(MAX_SENDERS, (_, station) => radio.remove(station));

  const inFlight = new Timetable<{ offer: Offer; station: string }>();
  let held = 0;
  const landing = new Alarm(ends.scheduler, (now) => {
    while (inFlight.nextAt <= now) {
      const { offer, station } = inFlight.take()!.item;
      held -= offer.size + BOOKKEEPING_PER_PACKET;
      if (offer.deliver(station) === false) model.stats.lost++;
    }
    landing.set(inFlight.nextAt);
  });

  function fly(offer: Offer, station: string, at: number): void {
    if (held >= MAX_BYTES_IN_FLIGHT) return void model.stats.overflowed++;
    held += offer.size + BOOKKEEPING_PER_PACKET;
    inFlight.add(at, { offer, station });
    landing.by(at);
  }

  function next(offer: Offer): void {
    if (!ends.stations.includes(offer.from)) visitors.refresh(offer.from);
    model.add(offer.from);
    const dropped = radio.offer(offer.from, { ...offer, arrive: (station, at) => fly(offer, station, at) });
    if (dropped) options.onDrop?.(dropped);
  }

  let carrying: Subscription;
  return {
    broken: new Promise((_, error) => (carrying = ends.offers$.subscribe({ next, error }))),
    stats: () => ({ ...model.stats, ...ends.stats }),
    async close() {
      carrying.unsubscribe();
      radio.stop();
      landing.cancel();
      await ends.close();
    },
  };
}

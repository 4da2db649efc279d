import { defer, Observable, type MonoTypeOperatorFunction, type SchedulerLike } from 'rxjs';
import { checkOptionNames } from '../core/checks.js';
import { Alarm, monotonicScheduler } from '../core/clock.js';
import type { Datagram } from '../core/datagram.js';
import { familyOf, udpOverhead } from '../core/ip.js';
import { forkRandom, seededRandom, systemRandom, type RandomSource } from '../core/random.js';
import { relay } from '../core/relay.js';
import { LinkModel, type LinkDropReason } from './link-model.js';
import { checkSeed, LINK_OPTION_NAMES, resolveLinkSettings, type LinkOptions } from './link-settings.js';
import { Timetable } from './timetable.js';

export interface EmulateLinkOptions<T = Datagram> extends LinkOptions {
  /** The same seed and the same input give the same output. Without one, each subscription differs. */
  seed?: number;
  /** Where the seed comes from when none is given. */
  random?: RandomSource;
  scheduler?: SchedulerLike;
  /** Hears of each packet that will not arrive. */
  onDrop?: (packet: T, reason: LinkDropReason) => void;
}

/** How a kind of packet looks on the wire. */
export interface PacketMeasure<T> {
  sizeOf(packet: T): number;
  tosOf(packet: T): number;
}

/** A link with no rate has no queue to bound it, so what is in flight has a limit of its own. */
export const MAX_BYTES_IN_FLIGHT = 256 * 2 ** 20;
export const BOOKKEEPING_PER_PACKET = 256;

export const UDP_MEASURE: PacketMeasure<Datagram & { tos?: number }> = {
  sizeOf: ({ data, address }) => data.length + udpOverhead(familyOf(address[0])),
  tosOf: ({ tos }) => tos ?? 0,
};

/**
 * Passes packets through one direction of an emulated link. Each `Datagram` is one UDP packet, and its IP and UDP
 * headers count towards the rate and the MTU. Completion waits for the packets in flight; an error does not.
 *
 * ```text
 * source   (abc)-------|
 * result   -----a-----c|      air time 3, delay 2, b lost
 * ```
 *
 * @example
 * outgoing$.pipe(fragment({ mtu: 512 }), emulateLink({ profile: 'cnr', seed: 1 }), reassemble());
 */
export function emulateLink<T extends Datagram>(options: EmulateLinkOptions<T> = {}): MonoTypeOperatorFunction<T> {
  checkOptionNames(options, [...LINK_OPTION_NAMES, 'seed', 'random', 'scheduler', 'onDrop']);
  const { seed, random = systemRandom, scheduler = monotonicScheduler, onDrop, ...link } = options;
  resolveLinkSettings(link);
  if (seed !== undefined) checkSeed(seed);
  return (source) =>
    defer(() => {
      const model = new LinkModel(link, seed === undefined ? forkRandom(random) : seededRandom(seed), scheduler.now());
      return source.pipe(throughLink<T>(model, UDP_MEASURE, scheduler, onDrop));
    });
}

/** Holds each packet until `model` says that it arrives. */
export function throughLink<T>(
  model: LinkModel,
  measure: PacketMeasure<T>,
  scheduler: SchedulerLike,
  onDrop?: (packet: T, reason: LinkDropReason) => void,
): MonoTypeOperatorFunction<T> {
  return (source) =>
    new Observable<T>((subscriber) => {
      const inFlight = new Timetable<{ packet: T; cost: number }>();
      let held = 0;
      let ended = false;

      const alarm = new Alarm(scheduler, () => {
        const now = scheduler.now();
        while (inFlight.nextAt <= now && !subscriber.closed) {
          const { packet, cost } = inFlight.take()!.item;
          held -= cost;
          subscriber.next(packet);
        }
        carryOn();
      });

      function carryOn(): void {
        if (ended && inFlight.size === 0) subscriber.complete();
        else if (!subscriber.closed) alarm.set(inFlight.nextAt);
      }

      function enter(packet: T): void {
        const size = measure.sizeOf(packet);
        const cost = size + BOOKKEEPING_PER_PACKET;
        const dropped =
          held + cost > MAX_BYTES_IN_FLIGHT
            ? model.turnAway(size, measure.tosOf(packet))
            : model.carry(scheduler.now(), size, measure.tosOf(packet), (at) => {
                held += cost;
                inFlight.add(at, { packet, cost });
              });
        if (dropped) onDrop?.(packet, dropped);
        else carryOn();
      }

      subscriber.add(() => alarm.cancel());
      relay(source, subscriber, {
        next: enter,
        complete: () => {
          ended = true;
          carryOn();
        },
      });
    });
}

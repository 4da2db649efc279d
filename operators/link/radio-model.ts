import { checkOptionsObject } from '../core/checks.js';
import { Fifo } from '../core/fifo.js';
import type { RandomSource } from '../core/random.js';
import { LinkModel, Reception, type LinkDropReason, type LinkStats } from './link-model.js';
import { linkOptionsOf, resolveRadioSettings, type RadioOptions, type RadioSettings } from './radio-settings.js';
import { Timetable, type TimetableEntry } from './timetable.js';

/** What one station of a radio channel offered, and what became of it. */
export interface StationStats {
  packets: number;
  bytes: number;
  /** Dropped because the station's queue was full. */
  overflowed: number;
  /** Lost at a receiver that was sending, or heard a second station. Each receiver's loss counts. */
  collided: number;
  /** Meant for a receiver out of range. Each such receiver counts. */
  unheard: number;
  /** Transmissions begun. */
  keyUps: number;
  /** Milliseconds on the air, key-ups included. */
  airTime: number;
  /** The most bytes that waited in one queue. */
  deepestQueue: number;
}

/** The counters of all stations together, and of each. */
export interface RadioStats extends LinkStats, StationStats {
  stations: Record<string, StationStats>;
}

/** A packet, as the channel sees it. */
export interface Frame {
  readonly size: number;
  readonly tos: number;
  /** Whether this station would take the packet if it heard it. */
  isFor(station: string): boolean;
  arrive(station: string, at: number): void;
}

/** Small packets cost more to hold than their bytes, so their number has a limit of its own. */
export const MAX_WAITING_PACKETS = 65_536;

class Station {
  readonly stats = noStats();
  readonly queue = new Fifo<Frame>();
  readonly reception = new Reception();
  queuedBytes = 0;
  /** When the transmission under way began, or `Infinity`. */
  keyedAt = Infinity;
  /** When the one before it ended. */
  releasedAt = -Infinity;
  /** Absent while the station has nothing to send. */
  nextStep: TimetableEntry<Step> | undefined;

  constructor(readonly name: string) {}

  wasOnAir(from: number, until: number): boolean {
    return this.keyedAt < until || this.releasedAt > from;
  }
}

type Step = (now: number) => void;

/**
 * A half-duplex channel that stations share by p-persistent carrier sense, as KISS modems do. It has no clock: its
 * owner calls `advance` at `nextAt`.
 *
 * A station with a packet listens once a slot, and on hearing quiet keys up by chance. It then sends until its queue is
 * empty or the longest burst has passed. A packet is lost at a receiver that sent, or heard a second station, at any
 * time during it. What survives meets the loss and delay of a link.
 */
export class RadioModel {
  readonly stats: RadioStats;
  /** Counts, loses and delays packets. Its own queue goes unused. */
  readonly link: LinkModel;
  /** Whether something besides range keeps two stations from hearing each other. */
  blocked: (a: string, b: string) => boolean = () => false;

  readonly #stations = new Map<string, Station>();
  readonly #steps = new Timetable<Step>();
  #options: RadioOptions;
  #settings: RadioSettings;

  constructor(
    options: RadioOptions,
    private readonly random: RandomSource,
    now: number,
  ) {
    this.#settings = resolveRadioSettings(options);
    this.#options = { ...options, hears: this.#settings.hears };
    this.link = new LinkModel(linkOptionsOf(options), random, now);
    this.stats = Object.assign(this.link.stats, noStats(), { stations: {} });
  }

  get settings(): RadioSettings {
    return this.#settings;
  }

  /** When `advance` next has something to do, or `Infinity`. */
  get nextAt(): number {
    return this.#steps.nextAt;
  }

  /** Changes the options given and keeps the rest. A packet on the air keeps its time. */
  configure(changes: RadioOptions, now: number): void {
    const options = { ...this.#options, ...checkOptionsObject(changes) };
    this.#settings = resolveRadioSettings(options);
    this.#options = { ...options, hears: this.#settings.hears };
    this.link.configure(linkOptionsOf(changes), now);
  }

  add(name: string): void {
    if (this.#stations.has(name)) return;
    const station = new Station(name);
    this.#stations.set(name, station);
    this.stats.stations = { ...this.stats.stations, [name]: station.stats };
  }

  /** Ends the station's transmission at once. Its queue and its own counters go with it. */
  remove(name: string): void {
    const nextStep = this.#stations.get(name)?.nextStep;
    if (nextStep) this.#steps.remove(nextStep);
    this.#stations.delete(name);
    delete this.stats.stations[name];
  }

  /** Puts a packet in the queue of a station that has been added, or says why not. */
  offer(now: number, name: string, frame: Frame): LinkDropReason | undefined {
    const station = this.#stations.get(name)!;
    station.stats.packets++;
    station.stats.bytes += frame.size;
    if (!this.link.admit(frame.size, frame.tos)) return 'oversized';

    const full = station.queuedBytes + frame.size > this.#settings.queue || station.queue.length >= MAX_WAITING_PACKETS;
    if (full && station.nextStep) {
      this.#count(station, 'overflowed');
      return 'overflowed';
    }
    station.queue.push(frame);
    station.queuedBytes += frame.size;
    for (const stats of [station.stats, this.stats])
      stats.deepestQueue = Math.max(stats.deepestQueue, station.queuedBytes);
    if (!station.nextStep) this.#listenAt(now, station);
    return undefined;
  }

  /** Takes every step that is due, each at its own time, so that a late call costs the channel no air time. */
  advance(now: number): void {
    while (this.#steps.nextAt <= now) {
      const { at, item: step } = this.#steps.take()!;
      step(at);
    }
  }

  #listenAt(at: number, station: Station): void {
    station.nextStep = this.#steps.add(at, (now) => {
      const { slotTime, persistence, senseDelay, keyUp } = this.#settings;
      const busy = this.#hearsAny(station, (other) => other.keyedAt + senseDelay <= now);
      if (busy || this.random() >= persistence) return this.#listenAt(now + slotTime, station);
      station.keyedAt = now;
      this.#count(station, 'keyUps');
      this.#holdAir(now, station, keyUp, (ready) => this.#sendNext(ready, station));
    });
  }

  #sendNext(start: number, station: Station): void {
    const frame = station.queue.shift()!;
    station.queuedBytes -= frame.size;
    this.#holdAir(start, station, this.link.airTime(frame.size), (end) => {
      this.#spread(start, end, station, frame);
      if (station.queue.length > 0 && end - station.keyedAt < this.#settings.maxBurst) this.#sendNext(end, station);
      else this.#release(end, station);
    });
  }

  #holdAir(now: number, station: Station, duration: number, then: Step): void {
    this.#count(station, 'airTime', duration);
    station.nextStep = this.#steps.add(now + duration, then);
  }

  #release(now: number, station: Station): void {
    station.keyedAt = Infinity;
    station.releasedAt = now;
    station.nextStep = undefined;
    if (station.queue.length > 0) this.#listenAt(now + this.#settings.slotTime, station);
  }

  #spread(start: number, end: number, sender: Station, frame: Frame): void {
    const interferes = (other: Station): boolean => other !== sender && other.wasOnAir(start, end);
    for (const receiver of this.#stations.values()) {
      if (receiver === sender || !frame.isFor(receiver.name)) continue;
      if (!this.#inRange(sender, receiver)) this.#count(sender, 'unheard');
      else if (interferes(receiver) || this.#hearsAny(receiver, interferes)) this.#count(sender, 'collided');
      else this.link.propagate(end, end, frame.size, receiver.reception, (at) => frame.arrive(receiver.name, at));
    }
  }

  #hearsAny(listener: Station, matches: (other: Station) => boolean): boolean {
    for (const other of this.#stations.values()) {
      if (other !== listener && matches(other) && this.#inRange(listener, other)) return true;
    }
    return false;
  }

  #inRange({ name: a }: Station, { name: b }: Station): boolean {
    return (this.#settings.hears?.some((set) => set.includes(a) && set.includes(b)) ?? true) && !this.blocked(a, b);
  }

  #count(station: Station, counter: keyof StationStats, amount = 1): void {
    station.stats[counter] += amount;
    this.stats[counter] += amount;
  }
}

function noStats(): StationStats {
  return { packets: 0, bytes: 0, overflowed: 0, collided: 0, unheard: 0, keyUps: 0, airTime: 0, deepestQueue: 0 };
}

import { checkOptionsObject } from '../core/checks.js';
import type { RandomSource } from '../core/random.js';
import { resolveLinkSettings, type LinkOptions, type LinkSettings } from './link-settings.js';

export type LinkDropReason = 'oversized' | 'overflowed' | 'lost';

/** What was offered to one direction of a link, and what became of it. */
export interface LinkStats {
  /** Every packet offered, whatever became of it. */
  packets: number;
  /** Their IP bytes. */
  bytes: number;
  /** Lost at random or to an outage. On a shared channel each receiver's loss counts. */
  lost: number;
  /** Dropped because the queue was full. */
  overflowed: number;
  /** Dropped because they were larger than the MTU. */
  oversized: number;
  duplicated: number;
  reordered: number;
  /** The largest IP packet offered. */
  largest: number;
  /** Packets offered, by TOS. */
  tos: Record<number, number>;
}

/** What the link remembers about one receiver. Those of a shared channel each have their own. */
export class Reception {
  inBurst = false;
  latestArrival = -Infinity;
}

/**
 * One direction of a link, with no clock of its own: it is told the time, and says when a packet arrives.
 *
 * A packet waits in a drop-tail queue, takes its air time, and travels for the delay. Loss strikes after the air
 * time, so a lost packet holds up those behind it all the same.
 */
export class LinkModel {
  readonly stats: LinkStats = {
    packets: 0,
    bytes: 0,
    lost: 0,
    overflowed: 0,
    oversized: 0,
    duplicated: 0,
    reordered: 0,
    largest: 0,
    tos: {},
  };
  /** While false, the link is in an outage. */
  up = true;

  #options: LinkOptions;
  #settings: LinkSettings;
  #outagesFrom: number;
  #busyUntil = -Infinity;
  readonly #reception = new Reception();

  constructor(
    options: LinkOptions,
    private readonly random: RandomSource,
    now: number,
  ) {
    this.#settings = resolveLinkSettings(options);
    this.#options = { ...options };
    this.#outagesFrom = now;
  }

  get settings(): LinkSettings {
    return this.#settings;
  }

  /** Changes the options given and keeps the rest. Packets already taken keep their times. */
  configure(changes: LinkOptions, now: number): void {
    checkOptionsObject(changes);
    const options = { ...this.#options, ...changes };
    this.#settings = resolveLinkSettings(options);
    this.#options = options;
    if (changes.outages) this.#outagesFrom = now;
  }

  /** Takes a packet of `size` IP bytes to the one receiver. Calls `arrive` with each copy's time, or says why not. */
  carry(now: number, size: number, tos: number, arrive: (at: number) => void): LinkDropReason | undefined {
    const sentAt = this.transmit(now, size, tos);
    return typeof sentAt === 'string' ? sentAt : this.propagate(now, sentAt, size, this.#reception, arrive);
  }

  /** The sender's half of `carry`. Returns the time at which the packet's last bit leaves. */
  transmit(now: number, size: number, tos: number): number | LinkDropReason {
    const { rate, queue } = this.#settings;
    if (!this.admit(size, tos)) return 'oversized';

    const wait = this.#busyUntil - now;
    if (wait > 0 && (wait * rate) / 8000 + size > queue) return this.#drop('overflowed');
    this.#busyUntil = Math.max(now, this.#busyUntil) + this.airTime(size);
    return this.#busyUntil;
  }

  /** Counts a packet that is offered. Returns false if it is over the MTU. */
  admit(size: number, tos: number): boolean {
    this.#count(size, tos);
    if (size <= this.#settings.mtu) return true;
    this.#drop('oversized');
    return false;
  }

  /** One receiver's half of `carry`. */
  propagate(
    now: number,
    sentAt: number,
    size: number,
    reception: Reception,
    arrive: (at: number) => void,
  ): LinkDropReason | undefined {
    const { delay, jitter, loss, duplicate, reorder, reorderDelay } = this.#settings;
    const lostAlone = this.#happens(loss);
    const lostInBurst = this.#stepBurst(reception);
    if (lostAlone || lostInBurst || this.isDown(now)) return this.#drop('lost');

    const travel = jitter === 0 ? delay : Math.max(0, delay + (2 * this.random() - 1) * jitter);
    let at = (reception.latestArrival = Math.max(sentAt + travel, reception.latestArrival));
    if (this.#happens(reorder)) {
      this.stats.reordered++;
      at += reorderDelay ?? Math.max(10, 3 * this.airTime(size));
    }
    arrive(at);
    if (this.#happens(duplicate)) {
      this.stats.duplicated++;
      arrive(at);
    }
    return undefined;
  }

  /** Counts a packet that whoever holds those in flight has no room for. */
  turnAway(size: number, tos: number): LinkDropReason {
    this.#count(size, tos);
    return this.#drop('overflowed');
  }

  airTime(size: number): number {
    return (size * 8000) / this.#settings.rate;
  }

  isDown(now: number): boolean {
    if (!this.up) return true;
    for (const { start, duration, every } of this.#settings.outages) {
      const since = now - this.#outagesFrom - start;
      if (since >= 0 && (every === undefined ? since : since % every) < duration) return true;
    }
    return false;
  }

  /** The Gilbert-Elliott chain, with its odds set so that the bad state loses `burstLoss` of all packets. */
  #stepBurst(reception: Reception): boolean {
    const { burstLoss, burstLength, burstDensity = 1 } = this.#settings;
    if (burstLoss === 0) return (reception.inBurst = false);
    const ends = 1 / burstLength;
    const begins = (ends * burstLoss) / (burstDensity - burstLoss);
    reception.inBurst = reception.inBurst ? !this.#happens(ends) : this.#happens(begins);
    // Solid bursts draw no number, which keeps the losses of each seed as they were released.
    return reception.inBurst && (burstDensity === 1 || this.#happens(burstDensity));
  }

  #happens(chance: number): boolean {
    return chance > 0 && this.random() < chance;
  }

  #count(size: number, tos: number): void {
    const { stats } = this;
    stats.packets++;
    stats.bytes += size;
    stats.tos[tos] = (stats.tos[tos] ?? 0) + 1;
    if (size > stats.largest) stats.largest = size;
  }

  #drop(reason: LinkDropReason): LinkDropReason {
    this.stats[reason]++;
    return reason;
  }
}

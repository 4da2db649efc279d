import { checkOptionNames } from '../../../operators/core/checks.js';
import { Reception, type LinkModel, type LinkStats } from '../../../operators/link/link-model.js';
import {
  LINK_OPTION_NAMES,
  resolveLinkSettings,
  type LinkOptions,
  type LinkSettings,
} from '../../../operators/link/link-settings.js';
import type { RadioOptions } from '../../../operators/link/radio-settings.js';
import type { HostLike, MemoryHost } from './memory-host.js';
import type { VirtualClock } from './virtual-clock.js';

/** One transmitter with its queue: a direction of a link, or a whole shared channel. */
export class LinkDirection {
  /** @internal */
  readonly model: LinkModel;
  readonly #clock: VirtualClock;

  /** @internal */
  constructor(model: LinkModel, clock: VirtualClock) {
    this.model = model;
    this.#clock = clock;
  }

  /** Live counters. */
  get stats(): Readonly<LinkStats> {
    return this.model.stats;
  }

  get settings(): LinkSettings {
    return this.model.settings;
  }

  /** Changes the options given and keeps the rest. */
  set(changes: LinkOptions): void {
    this.model.configure(changes, this.#clock.now());
  }

  /** Starts an outage: packets that enter are lost, without a word to the sender. */
  cut(): void {
    this.model.up = false;
  }

  restore(): void {
    this.model.up = true;
  }
}

export interface DuplexLinkOptions extends LinkOptions {
  /** What differs on the way back. */
  back?: LinkOptions;
}

/** A full-duplex link. Its methods act on both directions. */
export class Link {
  readonly forward: LinkDirection;
  readonly back: LinkDirection;
  readonly #mirror: (changes: LinkOptions, forward: LinkSettings) => LinkOptions;

  /** @internal */
  constructor(
    forward: LinkDirection,
    back: LinkDirection,
    mirror: (changes: LinkOptions, forward: LinkSettings) => LinkOptions = (changes) => changes,
  ) {
    this.forward = forward;
    this.back = back;
    this.#mirror = mirror;
  }

  set(options: DuplexLinkOptions): void {
    checkOptionNames(options, [...LINK_OPTION_NAMES, 'back']);
    const { back = {}, ...changes } = options;
    resolveLinkSettings(back);
    this.forward.set(changes);
    this.back.set({ ...this.#mirror(changes, this.forward.settings), ...back });
  }

  cut(): void {
    this.forward.cut();
    this.back.cut();
  }

  restore(): void {
    this.forward.restore();
    this.back.restore();
  }
}

/** With `keyUp` it is a radio channel, and may have the other options of one. */
export interface ChannelOptions extends RadioOptions<HostLike> {
  /** Whether the channel carries IP multicast. The default is true. */
  multicast?: boolean;
}

/** A half-duplex channel. One packet is on the air at a time, in the order offered, and all hear it. */
export class Channel extends LinkDirection {
  /** While false, multicast packets vanish before they take any air time. */
  multicast = true;
  /** @internal */
  readonly receptions = new Map<MemoryHost, Reception>();

  add(host: MemoryHost): void {
    if (this.receptions.has(host)) return;
    this.receptions.set(host, new Reception());
    host.channels.add(this);
  }

  remove(host: MemoryHost): void {
    this.receptions.delete(host);
    host.channels.delete(this);
  }
}

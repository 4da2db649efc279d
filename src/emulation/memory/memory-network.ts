import type { SchedulerLike } from 'rxjs';
import { onAbort, throwIfAborted } from '../../../operators/core/abort.js';
import { checkAddress, checkChoice, checkNumber, checkOptionNames, refuse } from '../../../operators/core/checks.js';
import { copyOf, type Address, type Payload } from '../../../operators/core/datagram.js';
import { InvalidArgumentError } from '../../../operators/core/errors.js';
import { isLoopback, isMulticast, isWildcard } from '../../../operators/core/ip.js';
import { forkRandom, seededRandom, type RandomSource } from '../../../operators/core/random.js';
import { LinkModel } from '../../../operators/link/link-model.js';
import {
  checkSeed,
  LINK_OPTION_NAMES,
  type LinkOptions,
  type LinkSettings,
} from '../../../operators/link/link-settings.js';
import { RadioModel } from '../../../operators/link/radio-model.js';
import { ACCESS_OPTION_NAMES, type RadioOptions } from '../../../operators/link/radio-settings.js';
import { canonicalIp } from '../../carriers/ip.js';
import { Channel, Link, LinkDirection, type ChannelOptions, type DuplexLinkOptions } from './links.js';
import { MemoryHost, type HostLike } from './memory-host.js';
import { udpPacket } from './packet.js';
import { byAddress, RadioChannel } from './radio-channel.js';
import { Router, type PacketHook } from './router.js';
import { VirtualClock, type RunOptions } from './virtual-clock.js';

export interface MemoryNetworkOptions {
  /** Decides every loss and every id that a socket draws. The default is 1. */
  seed?: number;
}

/**
 * Hosts and emulated links in memory, on which unchanged sockets run in virtual time.
 *
 * @example
 * const network = new MemoryNetwork({ seed: 1 });
 * network.link('10.0.0.1', '10.0.0.2', { profile: 'cnr' });
 * await network.run(async () => {
 *   const socket = await MessageSocket.open({ carrier: network.host('10.0.0.1') });
 * });
 */
export class MemoryNetwork {
  readonly #clock = new VirtualClock();
  readonly #router = new Router(this.#clock);
  /** Each host and link draws from its own source, so that traffic on one does not change the luck of another. */
  readonly #seeds: RandomSource;

  constructor(options: MemoryNetworkOptions = {}) {
    checkOptionNames(options, ['seed']);
    this.#seeds = seededRandom(checkSeed(options.seed ?? 1));
  }

  /** The virtual clock, for RxJS operators such as `interval` and `timeout`. */
  get scheduler(): SchedulerLike {
    return this.#clock;
  }

  /** How many timers and packets are still to come. It is 0 when nothing has been left behind. */
  get pending(): number {
    return this.#clock.pending;
  }

  /** Virtual milliseconds since the network was made. */
  now(): number {
    return this.#clock.now();
  }

  /**
   * Starts `task`, and moves the clock from event to event until the task settles. Rejects with `SimulationError` when
   * the task waits for something that cannot happen, or passes its limit.
   */
  run<T>(task: () => T | PromiseLike<T>, options?: RunOptions): Promise<T> {
    return this.#clock.run(task, options);
  }

  /** Waits in virtual time, which passes only during `run`. */
  sleep(milliseconds: number, { signal }: { signal?: AbortSignal } = {}): Promise<void> {
    return new Promise((resolve, reject) => {
      const at = this.now() + checkNumber('the time to sleep', milliseconds, 0, Number.MAX_SAFE_INTEGER);
      throwIfAborted(signal);
      const stopListening = onAbort(signal, (error) => {
        this.#clock.cancel(entry);
        reject(error);
      });
      const entry = this.#clock.at(at, () => {
        stopListening();
        resolve();
      });
    });
  }

  /** Stops the clock until real work, such as reading a file, has settled. */
  hold<T>(work: PromiseLike<T>): Promise<T> {
    return this.#clock.hold(work);
  }

  /** The host with this IP address, made on first use. Sockets on the network can also reach it by `name`. */
  host(ip: string, { name }: { name?: string } = {}): MemoryHost {
    const address = canonicalIp(ip);
    if (address === undefined || isLoopback(address) || isWildcard(address) || isMulticast(address)) {
      refuse("a host's address", 'a unicast IP address such as 10.0.0.1', ip);
    }
    const { hosts, names } = this.#router;
    if (!hosts.has(address)) hosts.set(address, new MemoryHost(address, this.#router, forkRandom(this.#seeds)));
    if (name !== undefined) names.set(name, address);
    return hosts.get(address)!;
  }

  /** Joins two hosts, in place of any earlier link between them. Several hosts at one end share the link. */
  link(
    near: HostLike | readonly HostLike[],
    far: HostLike | readonly HostLike[],
    options: DuplexLinkOptions = {},
  ): Link {
    const link = new Link(this.#newDirection(), this.#newDirection());
    link.set(options);
    for (const a of this.#hosts(near)) {
      for (const b of this.#hosts(far)) {
        a.routes.set(b.address, link.forward.model);
        b.routes.set(a.address, link.back.model);
      }
    }
    return link;
  }

  /** Puts hosts on one radio channel, where they key up, are deaf while they send, and collide. */
  channel(hosts: readonly HostLike[], options: ChannelOptions & { keyUp: number }): RadioChannel;
  /** Puts hosts on one half-duplex channel. Each loses packets independently of the others. */
  channel(hosts: readonly HostLike[], options?: ChannelOptions): Channel;
  channel(hosts: readonly HostLike[], options: ChannelOptions = {}): Channel {
    checkOptionNames(options, [...LINK_OPTION_NAMES, ...ACCESS_OPTION_NAMES, 'multicast']);
    const { multicast = true, ...link } = options;
    const channel = link.keyUp === undefined ? this.#newChannel(link) : this.#newRadio(link, this.#hosts(hosts));
    channel.multicast = multicast;
    for (const host of this.#hosts(hosts)) channel.add(host);
    return channel;
  }

  /**
   * Gives a host its own link to a backbone, over which all attached hosts reach each other. `forward` is its uplink.
   * The downlink has the same rate, queue, MTU and outages but harms nothing, so a path has the delay and loss once.
   */
  attach(host: HostLike, options: DuplexLinkOptions = {}): Link {
    const link = new Link(this.#newDirection(), this.#newDirection(), downlinkFor);
    link.set(options);
    for (const each of this.#hosts(host)) each.access = { uplink: link.forward.model, downlink: link.back.model };
    return link;
  }

  /** Loses every packet between hosts on different sides. The hosts that are not named form one more side. */
  partition(...sides: readonly (readonly HostLike[])[]): void {
    this.heal();
    sides.forEach((side, index) => this.#hosts(side).forEach((host) => this.#router.sides.set(host, index)));
  }

  /** Ends the partition. */
  heal(): void {
    this.#router.sides.clear();
  }

  /** Shows `hook` each packet as a host sends it, or as it arrives at a host. Returns the function that stops it. */
  intercept(hook: PacketHook, when: 'sent' | 'arrived' = 'sent'): () => void {
    const hooks = this.#router.hooks[checkChoice('when', when, ['sent', 'arrived'])];
    hooks.add(hook);
    return () => void hooks.delete(hook);
  }

  /** Makes a UDP packet arrive now, from any address, without crossing a link. */
  inject({ from, to, data, tos = 0 }: { from: Address; to: Address; data: Payload; tos?: number }): void {
    const packet = udpPacket(checkAddress(from, 'bind'), checkAddress(to, 'destination'), copyOf(data), tos);
    const receivers = [...this.#router.hosts.values()].filter((host) =>
      isMulticast(to[0]) ? host.listensTo(to) : host.address === to[0],
    );
    if (receivers.length === 0 && !isMulticast(to[0])) refuse('to', 'the address of a host on this network', to);
    for (const host of receivers) this.#router.deliver(this.now(), host, packet);
  }

  #hosts(hosts: HostLike | readonly HostLike[]): MemoryHost[] {
    return [hosts].flat().map((host) => {
      if (typeof host === 'string') return this.host(host);
      return host?.router === this.#router ? host : refuse('host', 'a host of this network, or an IP address', host);
    });
  }

  #newChannel(options: RadioOptions<HostLike>): Channel {
    const needsRadio = ACCESS_OPTION_NAMES.find((name) => options[name] !== undefined);
    if (needsRadio) throw new InvalidArgumentError(`${needsRadio} is an option of a radio channel: give keyUp too`);
    return new Channel(this.#newModel(options), this.#clock);
  }

  #newRadio(options: RadioOptions<HostLike>, members: readonly MemoryHost[]): RadioChannel {
    const model = new RadioModel(byAddress(options, members), forkRandom(this.#seeds), this.now());
    model.blocked = (a, b) => this.#router.separates(a, b);
    return new RadioChannel(model, this.#clock);
  }

  #newDirection(): LinkDirection {
    return new LinkDirection(this.#newModel({}), this.#clock);
  }

  #newModel(options: LinkOptions): LinkModel {
    return new LinkModel(options, forkRandom(this.#seeds), this.now());
  }
}

function downlinkFor({ outages }: LinkOptions, { rate, queue, mtu }: LinkSettings): LinkOptions {
  return { rate, queue, mtu, ...(outages && { outages }) };
}

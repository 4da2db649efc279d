import type { Address } from '../../../operators/core/datagram.js';
import { isLoopback, isMulticast, isWildcard } from '../../../operators/core/ip.js';
import type { LinkModel } from '../../../operators/link/link-model.js';
import type { Frame } from '../../../operators/link/radio-model.js';
import type { Medium, MemoryHost } from './memory-host.js';
import type { Network, NetworkPacket } from './packet.js';
import type { VirtualClock } from './virtual-clock.js';

/** Returns `'drop'` to drop the packet, or bytes to replace its payload. Anything else lets it pass. */
export type PacketHook = (packet: NetworkPacket, host: MemoryHost) => unknown;

/** Finds each packet's way between the hosts of one network. */
export class Router implements Network {
  readonly hosts = new Map<string, MemoryHost>();
  readonly names = new Map<string, string>();
  readonly hooks = { sent: new Set<PacketHook>(), arrived: new Set<PacketHook>() };
  /** The side of a partition that each host is on. Those not listed are together. */
  readonly sides = new Map<MemoryHost, number>();
  connections = 0;

  constructor(readonly clock: VirtualClock) {}

  send(sender: MemoryHost, offered: NetworkPacket): boolean {
    if (!this.hasRoute(sender, offered.to)) return false;
    sender.stats.packetsSent++;
    sender.stats.bytesSent += offered.size;
    const packet = applyHooks(this.hooks.sent, offered, sender);
    if (!packet) return true;

    const [destination] = packet.to;
    if (isLocal(sender, destination)) this.deliver(this.clock.now(), sender, packet);
    else if (isMulticast(destination)) this.#multicast(sender, packet);
    else if (sender.up) this.#unicast(sender, this.hosts.get(destination), packet);
    return true;
  }

  hasRoute(sender: MemoryHost, [destination]: Address): boolean {
    if (sender.channels.size > 0 || isLocal(sender, destination)) return true;
    return sender.routes.has(destination) || (sender.access !== undefined && !isMulticast(destination));
  }

  deliver(at: number, receiver: MemoryHost, sent: NetworkPacket): void {
    this.clock.at(at, () => {
      if (!receiver.up && !isLocal(receiver, sent.from[0])) return;
      const packet = applyHooks(this.hooks.arrived, sent, receiver);
      if (packet) receiver.receive(packet);
    });
  }

  /** Whether one of two hosts is cut off, or a partition lies between them. */
  separates(first: string, second: string): boolean {
    const [a, b] = [this.hosts.get(first)!, this.hosts.get(second)!];
    return !a.up || !b.up || !this.#together(a, b);
  }

  #unicast(sender: MemoryHost, receiver: MemoryHost | undefined, packet: NetworkPacket): void {
    const arrive = (at: number): void => {
      if (receiver && this.#together(sender, receiver)) this.deliver(at, receiver, packet);
    };
    const direct = sender.routes.get(packet.to[0]);
    if (direct) return this.#cross(direct, packet, arrive);

    const channel = receiver && sharedChannel(sender, receiver);
    if (channel) return this.#broadcast(channel, sender, [receiver], packet);

    if (sender.access) {
      const downlink = receiver?.access?.downlink;
      this.#cross(sender.access.uplink, packet, (at) => {
        if (downlink) this.clock.at(at, () => this.#cross(downlink, packet, arrive));
      });
    } else {
      // Nobody on the channel has that address, but the sender cannot know, and spends the air time.
      const [first] = sender.channels;
      if (first) this.#broadcast(first, sender, [], packet);
    }
  }

  #multicast(sender: MemoryHost, packet: NetworkPacket): void {
    // As in the kernel, members on the sending host hear it too.
    if (sender.listensTo(packet.to)) this.deliver(this.clock.now(), sender, packet);
    if (!sender.up) return;
    for (const channel of sender.channels) {
      if (!channel.multicast) continue;
      const members = [...channel.receptions.keys()].filter((host) => host !== sender && host.listensTo(packet.to));
      this.#broadcast(channel, sender, members, packet);
    }
  }

  #cross(model: LinkModel, packet: NetworkPacket, arrive: (at: number) => void): void {
    model.carry(this.clock.now(), packet.size, packet.tos, arrive);
  }

  #broadcast(channel: Medium, sender: MemoryHost, receivers: MemoryHost[], packet: NetworkPacket): void {
    const { model, receptions, radio } = channel;
    if (radio) return void radio.offer(sender.address, this.#frame(receivers, packet));
    const now = this.clock.now();
    const sentAt = model.transmit(now, packet.size, packet.tos);
    if (typeof sentAt === 'string') return;
    for (const receiver of receivers) {
      if (!this.#together(sender, receiver)) continue;
      model.propagate(now, sentAt, packet.size, receptions.get(receiver)!, (at) => this.deliver(at, receiver, packet));
    }
  }

  #frame(receivers: MemoryHost[], packet: NetworkPacket): Frame {
    return {
      size: packet.size,
      tos: packet.tos,
      isFor: (station) => receivers.some(({ address }) => address === station),
      arrive: (station, at) => this.deliver(at, this.hosts.get(station)!, packet),
    };
  }

  #together(a: MemoryHost, b: MemoryHost): boolean {
    return this.sides.size === 0 || this.sides.get(a) === this.sides.get(b);
  }
}

function isLocal(host: MemoryHost, address: string): boolean {
  return address === host.address || isLoopback(address) || isWildcard(address);
}

function sharedChannel(a: MemoryHost, b: MemoryHost): Medium | undefined {
  for (const channel of a.channels) if (b.channels.has(channel)) return channel;
  return undefined;
}

function applyHooks(hooks: Set<PacketHook>, packet: NetworkPacket, host: MemoryHost): NetworkPacket | undefined {
  if (hooks.size === 0) return packet;
  for (const hook of hooks) {
    const verdict = hook(packet, host);
    if (verdict === 'drop') return undefined;
    if (verdict instanceof Uint8Array) {
      packet = { ...packet, data: Buffer.from(verdict), size: packet.size - packet.data.length + verdict.length };
    }
  }
  return packet;
}

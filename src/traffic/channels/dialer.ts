import { formatAddress, type Address } from '../../../operators/core/datagram.js';
import { TimeoutError } from '../../../operators/core/errors.js';
import type { Priority } from '../../../operators/message/message.js';
import { connectWithin } from '../../sockets/stream/connect-within.js';
import type { StreamSocket } from '../../sockets/stream/stream-socket.js';
import type { Pattern } from '../patterns/pattern.js';
import { codeOf, localFor, messageAddress, type PacketOptions, type Sockets } from '../sockets.js';
import type { Channel } from './channel.js';
import type { Patience } from './conversation.js';
import { DatagramChannel } from './datagram-channel.js';
import { MessageChannel } from './message-channel.js';
import { StreamChannel } from './stream-channel.js';

/** Message patterns on one socket. */
interface Sharing {
  key: string;
  priorityTos: Partial<Record<Priority, number>>;
  first?: Promise<MessageChannel>;
}

/** Opens a channel for each pattern, and closes them all. */
export class Dialer {
  readonly #channels: Channel[] = [];
  readonly #sharings: Map<Pattern, Sharing>;

  constructor(
    private readonly sockets: Sockets,
    patterns: readonly Pattern[],
    private readonly warn: (message: string) => void,
  ) {
    this.#sharings = shareSockets(patterns, sockets.options?.tos);
  }

  async dial(pattern: Pattern, controller: Address, patience: Patience): Promise<Channel> {
    const channel = await this.#open(pattern, await this.sockets.resolve(controller, patience.signal), patience);
    this.#channels.push(channel);
    return channel;
  }

  async close(): Promise<void> {
    await Promise.all(this.#channels.map((channel) => channel.close()));
  }

  async #open(pattern: Pattern, peer: Address, patience: Patience): Promise<Channel> {
    const { sockets } = this;
    if (pattern.via === 'stream') {
      return new StreamChannel(await this.#bound(pattern, peer, (options) => this.#connect(peer, options, patience)));
    }
    if (pattern.via === 'datagram') {
      return new DatagramChannel(await this.#bound(pattern, peer, (options) => sockets.datagram(options)), peer);
    }
    const sharing = this.#sharings.get(pattern)!;
    if (sharing.first) return (await sharing.first).sibling(pattern.message!);
    const { priorityTos } = sharing;
    const opening = this.#bound(pattern, peer, ({ bind, mtu }) => sockets.message({ bind, mtu, priorityTos }));
    sharing.first = opening.then((socket) => new MessageChannel(socket, messageAddress(peer), pattern.message!));
    return sharing.first;
  }

  /** A fixed local port is often still held by the run before, or by another worker with the same patterns. */
  async #bound<T>(pattern: Pattern, peer: Address, open: (options: PacketOptions) => Promise<T>): Promise<T> {
    const { mtu = pattern.mtu, tos = pattern.tos } = this.sockets.options ?? {};
    try {
      return await open({ mtu, tos, bind: localFor(peer, pattern.localPort) });
    } catch (error) {
      if (pattern.localPort === 0 || !['EADDRINUSE', 'EADDRNOTAVAIL'].includes(codeOf(error) ?? '')) throw error;
      this.warn(`${pattern.name}: local port ${pattern.localPort} is in use, so another is taken`);
      return open({ mtu, tos, bind: localFor(peer) });
    }
  }

  async #connect(peer: Address, options: PacketOptions, patience: Patience): Promise<StreamSocket> {
    const { streamOptions, scheduler } = this.sockets;
    const where = formatAddress(peer);
    const silent = (waited: string): Error =>
      new TimeoutError(`no answer over TCP from a controller at ${where} in ${waited}`);
    return connectWithin(peer, { ...streamOptions, ...options, ...patience }, scheduler, silent).catch((cause) => {
      if (codeOf(cause) !== 'ECONNREFUSED') throw cause;
      throw new Error(`${where} refused the connection: is tmw controller running there?`, { cause });
    });
  }
}

/** Priorities rank the messages of one socket, so patterns share one unless they need different ones. */
function shareSockets(patterns: readonly Pattern[], commonTos: number | undefined): Map<Pattern, Sharing> {
  const sharings = new Map<Pattern, Sharing>();
  for (const pattern of patterns) {
    if (!pattern.message) continue;
    const [{ priority }, tos] = [pattern.message, commonTos ?? pattern.tos];
    const key = JSON.stringify([pattern.host, pattern.port, pattern.localPort, pattern.mtu]);
    const suits = (other: Sharing): boolean =>
      other.key === key && (!(priority in other.priorityTos) || other.priorityTos[priority] === tos);
    const sharing = [...sharings.values()].find(suits) ?? { key, priorityTos: {} };
    sharing.priorityTos[priority] = tos;
    sharings.set(pattern, sharing);
  }
  return sharings;
}

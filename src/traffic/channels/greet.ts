import type { Address } from '../../../operators/core/datagram.js';
import { localFor, Sockets, type TrafficOptions } from '../sockets.js';
import { Conversation, DEFAULT_OPENING_TIMEOUT } from './conversation.js';
import { DatagramChannel } from './datagram-channel.js';

/** Greets a controller from a datagram socket of its own, which closes when `work` has ended. */
export async function withController<T>(
  controller: Address,
  { socket, timeout = DEFAULT_OPENING_TIMEOUT, signal }: TrafficOptions,
  work: (conversation: Conversation, channel: DatagramChannel) => Promise<T>,
): Promise<T> {
  const sockets = new Sockets(socket);
  const peer = await sockets.resolve(controller, signal);
  const channel = new DatagramChannel(await sockets.datagram({ bind: localFor(peer) }), peer);
  try {
    const conversation = new Conversation(channel, sockets.scheduler, sockets.random);
    await conversation.greet({ timeout, signal });
    return await work(conversation, channel);
  } finally {
    await channel.close();
  }
}

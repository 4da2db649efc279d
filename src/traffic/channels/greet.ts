import type { Address } from '../../../operators/core/datagram.js';
import { localFor, Sockets, type TrafficOptions } from '../sockets.js';
import { Conversation, defaultTimeouts } from './conversation.js';
import { DatagramChannel } from './datagram-channel.js';

/** Greets a controller from a datagram socket of its own, which closes when `work` has ended. */
export async function withController<T>(
  controller: Address,
  { socket, timeout, signal }: TrafficOptions,
  work: (conversation: Conversation, channel: DatagramChannel, turn: number) => Promise<T>,
): Promise<T> {
  const sockets = new Sockets(socket);
  const peer = await sockets.resolve(controller, signal);
  const channel = new DatagramChannel(await sockets.datagram({ bind: localFor(peer) }), peer);
  try {
    const turn = sockets.turn(1);
    const conversation = new Conversation(channel, sockets.scheduler, sockets.random, { heardAt: -Infinity, turn });
    await conversation.greet({ timeout: timeout ?? defaultTimeouts(turn).opening, signal });
    return await work(conversation, channel, turn);
  } finally {
    await channel.close();
  }
}

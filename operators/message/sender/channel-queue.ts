import { LinkedQueue, type Linked } from '../../core/linked-queue.js';

/** A member of at most one `ChannelQueue`. */
interface Queued<T> extends Linked<T> {
  /** Members with the same key queue behind each other. */
  readonly channelKey: number;
  queued: boolean;
}

interface Channel<T extends Linked<T>> extends Linked<Channel<T>> {
  readonly messages: LinkedQueue<T>;
}

/** Messages in their order within each channel, and the channels in the order of their turns. */
export class ChannelQueue<T extends Queued<T>> {
  readonly #turns = new LinkedQueue<Channel<T>>();
  readonly #channels = new Map<number, Channel<T>>();

  /** The channel whose turn it is. It leads on to the others, and none is empty. */
  get front(): Channel<T> | undefined {
    return this.#turns.first;
  }

  lastOf(channelKey: number): T | undefined {
    return this.#channels.get(channelKey)?.messages.last;
  }

  add(message: T, before?: T): void {
    let channel = this.#channels.get(message.channelKey);
    if (!channel) {
      channel = { previous: undefined, next: undefined, messages: new LinkedQueue() };
      this.#channels.set(message.channelKey, channel);
      this.#turns.add(channel);
    }
    channel.messages.add(message, before);
    message.queued = true;
  }

  remove(message: T): void {
    if (!message.queued) return;
    message.queued = false;
    const channel = this.#channels.get(message.channelKey)!;
    channel.messages.remove(message);
    if (channel.messages.first) return;
    this.#channels.delete(message.channelKey);
    this.#turns.remove(channel);
  }

  /** Moves the message's channel behind the others. */
  endTurn({ channelKey }: T): void {
    const channel = this.#channels.size > 1 && this.#channels.get(channelKey);
    if (!channel) return;
    this.#turns.remove(channel);
    this.#turns.add(channel);
  }
}

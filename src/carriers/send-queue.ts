import type { Address } from '../../operators/core/datagram.js';
import { SocketClosedError } from '../../operators/core/errors.js';
import { Fifo } from '../../operators/core/fifo.js';

/** One of this host's addresses, to send from. */
export interface Source {
  readonly ip: string;
  /** False while the host is known not to have it. */
  usable: boolean;
}

export interface QueuedPacket {
  data: Buffer;
  address: Address;
  tos: number;
  /** Without one, the route decides. */
  source?: Source;
  done: ((error?: Error) => void) | undefined;
}

export interface SendQueueOptions {
  /** The weight of the packets that may leave before the event loop gets a turn. */
  burst: number;
  /** Offers the first `count` packets to the OS, and removes with `take` those that it took or refused. */
  transmit(packets: Fifo<QueuedPacket>, count: number): void;
}

const soon = Promise.resolve();

/** Roughly the kilobytes of a receiver's socket buffer that a packet fills. */
function weightOf({ data }: QueuedPacket): number {
  return 1 + (data.length >> 10);
}

/**
 * The packets that a port has taken and the OS does not have yet. They leave as soon as the calling code has run to its
 * end, so a batch is only what was offered together, and a lone packet waits for nothing. After each burst the event
 * loop gets a turn, or else a receiver in this process could not empty its socket.
 *
 * Callers bound it, by heeding what `push` returns or by counting what is not done.
 */
export class SendQueue {
  readonly #packets = new Fifo<QueuedPacket>();
  #waiters: (() => void)[] = [];
  #weight = 0;
  #allowance: number;
  #scheduled = false;
  #held = false;
  #closed = false;
  #rest: NodeJS.Immediate | undefined;

  constructor(private readonly options: SendQueueOptions) {
    this.#allowance = options.burst;
  }

  /** Returns whether more is welcome at once. */
  push(packet: QueuedPacket): boolean {
    if (this.#closed) {
      packet.done?.(new SocketClosedError());
      return false;
    }
    this.#packets.push(packet);
    this.#weight += weightOf(packet);
    this.#schedule();
    return !this.#held && this.#weight < this.#allowance;
  }

  take(count: number): QueuedPacket[] {
    const taken = new Array<QueuedPacket>(count);
    for (let index = 0; index < count; index++) {
      const weight = weightOf((taken[index] = this.#packets.shift()!));
      this.#weight -= weight;
      this.#allowance -= weight;
    }
    return taken;
  }

  /** Nothing is transmitted while the queue is held, as it is while the OS is full. */
  hold(held: boolean): void {
    this.#held = held;
    this.#schedule();
  }

  ready(): Promise<void> {
    if (this.#closed || this.#idle) return soon;
    return new Promise((resolve) => this.#waiters.push(resolve));
  }

  close(): void {
    this.#closed = true;
    clearImmediate(this.#rest);
    const dropped = this.take(this.#packets.length);
    const error = new SocketClosedError();
    for (const { done } of dropped) done?.(error);
    this.#wake();
  }

  get #idle(): boolean {
    return this.#packets.length === 0 && !this.#held && !this.#rest;
  }

  #schedule(): void {
    if (this.#scheduled || this.#held || this.#rest) return;
    this.#scheduled = true;
    void soon.then(this.#flush);
  }

  readonly #flush = (): void => {
    try {
      while (this.#packets.length > 0 && this.#allowance > 0 && !this.#held) {
        this.options.transmit(this.#packets, this.#countAllowed());
      }
    } finally {
      this.#scheduled = false;
    }
    if (this.#allowance <= 0 && !this.#closed) this.#rest ??= setImmediate(this.#resume);
    if (this.#waiters.length > 0 && this.#idle) this.#wake();
  };

  readonly #resume = (): void => {
    this.#rest = undefined;
    this.#allowance = this.options.burst;
    this.#scheduled = true;
    this.#flush();
  };

  #countAllowed(): number {
    if (this.#weight <= this.#allowance) return this.#packets.length;
    let count = 0;
    for (let left = this.#allowance; left > 0; count++) left -= weightOf(this.#packets.at(count)!);
    return count;
  }

  #wake(): void {
    const waiters = this.#waiters;
    this.#waiters = [];
    for (const wake of waiters) wake();
  }
}

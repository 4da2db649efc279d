import { filter, Subject, firstValueFrom, type Observable } from 'rxjs';
import type { Address } from '../../../operators/core/datagram.js';
import { MessageExpiredError, MessageReplacedError } from '../../../operators/message/errors.js';
import type { MessageSocket } from '../../sockets/message/message-socket.js';
import type { MessageChoices } from '../patterns/pattern.js';
import type { WireUse } from '../report/report.js';
import type { WireRecord } from '../wire/records.js';
import { recordsFrom, type Channel } from './channel.js';

/** What one pattern may have under way, and all of one priority together, which keeps within the socket's queue. */
const WINDOW = { messages: 2048, bytes: 8 * 2 ** 20, priorityBytes: 48 * 2 ** 20 };

/** About what a packet adds to its data. It serves only to divide a socket's bytes among its patterns. */
const PACKET_COST = 40;

/** What the channels of one socket have in common. */
interface Family {
  records$: Observable<WireRecord>;
  members: MessageChannel[];
  /** Signals each send that settles. */
  settled$: Subject<void>;
}

export class MessageChannel implements Channel {
  readonly assured = false;
  readonly slot: number;
  readonly records$: Observable<WireRecord>;

  readonly #family: Family;
  readonly #pending = { messages: 0, bytes: 0 };
  #weight = 0;
  #failure: Error | undefined;

  constructor(
    readonly socket: MessageSocket,
    readonly peer: Address,
    private readonly choices: MessageChoices,
    family?: Family,
  ) {
    this.#family = family ?? { records$: recordsFrom(peer, socket.messages$), members: [], settled$: new Subject() };
    this.slot = this.#family.members.push(this) - 1;
    this.records$ = this.#family.records$.pipe(filter(({ slot }) => slot === this.slot));
  }

  /** A channel for another pattern on the same socket. */
  sibling(choices: MessageChoices): MessageChannel {
    return new MessageChannel(this.socket, this.peer, choices, this.#family);
  }

  /** Best effort, because a request is repeated anyway, and acknowledgements would count as the pattern's overhead. */
  async control(record: Buffer): Promise<void> {
    await this.socket.send(record, this.peer, { delivery: 'best-effort', priority: 'urgent' });
  }

  async send(record: Buffer): Promise<void> {
    const { channel = this.slot, latest, redundancy = 0, ...choices } = this.choices;
    const pending = this.#pending;
    while (!this.#priorityHasRoomFor(record.length)) await this.#nextSettled();
    const weight =
      (1 + redundancy) * (record.length + PACKET_COST * Math.ceil(record.length / (this.socket.mtu - PACKET_COST)));
    this.#weight += weight;
    pending.messages++;
    pending.bytes += record.length;
    void this.socket
      .send(record, this.peer, { ...choices, channel, redundancy, latest: latest ? this.slot : undefined })
      .catch((error: Error) => {
        // The pattern asked for these two, and they count as lost.
        if (!(error instanceof MessageExpiredError || error instanceof MessageReplacedError)) this.#failure ??= error;
        else if (!error.maybeDelivered) this.#weight -= weight;
      })
      .then(() => {
        pending.messages--;
        pending.bytes -= record.length;
        this.#family.settled$.next();
      });
    await this.#until(() => pending.messages < WINDOW.messages && pending.bytes < WINDOW.bytes);
  }

  drain(): Promise<void> {
    return this.#until(() => this.#pending.messages === 0);
  }

  wireUse(): WireUse {
    const { members } = this.#family;
    const { bytesSent, bytesReceived } = this.socket.stats;
    const total = members.reduce((sum, member) => sum + member.#weight + 1, 0);
    return {
      bytes: Math.round(((bytesSent + bytesReceived) * (this.#weight + 1)) / total),
      estimated: members.length > 1,
    };
  }

  close(): Promise<void> {
    return this.socket.abort();
  }

  #priorityHasRoomFor(size: number): boolean {
    const rivals = this.#family.members.filter(({ choices }) => choices.priority === this.choices.priority);
    const queued = rivals.reduce((sum, member) => sum + member.#pending.bytes, 0);
    return queued === 0 || queued + size <= WINDOW.priorityBytes;
  }

  async #until(condition: () => boolean): Promise<void> {
    while (!condition() && !this.#failure) await this.#nextSettled();
    if (this.#failure) throw this.#failure;
  }

  #nextSettled(): Promise<void> {
    return firstValueFrom(this.#family.settled$);
  }
}

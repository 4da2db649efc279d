import { Subject, type Observable } from 'rxjs';
import { checkInteger } from '../../../operators/core/checks.js';
import type { Message } from '../../../operators/message/message.js';
import type { Dictionary } from '../../../operators/message/wire/dictionary.js';
import { unpack } from '../../../operators/message/wire/envelope.js';
import { Inbox } from '../shared/inbox.js';

const DEFAULT_LIMIT = 4 * 2 ** 20;
/** What an unread message costs beyond its data. */
const MESSAGE_COST = 256;
/** How far into the queue a best-effort message is sought that can make way for a newer one. */
const EVICTION_DEPTH = 64;

/** Messages that wait compressed, with the bytes that they hold. */
const parked = new WeakMap<Message, number>();

/** What was in flight when the queue filled must be taken, but need not grow a thousandfold before it is read. */
function park({ data: { length }, packed, ...rest }: Message, dictionaries: readonly Dictionary[]): Message {
  let data: Buffer | undefined;
  const message = {
    ...rest,
    get data(): Buffer {
      return (data ??= (unpack(packed!, length, dictionaries) as { data: Buffer }).data);
    },
    set data(replacement: Buffer) {
      data = replacement;
    },
  };
  parked.set(message, packed!.length);
  return message;
}

/** A socket's unread messages. When it is full, best-effort ones make way and senders of assured ones are held back. */
export class MessageInbox extends Inbox<Message> {
  /** Emits when senders that were held back may go on. */
  readonly room$: Observable<void>;
  readonly #limit: number;

  constructor(
    limit: number = DEFAULT_LIMIT,
    private readonly onOverflow: (dropped: Message) => void,
    private readonly dictionaries: readonly Dictionary[],
  ) {
    const room$ = new Subject<void>();
    super({
      limit: checkInteger('receiveQueueLimit', limit, 1, Number.MAX_SAFE_INTEGER),
      sizeOf: (message) => (parked.get(message) ?? message.data.length) + MESSAGE_COST,
      isSpare: ({ delivery }) => delivery === 'best-effort',
      onRoom: () => this.room >= limit / 2 && room$.next(),
    });
    this.room$ = room$;
    this.#limit = limit;
  }

  /** Bytes left for assured messages. Best-effort ones do not count, or a stream of them would shut the others out. */
  get room(): number {
    return this.#limit - (this.queuedSize - this.spareSize);
  }

  override push(message: Message): void {
    while (message.delivery === 'best-effort' && this.full) {
      const dropped = this.evict(EVICTION_DEPTH) ?? message;
      this.onOverflow(dropped);
      if (dropped === message) return this.showOnly(message);
    }
    super.push(message.packed ? park(message, this.dictionaries) : message);
  }
}

import type { Duplex } from 'node:stream';
import type { Observable } from 'rxjs';
import { SocketClosedError } from '../../../operators/core/errors.js';
import { abortable } from '../shared/abortable.js';
import { Inbox } from '../shared/inbox.js';

/** Once this much is unread, the connection stops reading and TCP's window holds the sender back. */
export const MAX_UNREAD = 256 * 1024;

/** What a chunk costs beside its data. */
const CHUNK_COST = 128;

/** The receiving half of a connection. */
export class Reader {
  readonly data$: Observable<Buffer>;
  received = 0;

  readonly #inbox = new Inbox<Buffer>({
    limit: MAX_UNREAD,
    sizeOf: (chunk) => chunk.length + CHUNK_COST,
    onRoom: () => this.#regulate(),
  });
  /** Settles after every read made so far. A read may put bytes back, so the next one must not start before that. */
  #lastRead: Promise<unknown> = Promise.resolve();
  #reads = 0;
  #paused = false;
  #closed = false;

  constructor(private readonly duplex: Duplex) {
    this.data$ = this.#inbox.items$;
    duplex.on('data', (chunk: Buffer) => {
      this.received += chunk.length;
      this.#inbox.push(chunk);
      if (this.#inbox.full) this.#regulate();
    });
    this.#regulate();
  }

  setPaused(paused: boolean): void {
    this.#paused = paused;
    this.#regulate();
  }

  iterate(signal?: AbortSignal): AsyncIterableIterator<Buffer> {
    return this.#inbox.iterate(signal);
  }

  read(maxBytes: number, signal?: AbortSignal): Promise<Buffer | undefined> {
    const earlier = this.#lastRead;
    const take = (): Promise<Buffer | undefined> => this.#take(maxBytes, signal);
    const read = (this.#reads++ === 0 ? take() : abortable(earlier, signal).then(take)).finally(() => this.#reads--);
    this.#lastRead = earlier.then(() => read).then(ignore, ignore);
    return read;
  }

  /** Nothing more will arrive. What has arrived can still be read. */
  end(error?: Error): void {
    this.#inbox.end(error);
  }

  /** Discards what is unread and whatever still comes: closing on unread data would reset the connection. */
  close(): void {
    this.#closed = true;
    this.#inbox.clear();
    this.#inbox.end();
    this.#regulate();
  }

  async #take(maxBytes: number, signal?: AbortSignal): Promise<Buffer | undefined> {
    const chunk = this.#closed ? undefined : await this.#inbox.pull(signal);
    if (chunk === undefined && this.#closed) throw new SocketClosedError();
    if (chunk === undefined || chunk.length <= maxBytes) return chunk;
    if (!this.#closed) this.#inbox.putBack(chunk.subarray(maxBytes));
    return chunk.subarray(0, maxBytes);
  }

  #regulate(): void {
    if (!this.#closed && (this.#paused || this.#inbox.full)) this.duplex.pause();
    else if (!this.duplex.readableFlowing) this.duplex.resume();
  }
}

function ignore(): void {}

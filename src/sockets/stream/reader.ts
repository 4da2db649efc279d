import type { Duplex } from 'node:stream';
import type { Observable } from 'rxjs';
import { SocketClosedError } from '../../../operators/core/errors.js';
import { Inbox, type Cut } from '../shared/inbox.js';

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

  async read(maxBytes: number, signal?: AbortSignal): Promise<Buffer | undefined> {
    const cut: Cut<Buffer> = (chunk) =>
      chunk.length <= maxBytes ? [chunk] : [chunk.subarray(0, maxBytes), chunk.subarray(maxBytes)];
    const chunk = this.#closed ? undefined : await this.#inbox.pull(signal, cut);
    if (chunk === undefined && this.#closed) throw new SocketClosedError();
    return chunk;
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

  #regulate(): void {
    if (!this.#closed && (this.#paused || this.#inbox.full)) this.duplex.pause();
    else if (!this.duplex.readableFlowing) this.duplex.resume();
  }
}

import type { Duplex } from 'node:stream';
import { SocketClosedError } from '../../../operators/core/errors.js';
import { Inbox, type Cut } from '../shared/inbox.js';

/** Once this much is unread, the connection stops reading and TCP's window holds the sender back. */
export const MAX_UNREAD = 256 * 1024;

/** What a chunk costs beside its data. */
const CHUNK_COST = 128;

/** The receiving half of a connection. */
export class Reader extends Inbox<Buffer> {
  received = 0;

  #paused = false;
  #closed = false;

  constructor(private readonly duplex: Duplex) {
    super({ limit: MAX_UNREAD, sizeOf: (chunk) => chunk.length + CHUNK_COST, onRoom: () => this.#regulate() });
    duplex.on('data', (chunk: Buffer) => {
      this.received += chunk.length;
      this.push(chunk);
      if (this.full) this.#regulate();
    });
    this.#regulate();
  }

  setPaused(paused: boolean): void {
    this.#paused = paused;
    this.#regulate();
  }

  async read(maxBytes: number, signal?: AbortSignal): Promise<Buffer | undefined> {
    const cut: Cut<Buffer> = (chunk) =>
      chunk.length <= maxBytes ? [chunk] : [chunk.subarray(0, maxBytes), chunk.subarray(maxBytes)];
    const chunk = this.#closed ? undefined : await this.pull(signal, cut);
    if (chunk === undefined && this.#closed) throw new SocketClosedError();
    return chunk;
  }

  /** Discards what is unread and whatever still comes: closing on unread data would reset the connection. */
  close(): void {
    this.#closed = true;
    this.clear();
    this.end();
    this.#regulate();
  }

  #regulate(): void {
    if (!this.#closed && (this.#paused || this.full)) this.duplex.pause();
    else if (!this.duplex.readableFlowing) this.duplex.resume();
  }
}

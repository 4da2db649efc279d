import { Fifo } from '../../../../operators/core/fifo.js';
import { RECEIVE_BUFFER, type AckHeader, type DataHeader, type Stamp } from './segment.js';

const SELECTED_PER_ACK = 4;

/** Puts segments in order, and holds their bytes until they are read. The sender keeps to the window. */
export class Receiver {
  /** Whether the peer's FIN, and everything before it, has arrived. */
  ended = false;

  readonly #early = new Map<number, { data: Buffer; fin: boolean }>();
  readonly #readable = new Fifo<Buffer>();
  #selected: number[] = [];
  #next = 0;
  #read = 0;
  #announcedLimit = RECEIVE_BUFFER;

  get hasUnread(): boolean {
    return this.#readable.length > 0;
  }

  /** Whether reading has freed enough room to be worth a packet of its own. */
  get owesWindow(): boolean {
    return !this.ended && this.#read + RECEIVE_BUFFER - this.#announcedLimit >= RECEIVE_BUFFER / 8;
  }

  isNew({ sequence }: DataHeader): boolean {
    return sequence >= this.#next && !this.#early.has(sequence);
  }

  accept({ sequence, fin }: DataHeader, data: Buffer): void {
    if (sequence < this.#next) return;
    if (sequence > this.#next) this.#selected = [sequence, ...this.#selected.slice(0, SELECTED_PER_ACK - 1)];
    this.#early.set(sequence, { data, fin });
    for (let segment; (segment = this.#early.get(this.#next)); this.#early.delete(this.#next++)) {
      if (segment.data.length > 0) this.#readable.push(Buffer.from(segment.data));
      this.ended = segment.fin;
    }
  }

  read(): Buffer | undefined {
    const data = this.#readable.shift();
    this.#read += data?.length ?? 0;
    return data;
  }

  acknowledge(echo?: Stamp): AckHeader {
    this.#announcedLimit = this.#read + RECEIVE_BUFFER;
    return { kind: 'ack', next: this.#next, selected: this.#selected, limit: this.#announcedLimit, echo };
  }
}

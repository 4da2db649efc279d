import { createHash, randomInt } from 'node:crypto';
import { EventEmitter, once } from 'node:events';
import { formatAddress, type Address } from '../../../operators/core/datagram.js';
import { formatDuration } from '../../config/units.js';
import { abortable, onAbort } from '../../sockets/shared/abortable.js';
import { BARE_STREAM, type Endpoint, type Incoming } from '../via/endpoint.js';
import { DIGEST_SIZE } from './envelope.js';
import { describeProblem } from './problems.js';
import { SendWindow } from './send-window.js';

/** How long to wait for an answer where there may be no way back. It covers a round trip by satellite. */
const WAIT_FOR_DATAGRAM = 3000;
/** How far an unpaced sender runs ahead of the listener: about what a default UDP buffer holds. */
const UNPACED_LEAD = 48 * 1024;
const PATIENCE = 5000;

export interface SenderOptions {
  signal: AbortSignal;
  timeout: number;
  onBytes: (bytes: number) => void;
  note: (line: string) => void;
}

export interface Transfer {
  /** Empty for standard input. */
  name: string;
  size?: number;
  chunks: AsyncIterable<Buffer>;
}

/** Sends one input to one peer. Each method resolves with whether the peer is known to have it. */
export class Sender {
  readonly #window: SendWindow;
  readonly #answers = new EventEmitter();
  #id = BARE_STREAM;
  #stored = false;
  #listenerHas = 0;

  constructor(
    private readonly endpoint: Endpoint,
    private readonly to: Address,
    private readonly options: SenderOptions,
  ) {
    this.#window = new SendWindow(endpoint, to, options.onBytes);
    onAbort(options.signal, this.#window.fail);
    if (options.signal.aborted) this.#window.fail(options.signal.reason);
    endpoint.receive((part) => this.#hear(part)).catch(this.#window.fail);
  }

  /** Each piece is one message, or on a stream its next bytes. */
  sendPlain(pieces: AsyncIterable<Buffer> | Buffer[]): Promise<boolean> {
    return this.#attempt(async () => {
      for await (const data of pieces) await this.#window.push({ type: 'plain', data });
      await this.#window.drain();
      await this.endpoint.finish(this.#window.signal);
      return this.endpoint.assured;
    });
  }

  sendTransfer({ name, size, chunks }: Transfer): Promise<boolean> {
    const id = (this.#id = randomInt(1, 2 ** 32));
    return this.#attempt(async () => {
      const hash = createHash('sha256');
      let followsListener = this.endpoint.unpaced;
      let offset = 0;
      await this.#window.push({ type: 'start', id, name, size, wantsProgress: followsListener });
      for await (const chunk of chunks) {
        hash.update(chunk);
        for (let at = 0; at < chunk.length; at += this.endpoint.chunkSize) {
          // One silence is taken for a link with no way back.
          followsListener &&= await this.#until(() => offset - this.#listenerHas < UNPACED_LEAD, WAIT_FOR_DATAGRAM);
          const data = chunk.subarray(at, at + this.endpoint.chunkSize);
          await this.#window.push({ type: 'data', id, offset, data });
          offset += data.length;
        }
      }
      await this.#window.push({ type: 'end', id, size: offset, digest: hash.digest().subarray(0, DIGEST_SIZE) });
      await this.#window.drain();
      return this.#receipt();
    });
  }

  async #receipt(): Promise<boolean> {
    const stored = (): boolean => this.#stored;
    const { timeout, note } = this.options;
    if (this.endpoint.group !== undefined) {
      await this.endpoint.finish(this.#window.signal);
      return this.endpoint.assured;
    }
    if (!this.endpoint.assured) return this.#until(stored, WAIT_FOR_DATAGRAM);
    if (await this.#until(stored, Math.min(timeout, PATIENCE))) return true;
    if (timeout > PATIENCE) {
      note('Waiting for the receipt from tmw listen. For any other program, send with --raw.');
      if (await this.#until(stored, timeout - PATIENCE)) return true;
    }
    throw new Error(`no receipt from ${formatAddress(this.to)} in ${formatDuration(timeout)}; it may have the data`);
  }

  /** Ends at the first failure, even while the input is silent, and tells the peer. */
  async #attempt(work: () => Promise<boolean>): Promise<boolean> {
    const { signal, fail } = this.#window;
    try {
      return await abortable(work(), signal);
    } catch (error) {
      // The receipt can overtake the acknowledgement of the last record.
      if (this.#stored) return true;
      fail(error);
      const underWay = this.#id !== BARE_STREAM || this.endpoint.maxPlain === Infinity;
      if (underWay) this.endpoint.send({ type: 'cancel', id: this.#id }, this.to).catch(() => {});
      throw signal.reason;
    }
  }

  #hear(part: Incoming): void {
    const peer = formatAddress(this.to);
    if (part.type === 'closed') {
      if (part.error) this.#window.fail(part.error);
      else if (this.#id !== BARE_STREAM) this.#window.fail(new Error(`${peer} closed without a receipt`));
    }
    if (!('id' in part) || part.id !== this.#id) return;
    if (part.type === 'progress') this.#listenerHas = Math.max(this.#listenerHas, part.offset);
    if (part.type === 'receipt') {
      this.#stored = part.problem === '';
      // Either way, nothing that is still under way matters.
      this.#window.fail(new Error(`${peer} does not have it: ${describeProblem(part.problem)}`));
    }
    this.#answers.emit('answer');
  }

  /** Whether the listener's answers make `condition` true in time. */
  async #until(condition: () => boolean, limit: number): Promise<boolean> {
    if (condition()) return true;
    let late = false;
    const timer = setTimeout(() => ((late = true), this.#answers.emit('answer')), limit);
    try {
      while (!condition() && !late) await once(this.#answers, 'answer', { signal: this.#window.signal });
      return condition();
    } finally {
      clearTimeout(timer);
    }
  }
}

import { abortable, onAbort } from '../../../../operators/core/abort.js';
import { formatAddress, type Address } from '../../../../operators/core/datagram.js';
import { ifSlow } from '../../../../operators/core/silence.js';
import { DEFAULT_MAX_MESSAGE_SIZE } from '../../../../operators/message/message.js';
import { linesOf, peek } from '../chunks.js';
import { BARE_STREAM, EVERY_MEMBER, type Endpoint, type Incoming, type Origin } from '../endpoints/endpoint.js';
import { startsAsRecord } from '../envelope.js';
import { FilesError } from '../errors.js';
import { sendReceipt } from '../receiving/answers.js';
import { Audience } from './audience.js';
import { OutgoingTransfer, type Transfer } from './outgoing-transfer.js';
import { SendWindow } from './send-window.js';
import type { Source } from './source.js';

export interface SendOptions {
  /** Each line is a message of its own, as soon as it is read. */
  lines?: boolean;
  /** Never a transfer, for a peer that is no listener of ours. */
  raw?: boolean;
  signal: AbortSignal;
  /** The sender adds the bytes that have gone, and fills in a size that it learns. */
  progress: { bytes: number; size?: number };
  /** Nothing can go until the input ends, and it has not for some seconds. */
  onSlowInput?: () => void;
}

/** What is known of an input that did not fail. TCP's acknowledgement does not show that any program has read it. */
export type Outcome = 'delivered' | 'acknowledged by TCP' | 'unconfirmed';

/** Sends inputs to an endpoint's peer or group, one after another. A stream carries only one. */
export class Sender {
  readonly #to: Address;
  #window: SendWindow | undefined;
  #transfer: OutgoingTransfer | undefined;

  constructor(readonly endpoint: Endpoint) {
    this.#to = endpoint.options.peer ?? EVERY_MEMBER;
    endpoint.receive((...arrival) => this.#hear(...arrival)).catch((error) => this.#window?.fail(error));
  }

  /** Chooses the form: plain bytes wherever they will do, and otherwise a transfer in the envelope. */
  async send({ name, size, chunks }: Source, options: SendOptions): Promise<Outcome> {
    const { lines, raw = false, signal, progress, onSlowInput } = options;
    const { maxPlain, scheduler } = this.endpoint;
    const { via } = this.endpoint.options;
    if (lines) return this.sendPlain(via === 'stream' ? chunks : linesOf(chunks, maxPlain), options);
    if (name !== undefined && !raw) return this.sendTransfer({ name, size, chunks }, options);

    // Text and raw input go as one message or not at all.
    const plainOnly = raw || size !== undefined;
    const limit = via === 'stream' ? 0 : plainOnly && via === 'message' ? DEFAULT_MAX_MESSAGE_SIZE : maxPlain;
    const reading = peek(chunks, (_, read) => read > limit);
    const onSlow = (): void => void (limit > 0 && onSlowInput?.());
    const { head, whole, chunks: all } = await ifSlow(abortable(reading, signal), scheduler, onSlow);
    const ambiguous = !raw && head.length > 0 && startsAsRecord(head) !== false;
    if (via === 'stream' && !ambiguous) return this.sendPlain(all, options);
    if (whole && !ambiguous) {
      progress.size = head.length;
      return this.sendPlain([head], options);
    }
    if (!plainOnly) return this.sendTransfer({ name: '', chunks: all }, options);
    throw new FilesError('ERR_NOT_ONE_PIECE', `one ${via} holds at most ${limit} bytes`);
  }

  /** Each piece is one message, or on a stream its next bytes. */
  sendPlain(pieces: AsyncIterable<Buffer> | Buffer[], options: SendOptions): Promise<Outcome> {
    const { endpoint } = this;
    const { via, group } = endpoint.options;
    const audience = group && new Audience(endpoint);
    return this.#attempt(options, async (window) => {
      for await (const data of pieces) await window.push({ type: 'plain', data }, audience?.told);
      await window.drain();
      await endpoint.finish(window.signal);
      if (via === 'stream') return 'acknowledged by TCP';
      return (audience?.verdict(false) ?? via === 'message') ? 'delivered' : 'unconfirmed';
    });
  }

  sendTransfer(input: Transfer, options: SendOptions): Promise<Outcome> {
    return this.#attempt(options, async (window) => {
      this.#transfer = new OutgoingTransfer(this.endpoint, this.#to, window);
      return (await this.#transfer.run(input)) ? 'delivered' : 'unconfirmed';
    });
  }

  /** Ends at the first failure, even while the input is silent, and tells the peer. */
  async #attempt({ signal, progress }: SendOptions, work: (window: SendWindow) => Promise<Outcome>): Promise<Outcome> {
    const { endpoint } = this;
    const window = (this.#window = new SendWindow(endpoint, this.#to, progress));
    const stopListening = onAbort(signal, window.fail);
    if (signal.aborted) window.fail(signal.reason);
    try {
      return await abortable(work(window), window.signal);
    } catch (error) {
      // The receipt can overtake the acknowledgement of the last record.
      if (this.#transfer?.stored) return 'delivered';
      window.fail(error);
      const id = this.#transfer?.id ?? (endpoint.options.via === 'stream' ? BARE_STREAM : undefined);
      if (id !== undefined) endpoint.send({ type: 'cancel', id }, this.#to).catch(() => {});
      throw window.signal.reason;
    } finally {
      stopListening();
      window.fail(new Error('the input has been sent'));
      this.#window = this.#transfer = undefined;
    }
  }

  #hear(part: Incoming, from: Address, origin?: Origin): void {
    const transfer = this.#transfer;
    const { group, onEvent } = this.endpoint.options;
    if (part.type === 'closed') {
      if (part.error) this.#window?.fail(part.error);
      else if (transfer)
        this.#window?.fail(new FilesError('ERR_NO_RECEIPT', `${formatAddress(this.#to)} closed without a receipt`));
    } else if (part.type === 'progress' || part.type === 'receipt') {
      if (part.id === transfer?.id) transfer.hear(part, from);
    } else if (group && part.type === 'start') {
      void sendReceipt(this.endpoint, { ...part, ...origin, from }, 'sender');
    } else if (group && part.type === 'plain') {
      onEvent({ type: 'stray', address: from, data: part.data });
    }
  }
}

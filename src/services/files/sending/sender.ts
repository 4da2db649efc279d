import { abortable, onAbort } from '../../../../operators/core/abort.js';
import { formatAddress, type Address } from '../../../../operators/core/datagram.js';
import { excerptOf } from '../../../cli/shared/safe-text.js';
import { BARE_STREAM, type Endpoint, type Incoming, type Origin } from '../endpoints/endpoint.js';
import { sendReceipt } from '../receiving/answers.js';
import { Audience } from './audience.js';
import { OutgoingTransfer, type Transfer, type TransferOptions } from './outgoing-transfer.js';
import { SendWindow } from './send-window.js';

export interface SenderOptions extends TransferOptions {
  signal: AbortSignal;
  onBytes: (bytes: number) => void;
  /** Hears of messages that come to us, which a member of a group cannot help acknowledging. */
  onStray?: (line: string) => void;
}

/** What is known of an input that did not fail. TCP's acknowledgement does not show that any program has read it. */
export type Outcome = 'delivered' | 'acknowledged by TCP' | 'unconfirmed';

/** Sends inputs to one peer or one group, one after another. */
export class Sender {
  #window: SendWindow | undefined;
  #transfer: OutgoingTransfer | undefined;

  constructor(
    private readonly endpoint: Endpoint,
    private readonly to: Address,
    private readonly options: SenderOptions,
  ) {
    endpoint.receive((...arrival) => this.#hear(...arrival)).catch((error) => this.#window?.fail(error));
  }

  /** Each piece is one message, or on a stream its next bytes. */
  sendPlain(pieces: AsyncIterable<Buffer> | Buffer[]): Promise<Outcome> {
    const { endpoint } = this;
    const audience = endpoint.group && new Audience(endpoint.group, this.options.note);
    return this.#attempt(async (window) => {
      for await (const data of pieces) await window.push({ type: 'plain', data }, audience?.told);
      await window.drain();
      await endpoint.finish(window.signal);
      if (endpoint.maxPlain === Infinity) return 'acknowledged by TCP';
      return (audience?.verdict(false) ?? endpoint.assured) ? 'delivered' : 'unconfirmed';
    });
  }

  sendTransfer(input: Transfer): Promise<Outcome> {
    return this.#attempt(async (window) => {
      this.#transfer = new OutgoingTransfer(this.endpoint, this.to, window, this.options);
      return (await this.#transfer.run(input)) ? 'delivered' : 'unconfirmed';
    });
  }

  /** Ends at the first failure, even while the input is silent, and tells the peer. */
  async #attempt(work: (window: SendWindow) => Promise<Outcome>): Promise<Outcome> {
    const { endpoint, options } = this;
    const window = (this.#window = new SendWindow(endpoint, this.to, options.onBytes));
    const stopListening = onAbort(options.signal, window.fail);
    if (options.signal.aborted) window.fail(options.signal.reason);
    try {
      return await abortable(work(window), window.signal);
    } catch (error) {
      // The receipt can overtake the acknowledgement of the last record.
      if (this.#transfer?.stored) return 'delivered';
      window.fail(error);
      const id = this.#transfer?.id ?? (endpoint.maxPlain === Infinity ? BARE_STREAM : undefined);
      if (id !== undefined) endpoint.send({ type: 'cancel', id }, this.to).catch(() => {});
      throw window.signal.reason;
    } finally {
      stopListening();
      window.fail(new Error('the input has been sent'));
      this.#window = this.#transfer = undefined;
    }
  }

  #hear(part: Incoming, from: Address, origin?: Origin): void {
    const transfer = this.#transfer;
    if (part.type === 'closed') {
      if (part.error) this.#window?.fail(part.error);
      else if (transfer) this.#window?.fail(new Error(`${formatAddress(this.to)} closed without a receipt`));
    } else if (part.type === 'progress' || part.type === 'receipt') {
      if (part.id === transfer?.id) transfer.hear(part, from);
    } else if (this.endpoint.group && part.type === 'start') {
      void sendReceipt(this.endpoint, { ...part, ...origin, from }, 'sender');
    } else if (this.endpoint.group && part.type === 'plain') {
      this.options.onStray?.(`${formatAddress(from)} wrote: ${excerptOf(part.data)}`);
    }
  }
}

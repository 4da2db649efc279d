import type { SchedulerLike, Subscription } from 'rxjs';
import { listenForAbort } from '../../core/abort.js';
import { viewOf, type Payload } from '../../core/datagram.js';
import { TooLargeError } from '../../core/errors.js';
import { checkSendOptions, type CheckedSendOptions, type SendOptions } from '../message.js';
import type { Dictionary } from '../wire/dictionary.js';
import { Body } from '../wire/envelope.js';
import { aborted } from './failures.js';

/** What a message costs to keep, besides its bytes. */
export const MESSAGE_COST = 512;

/** What `send` was given, once it has passed the checks. The bytes may still be the caller's. */
export interface Offer {
  bytes: Buffer;
  options: CheckedSendOptions;
  dictionary: Dictionary | undefined;
}

export function checkOffer(data: Payload, given: SendOptions, maxMessageSize: number, dictionary?: Dictionary): Offer {
  const options = checkSendOptions(given);
  const bytes = viewOf(data);
  if (bytes.length > maxMessageSize) throw new TooLargeError('a message', bytes.length, maxMessageSize);
  if (options.signal?.aborted) throw aborted(options.signal.reason)(false);
  return { bytes, options, dictionary };
}

/** A message that `send` has taken, for one peer or for a group: its copy of the data, and what its options promise. */
export class TakenMessage {
  previous: this | undefined;
  next: this | undefined;
  queued = false;
  /** Its owner drops it as soon as it can. */
  body: Body | undefined;
  readonly size: number;
  readonly options: CheckedSendOptions;
  readonly assured: boolean;

  #expiry: Subscription | undefined;
  #stopListening: (() => void) | undefined;
  #reported = -1;

  constructor({ bytes, options, dictionary }: Offer) {
    this.body = new Body(bytes, options.compress, dictionary);
    this.size = bytes.length;
    this.options = options;
    this.assured = options.delivery === 'assured';
  }

  /** Calls `end` when it expires or its signal aborts. `waited` is the part of its lifetime that has passed already. */
  watch(lifetime: SchedulerLike, waited: number, end: (hasExpired: boolean) => void): void {
    const { expiresAfter, signal } = this.options;
    if (expiresAfter !== undefined)
      this.#expiry = lifetime.schedule(() => end(true), Math.max(0, expiresAfter - waited));
    if (signal) this.#stopListening = listenForAbort(signal, () => end(false));
  }

  unwatch(): void {
    this.#expiry?.unsubscribe();
    this.#stopListening?.();
  }

  /** Tells the user how far it has got, if that is news. `call` keeps a callback that throws from the protocol. */
  report(share: number, call: (callback: () => void) => void): void {
    const { onProgress } = this.options;
    const bytes = Math.floor(this.size * Math.min(1, share));
    if (!onProgress || bytes <= this.#reported) return;
    this.#reported = bytes;
    call(() => onProgress({ bytes, total: this.size }));
  }
}

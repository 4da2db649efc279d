import type { Subscription } from 'rxjs';
import type { Address } from '../../../../operators/core/datagram.js';
import type { Endpoint } from '../endpoints/endpoint.js';

/** So many words from the listener fit in a sender's patience, so that one or two may be late. */
const WORDS_PER_PATIENCE = 3;
/** A group's sender cannot wait for members that never answer, so the others speak up soon. */
const FIRST_WORD_IN_GROUP = 1000;

interface Asker {
  id: number;
  from: Address;
  bytes: number;
  /** Milliseconds, if the sender stated it. One that did not has no use for a word before the receipt. */
  patience?: number;
  toGroup?: boolean;
}

/** All that a listener says to the sender of one transfer. Nothing waits for it: a sender that has gone holds up nobody. */
export class Answers {
  readonly #over = new AbortController();
  #pulse: Subscription | undefined;
  #speaking = false;

  constructor(
    private readonly endpoint: Endpoint,
    private readonly asker: Asker,
    /** Whether a regular word is called for just now. */
    private readonly needed = (): boolean => true,
  ) {
    if (asker.patience !== undefined) this.#planPulse(asker.toGroup ? FIRST_WORD_IN_GROUP : Infinity);
  }

  /** Says how far the listener has got. */
  progress(): Promise<void> {
    const { id, from, bytes } = this.asker;
    const { signal } = this.#over;
    return this.endpoint.send({ type: 'progress', id, offset: bytes }, from, { signal }).catch(() => {});
  }

  /** Shows a sender that waits that we are here, and draws a sign from one whose input has paused. */
  showLife(): void {
    if (this.#speaking || this.asker.patience === undefined) return;
    this.#speaking = true;
    void this.progress().then(() => (this.#speaking = false));
  }

  receipt(problem: string): Promise<void> {
    this.stop();
    return sendReceipt(this.endpoint, this.asker, problem);
  }

  stop(): void {
    this.#pulse?.unsubscribe();
    this.#over.abort();
  }

  #planPulse(atMost: number): void {
    const beat = (): void => {
      if (this.needed()) this.showLife();
      this.#planPulse(Infinity);
    };
    this.#pulse = this.endpoint.scheduler.schedule(beat, Math.min(atMost, this.asker.patience! / WORDS_PER_PATIENCE));
  }
}

/** Resolves when the sender has it, or is not going to. An earlier version expects none from a group. */
export async function sendReceipt(
  endpoint: Endpoint,
  { id, from, toGroup, patience }: Omit<Asker, 'bytes'>,
  problem: string,
): Promise<void> {
  if (!toGroup || patience !== undefined) await endpoint.send({ type: 'receipt', id, problem }, from).catch(() => {});
}

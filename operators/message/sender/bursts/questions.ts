import type { Priority } from '../../message.js';
import type { Burst } from './burst.js';

/** More are out only while a peer is silent, and then the oldest no longer matter. */
const MAX_QUESTIONS = 8;

/** The request that ends a burst. */
export interface Question {
  /** Of its packet. */
  number: number;
  burst: Burst;
  askedAt: number;
  /** When the answer comes if nobody has to wait for the channel. */
  expectedAt: number;
  /** What was said to be left. */
  more: Priority | undefined;
  /** Milliseconds that are to be left to others, and how many of them the receiver was asked to leave. */
  gap: { owed: number; asked: number };
}

/** The requests to one peer that have had no answer. Any but the last are overdue, and may yet be answered. */
export class Questions {
  /** Until then the channel is left to the answer. Undefined once it has come, or has been given up. */
  dueAt: number | undefined;
  #open: Question[] = [];

  get last(): Question | undefined {
    return this.#open.at(-1);
  }

  /** Whether data has gone that no answer has covered yet. */
  get coverData(): boolean {
    return this.#open.some(({ burst }) => burst.bytes > 0);
  }

  add(question: Question, dueAt: number): void {
    this.#open = [...this.#open.slice(1 - MAX_QUESTIONS), question];
    this.dueAt = dueAt;
  }

  /** Returns the latest that an acknowledgement up to this number answers. */
  answered(largest: number): Question | undefined {
    const question = this.#open.findLast(({ number }) => number <= largest);
    this.#open = this.#open.filter(({ number }) => number > largest);
    return question;
  }

  clear(): void {
    this.#open = [];
  }
}

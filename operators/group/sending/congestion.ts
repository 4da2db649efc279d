import type { GroupContext } from '../context.js';
import type { Hops } from '../hops/hops.js';

/** A new route waits for so many inquiries: in a row that find a shared channel idle, or in all that find it busy. */
const IDLE_INQUIRIES = 2;
const BUSY_INQUIRIES = 8;
/** An answer that is held up for less than this, or than so many packets take, does not show a busy channel. */
const LEAST_QUEUE = { time: 1500, packets: 4 };

/**
 * Tells a message that waits for a channel from one that a relay has dropped. Where relays share one channel, a new
 * route would cross it too, and only add to the crowd.
 */
export class Congestion {
  #shared = false;
  /** Since the message last got further. */
  #busy = 0;
  #idle = 0;
  #inquiry: { at: number; repeated: boolean; waits?: boolean } | undefined;

  constructor(
    private readonly context: GroupContext,
    private readonly hops: Hops,
  ) {}

  get shared(): boolean {
    return (this.#shared ||= this.hops.shared);
  }

  /** What an inquiry should wait beyond the usual. */
  get allowance(): number {
    return this.shared ? Math.min(this.hops.round / 2, this.context.deadline / 8) : 0;
  }

  /** Whether the latest inquiry found the channel busy. */
  get busy(): boolean {
    return this.#busy > 0 && this.#idle === 0;
  }

  /** A relay says that its pieces wait. */
  reported(): void {
    this.#shared = true;
  }

  advanced(): void {
    this.#busy = this.#idle = 0;
  }

  inquired(at: number, repeated: boolean): void {
    this.#inquiry = { at, repeated };
  }

  /** One of so many members lacks the message. Returns whether it may just be waiting for its turn. */
  explains(now: number, members: number): boolean {
    const inquiry = this.#inquiry!;
    return (inquiry.waits ??= this.#judge(now - inquiry.at, inquiry.repeated, members));
  }

  /** Takes the first answer to an inquiry. */
  #judge(took: number, repeated: boolean, members: number): boolean {
    const { tempo, mtu } = this.context;
    const queue = Math.max(LEAST_QUEUE.time, (LEAST_QUEUE.packets * mtu * 8000) / this.hops.rate);
    const prompt = tempo.answerTime(members, tempo.leastRoundTrip) + queue;
    // One that seems prompt may answer an earlier inquiry.
    const busy = took > prompt || (repeated && tempo.latestRoundTrip > prompt);
    this.#shared ||= took > prompt;
    this.#idle = busy ? 0 : this.#idle + 1;
    return busy ? ++this.#busy < BUSY_INQUIRIES : this.shared && this.#idle < IDLE_INQUIRIES;
  }
}

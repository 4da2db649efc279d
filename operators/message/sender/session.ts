import { randomBelow, type RandomSource } from '../../core/random.js';
import type { PathModel } from '../control/path-model.js';
import {
  COUNTER_SPAN,
  INITIAL_WINDOW,
  RESTART_TIME,
  type AckPacket,
  type FeedbackPacket,
  type ResetPacket,
} from '../wire/packet.js';
import { AckRequests } from './ack-requests.js';
import { Recall } from './recall.js';
import { Ledger, type LedgerListener } from './ledger.js';

/** The sender's side of one numbering of packets and messages. It ends when either side loses its memory. */
export class Session {
  readonly id: number;
  readonly ledger: Ledger;
  readonly recall: Recall;
  readonly requests = new AckRequests();
  /** The receiver's name for the session, from its first acknowledgement. */
  token: number | undefined;
  /** Bytes that the receiver lets us have in flight. */
  window = INITIAL_WINDOW;
  /** When the latest packet that arrived was sent, counting time asleep. The receiver that knew us lived till then. */
  provenAt = -Infinity;

  constructor(random: RandomSource, listener: LedgerListener) {
    this.id = randomBelow(random, 2 ** 32);
    this.ledger = new Ledger(randomBelow(random, COUNTER_SPAN), listener);
    this.recall = new Recall(this.ledger);
  }

  /** Whether the packet bears this session's marks. Only a refusal names no packet of ours. */
  recognises(packet: FeedbackPacket): boolean {
    if (packet.type === 'refusal') return packet.token === this.token;
    const number = this.ledger.expand(packet.type === 'ack' ? packet.largest : packet.number);
    if (!this.ledger.get(number) && number !== this.ledger.largestArrived) return false;
    if (packet.type !== 'ack') return packet.tag === (packet.bySession ? this.id : this.token);
    return packet.session === undefined ? packet.token === this.token : packet.session === this.id;
  }

  /**
   * Whether the acknowledgement is for this session, whose token it may bring. Another token is a restarted receiver's:
   * it is adopted only while the old one holds nothing of ours.
   */
  accepts({ token, session, largest }: AckPacket, holdsNothing: boolean): boolean {
    const number = this.ledger.expand(largest);
    if (number >= this.ledger.nextNumber || (session !== undefined && session !== this.id)) return false;
    const introduces = session !== undefined && this.ledger.get(number) !== undefined;
    if (introduces && (this.token === undefined || (holdsNothing && number > this.ledger.largestArrived)))
      this.token = token;
    return token === this.token;
  }

  /**
   * If the reset ends this session: the time from which our packets reached the new receiver, and not the old one. The
   * receiver's clock ran while we slept, so that time counts the `slept` milliseconds too.
   */
  endedBy(
    { bySession, tag, number, age }: ResetPacket,
    now: number,
    slept: number,
    path: PathModel,
  ): number | undefined {
    const echoed = this.ledger.get(this.ledger.expand(number));
    if (tag !== (bySession ? this.id : this.token) || !echoed || echoed.state === 'arrived') return undefined;
    const { sentAt } = echoed.stamp;
    // A later packet may have overtaken the echoed one by as much as that one was slower than the fastest.
    const slowness = now - sentAt - path.roundTrip.minimum + 4 * path.jitter + this.ledger.patience;
    const blankSince = sentAt + slept - age;
    // An age that reaches back past an acknowledgement shows only that one of the clocks has leapt.
    if (blankSince < this.provenAt - (now - sentAt) - path.roundTrip.timeout) return sentAt + slept;
    return blankSince + Math.max(0, Math.min(now - sentAt, slowness) - RESTART_TIME);
  }
}

import type { Alarm } from '../../core/clock.js';
import type { GroupContext } from '../context.js';
import type { Peer } from '../membership/peer.js';
import type { BodyOf, Pair, Triple } from '../wire/packet.js';
import { fromRuns, toRuns } from '../wire/runs.js';
import { HeardRequests } from './heard-requests.js';
import type { Underway } from './underway.js';

/** Rows in the request of one round. The rest wait for the next. */
const MAX_NEEDS = 1024;
const LONGEST_SPREAD = { link: 60_000, radio: 600_000 };
/** Of the exponential rise in the odds of speaking, over the time that the origin allows. */
const STEEPNESS = 4;
/** On a radio, a receipt that nobody has asked for waits this many bursts. */
const UNASKED_BURSTS = 4;

/** How a message stands here. One that is `parked` waits for the reader or its turn, and one `written-off` is too old. */
export type Standing = 'delivered' | 'parked' | 'written-off' | 'wanted';

/** What we tell one origin: receipts, and when it asks, what we lack. */
export class Feedback {
  readonly #receipts = new Set<number>();
  readonly #polled = new Set<number>();
  readonly #receiptTimer: Alarm;
  readonly #requestTimer: Alarm;
  #lastReceipts: number[] = [];
  #heard = new HeardRequests(-1);

  constructor(
    private readonly context: GroupContext,
    private readonly origin: Peer,
    private readonly underway: Underway,
    private readonly standingOf: (sequence: number) => Standing,
  ) {
    this.#receiptTimer = context.timers.create(() => this.flush());
    this.#requestTimer = context.timers.create(() => this.#request());
  }

  /** Sends a receipt soon. With no number it only shows that we hear. */
  confirm(sequence?: number): void {
    const { timers, tempo, roster, random, silent } = this.context;
    if (silent) return;
    if (sequence !== undefined) this.#receipts.add(sequence);
    // On a radio it would collide with the origin's next packets, or with the others' receipts. A poll gives it a slot.
    const wait = tempo.isRadio ? UNASKED_BURSTS * tempo.longestBurst + 2 * tempo.spread(roster.size) : 0;
    if (this.#receiptTimer.at === Infinity)
      this.#receiptTimer.set(timers.now() + wait + random() * tempo.spread(roster.size - 1));
  }

  /** Sends the receipts that are waiting for their moment. */
  flush(evenIfNone = true): void {
    if (!evenIfNone && this.#receipts.size === 0) return;
    // A run that goes on from the last receipt costs no more if it repeats that one, which may have been lost.
    const [fresh, repeated] = [toRuns(this.#receipts), toRuns(new Set([...this.#lastReceipts, ...this.#receipts]))];
    const rows = repeated.length <= fresh.length && this.#receipts.size < MAX_NEEDS ? repeated : fresh;
    this.context.transmitter.tell(this.origin, { type: 'receipt', rows });
    this.#lastReceipts = [...this.#receipts].slice(-MAX_NEEDS);
    this.#receipts.clear();
    this.#receiptTimer.set(Infinity);
  }

  poll({ round, spread, rows }: BodyOf<'poll'>, to: readonly number[]): void {
    const { timers, random, tempo, id } = this.context;
    if (this.#heard.round !== round) {
      this.#heard = new HeardRequests(round);
      this.#polled.clear();
    }
    const wanted = this.#sortOut(rows);
    // Stations that cannot hear each other still keep apart if each takes its place in the poll.
    const slotAt =
      timers.now() + Math.min(spread, LONGEST_SPREAD.radio) * (to.length > 0 ? to.indexOf(id) / to.length : random());
    if (tempo.isRadio) this.#hastenReceipts(slotAt);
    if (wanted.length === 0) return;
    for (const sequence of wanted) if (this.#polled.size < MAX_NEEDS) this.#polled.add(sequence);
    if (tempo.isRadio) return this.#requestTimer.set(slotAt);
    // Few speak early, or their requests would cross. Those who lack most tend to, as they cover the most others.
    const most = Math.max(1, ...this.#needs().map(([, , count]) => count));
    const share = (Math.log1p(random() * Math.expm1(STEEPNESS)) / STEEPNESS) * Math.max(0.4, 1 - (most - 1) / 16);
    this.#requestTimer.by(timers.now() + Math.min(spread, LONGEST_SPREAD.link) * share);
  }

  overhear({ round, rows }: BodyOf<'nack'>): void {
    if (round === this.#heard.round) this.#heard.add(rows);
  }

  inquire({ rows }: BodyOf<'inquiry'>): void {
    const lacks = this.#sortOut(rows).map((each): Pair => [each, this.underway.firstPieceLacking(this.origin, each)]);
    const { timers, tempo, random, roster } = this.context;
    if (tempo.isRadio) this.#hastenReceipts(timers.now() + random() * tempo.spread(roster.size / 2));
    if (lacks.length > 0) this.context.transmitter.tell(this.origin, { type: 'lack', rows: lacks });
  }

  #hastenReceipts(at: number): void {
    if (this.#receiptTimer.at < Infinity) this.#receiptTimer.set(at);
  }

  /** Confirms what has been delivered, and returns what is wanted. */
  #sortOut(runs: readonly Pair[]): number[] {
    return fromRuns(runs).filter((sequence) => {
      const standing = this.standingOf(sequence);
      if (standing === 'delivered') this.confirm(sequence);
      if (standing === 'parked') this.confirm();
      return standing === 'wanted';
    });
  }

  #needs(): Triple[] {
    const needs: Triple[] = [];
    for (const sequence of this.#polled) {
      if (this.standingOf(sequence) !== 'wanted') continue;
      for (const [block, count] of this.underway.symbolsLacking(this.origin, sequence)) {
        if (needs.push([sequence, block, count]) === MAX_NEEDS) return needs;
      }
    }
    return needs;
  }

  #request(): void {
    const { transmitter, counters } = this.context;
    const rows = this.#needs().filter((need) => !this.#heard.covers(need));
    this.#polled.clear();
    if (rows.length > 0)
      transmitter.multicast({ type: 'nack', origin: this.origin.id, round: this.#heard.round, rows });
    counters[rows.length > 0 ? 'requestsSent' : 'requestsSuppressed']++;
  }
}

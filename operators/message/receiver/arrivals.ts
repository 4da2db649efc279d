import { RangeSet } from '../../core/range-set.js';
import { COUNTER_SPAN, expandCounter, MAX_SPACING } from '../wire/packet.js';
import { varintSize } from '../../core/varint.js';

const MAX_RANGES = 512;
/** In how many acknowledgements each packet is reported, so that losing a few of them costs nothing. */
const REPORTS = 4;
/** What an acknowledgement may have spent and still repeat old gaps. On a thin way back, that holds from their third time on. */
const REPEAT_WITHIN = { usual: 96, sparing: 32 };

/** Answers that gaps may draw beyond one for each request, so that the sender decides what the way back carries. */
const MAX_UNASKED = 3;

/** Which packets of a session have arrived, and what the next acknowledgement must say of them. */
export class Arrivals {
  largest = -1;
  largestAt = 0;
  #unasked = MAX_UNASKED;
  #sinceRequest = 0;
  /** Requests in a row that came so far apart that the way back must be thin. One may just follow a lost request. */
  #sparse = 0;
  readonly #numbers = new RangeSet(MAX_RANGES);
  /** The lowest number that is news to the next acknowledgement, and then to each of those before it. */
  readonly #reach = [Infinity];

  expand(low: number): number {
    return this.largest < 0 ? low + COUNTER_SPAN : expandCounter(low, this.largest);
  }

  has(number: number): boolean {
    return number <= this.largest && this.#numbers.has(number);
  }

  /** Returns whether the packet is out of sequence, which the sender needs to hear of at once. */
  add(number: number, now: number): boolean {
    const outOfSequence = this.largest >= 0 && number !== this.largest + 1;
    if (number > this.largest) {
      this.largest = number;
      this.largestAt = now;
    }
    this.#numbers.add(number);
    this.reachBackTo(number);
    return outOfSequence;
  }

  /** Whether a packet draws an answer at once. */
  draws(asks: boolean, isNews: boolean): boolean {
    this.#sinceRequest++;
    if (!asks) return isNews && this.#unasked > 0 && this.#unasked-- > 0;
    this.#sparse = this.#sinceRequest > MAX_SPACING ? this.#sparse + 1 : 0;
    this.#sinceRequest = 0;
    this.#unasked = this.#sparing ? 0 : Math.min(this.#unasked + 1, MAX_UNASKED);
    return true;
  }

  reachBackTo(number: number): void {
    if (number < this.#reach[0]!) this.#reach[0] = number;
  }

  /** The runs of an acknowledgement, newest first, in at most `room` bytes beyond the first. */
  report(room: number): number[] {
    const news = this.#reach[0]!;
    const recent = this.#sparing ? Math.min(news, this.#reach[1] ?? news) : -Infinity;
    const floor = Math.min(this.largest, ...this.#reach);
    if (this.#reach[0] !== Infinity) this.#reach.unshift(Infinity);
    this.#reach.length = Math.min(this.#reach.length, REPORTS);

    const numbers = this.#numbers;
    const lengthOf = (range: number): number => numbers.endOf(range) - Math.max(floor, numbers.startOf(range));
    const runs = [lengthOf(numbers.rangeCount - 1)];
    let spent = 0;
    for (let range = numbers.rangeCount - 2; range >= 0 && lengthOf(range) > 0; range--) {
      const missing = numbers.startOf(range + 1) - numbers.endOf(range);
      spent += varintSize(missing - 1) + varintSize(lengthOf(range) - 1);
      const end = numbers.endOf(range);
      if (spent > (end > news ? room : Math.min(room, end > recent ? REPEAT_WITHIN.usual : REPEAT_WITHIN.sparing)))
        break;
      runs.push(missing, lengthOf(range));
    }
    return runs;
  }

  get #sparing(): boolean {
    return this.#sparse >= 2;
  }
}

import { CAUTIOUS_RATE } from '../tempo.js';
import type { BodyOf } from '../wire/packet.js';
import type { Mark, Path } from './echo-path.js';

const LEAST_RATE = 600;
const LEAST_GAIN = 0.02;
/** Marks that may be unanswered before the sender waits, and that are remembered. */
const MARKS_IN_FLIGHT = 3;
const MARKS_KEPT = 32;
/** Bytes between marks, and the most milliseconds while there is data. */
const LEAST_INTERVAL = 900;
const CALM_INTERVAL = 8000;
const LONGEST_INTERVAL = 8000;
const LONGEST_GAP = 2000;
const LONGEST_REST = 10_000;
/** A queue of so many milliseconds does not come from one mark to the next on a path that was calm. */
const WILD_QUEUE = 2000;
/** Stands for no time at all, in a divisor. */
const INSTANT = 0.001;
const COUNTER = 2 ** 16;

/** What two echoes of one member show. */
interface Reading {
  /** The round trip without a queue, and what our data has added to it. */
  base: number;
  queue: number;
  /** The rate at which the path took our packets, whether they then arrived or not. */
  carried: number;
  loss: number | undefined;
}

/**
 * Finds the rate of a multicast channel. Marks go among the data, and a few members echo them at once. The middle echo
 * counts, so that neither one slow member nor one close by sets the pace. A round trip that grows means a queue, and
 * the spacing of the echoes then gives the rate at which it drains. Steady loss is not taken for congestion.
 */
export class MulticastRate {
  /** Bit/s of IP packets. */
  rate: number;
  /** Until then nothing should go, so that a queue can drain. */
  restUntil = -Infinity;

  readonly #ceiling: number;
  /** Bytes between marks. It is short while the rate is in doubt. */
  #interval = LEAST_INTERVAL;
  /** Milliseconds between marks, where the way back is too thin for more echoes. */
  #gap = 0;
  #answeredBytes = 0;
  #marks: Mark[] = [];
  #lastMark: Mark | undefined;
  #concluded = -1;
  /** The first marks that show the effect of the latest rise, and of the latest cut. */
  #riseShownBy = 0;
  #cutShownBy = 0;
  /** Whether the channel has carried about this rate without a queue. */
  #calm = false;
  /** The first mark that went after a wild echo. Those before it have been held up with that one. */
  #trustedFrom = 0;
  #gain: number;
  #guessing: boolean;
  #bytes = 0;
  #packets = 0;
  #packetSize = 512;
  #roundTrip = 0;
  #queue = 0;
  #usualLoss = 0;
  #stalls = 0;
  #stretch = 1;
  /** A rate that the channel has probably carried, to which a lower one returns quickly. */
  #target = 0;

  constructor({ rate, ceiling = Infinity }: { rate?: number | undefined; ceiling?: number | undefined }) {
    this.#ceiling = ceiling;
    this.rate = Math.min(ceiling, rate ?? CAUTIOUS_RATE);
    this.#guessing = rate === undefined;
    this.#gain = this.#guessing ? 1 : 2 * LEAST_GAIN;
  }

  /** Whether a mark must go before the next packet. */
  markDue(now: number): boolean {
    const last = this.#lastMark;
    // While marks go unanswered, each wait buys only one more packet.
    if (!last || this.#stalls > 0) return true;
    const since = this.#bytes - last.bytes;
    // On a fast link there are two marks a round trip, once echoes have borne that much out.
    const halfTrip = Math.min(this.#answeredBytes, (this.rate * Math.max(5, this.#roundTrip - this.#queue)) / 16_000);
    const spaced = Math.min(this.#answeredBytes, (this.rate * this.#gap) / 8000);
    const overdue = now - last.sentAt >= LONGEST_INTERVAL && since >= LEAST_INTERVAL;
    return overdue || since >= Math.max(this.#interval, halfTrip, spaced);
  }

  /** A long message begins after a pause, in which other senders may have begun too. */
  beginBurst(): void {
    this.#interval = LEAST_INTERVAL;
  }

  /** The earliest time for that mark. It lies ahead only while too many are unanswered. */
  get markAllowedAt(): number {
    const last = this.#lastMark;
    if (!last || last.number - this.#concluded < MARKS_IN_FLIGHT) return -Infinity;
    return last.sentAt + this.#stretch * Math.max(1000 * 2 ** Math.min(2, this.#stalls), 2 * this.#roundTrip);
  }

  sent(bytes: number): void {
    this.#bytes += bytes;
    this.#packets++;
    this.#packetSize += (bytes - this.#packetSize) / 8;
  }

  /**
   * Returns the number for a mark that so many members are asked to echo.
   * @param stretch A random factor for the wait, once marks keep going unanswered.
   */
  mark(now: number, members: number, stretch = 1): number {
    const last = this.#lastMark;
    if (this.markAllowedAt > -Infinity) {
      if (this.#stalls++ === 0) this.#target = this.rate / 2;
      if (this.#stalls < 4) this.#setRate(this.rate / 2);
      this.#interval = LEAST_INTERVAL;
    }
    this.#stretch = this.#stalls > 1 ? stretch : 1;
    const pace = last ? ((this.#bytes - last.bytes) * 8000) / (now - last.sentAt) : 0;
    const [number, answersNeeded] = [last ? last.number + 1 : 0, Math.ceil(members / 2)];
    this.#lastMark = { number, sentAt: now, bytes: this.#bytes, packets: this.#packets, pace, answersNeeded };
    this.#marks = [...this.#marks.slice(1 - MARKS_KEPT), this.#lastMark];
    return number % COUNTER;
  }

  /** Takes an echo, with the member's count of our symbols. Returns the round trip if this echo is the one that counts. */
  echo(now: number, path: Path, { number, symbols, stamp }: BodyOf<'echo'>): number | undefined {
    const mark = this.#marks.find((each) => each.number % COUNTER === number);
    const before = path.last;
    if (!mark || (before && before.mark.number >= mark.number)) return undefined;
    const roundTrip = now - mark.sentAt;
    const wasAway = path.isSilent(now) && before !== undefined && before.mark.number < this.#concluded;
    path.answer({ mark, at: now, symbols, stamp });
    if (--mark.answersNeeded !== 0 || mark.number < this.#concluded) return undefined;

    this.#concluded = mark.number;
    this.#answeredBytes = mark.bytes;
    const { base } = path;
    if (this.#calm && roundTrip - base > WILD_QUEUE + 4 * base) {
      this.#calm = false;
      this.#trustedFrom = this.#lastMark!.number + 1;
    }
    if (mark.number < this.#trustedFrom) {
      this.#stalls = 0;
      return undefined;
    }
    this.#roundTrip = roundTrip;
    if (this.#guessing) this.#setRate((this.#packetSize * 8000) / Math.max(1, roundTrip));
    this.#guessing = false;
    // What one member missed while the others answered says nothing of the channel.
    if (before && !wasAway && mark.packets > before.mark.packets) {
      const packets = mark.packets - before.mark.packets;
      const share = Math.min(1, ((symbols - before.symbols + COUNTER) % COUNTER) / packets);
      // Echoes that have queued together come close together, but nothing drains faster than its queue allows.
      const bySpacing = (mark.bytes - before.mark.bytes) / Math.max(INSTANT, now - before.at);
      const carried =
        8000 * Math.min(bySpacing, (this.#bytes - before.mark.bytes) / Math.max(INSTANT, roundTrip - base));
      const loss = packets >= 8 && this.#stalls === 0 ? 1 - share : undefined;
      // On a shared channel the echo queues behind our data too. A wait far longer than the mark's has another cause.
      const queue = Math.min(roundTrip - base, 4 * path.outwardQueue);
      if (roundTrip - base - queue <= jitterOf(base)) this.#gap *= 0.98;
      else
        this.#gap = Math.min(
          LONGEST_GAP,
          Math.max(this.#gap, (1.5 * (now - before.at)) / (mark.number - before.mark.number)),
        );
      this.#judge(now, mark, { base, queue, carried, loss });
    }
    this.#stalls = 0;
    return roundTrip;
  }

  #judge(now: number, mark: Mark, { base, queue, carried, loss }: Reading): void {
    const jitter = jitterOf(base);
    const tolerated = Math.max(jitter, (2 * this.#packetSize * 8000) / this.rate);
    // One late echo may be jitter.
    const queued = queue > tolerated && (this.#queue > jitter || queue > 3 * jitter);
    const overflowed = loss !== undefined && loss > this.#usualLoss + 0.25;
    const busy = mark.pace >= 0.7 * this.rate;
    const before = this.rate;
    this.#queue = queue;
    this.#calm ||= busy && !overflowed && queue <= tolerated;
    if (loss !== undefined) this.#usualLoss += (loss - this.#usualLoss) / 8;

    if (queued || overflowed) {
      if (mark.number < this.#cutShownBy) return;
      const delivered = overflowed ? carried * (1 - loss) : carried;
      this.#setRate(Math.min(0.95 * before, Math.max(delivered, busy ? 0 : before / 2)));
      // Echoes that share the channel with the data understate its rate, by as much as we overstated it.
      this.#target = Math.min(2 * this.rate, Math.sqrt(before * this.rate));
      this.#gain = LEAST_GAIN;
      if (this.rate < 0.8 * before) [this.#interval, this.#calm] = [LEAST_INTERVAL, false];
      this.#cutShownBy = this.#riseShownBy = this.#lastMark!.number + 1;
      // On a shared channel the mark and its echo have both stood in the queue.
      this.restUntil = now + Math.min(LONGEST_REST, queue / 2);
    } else if (busy && queue <= tolerated / 2 && mark.number >= this.#riseShownBy) {
      this.#setRate(Math.max(before * (1 + this.#gain), Math.min(4 * before, (before + this.#target) / 2)));
      this.#gain = Math.min(1, this.#gain * 1.5);
      this.#riseShownBy = this.#lastMark!.number + 1;
    }
    if (queue <= tolerated)
      this.#interval = this.#gain > 0.3 && busy ? LEAST_INTERVAL : Math.min(CALM_INTERVAL, 2 * this.#interval);
  }

  #setRate(rate: number): void {
    this.rate = Math.min(this.#ceiling, Math.max(LEAST_RATE, rate));
  }
}

function jitterOf(base: number): number {
  return Math.max(30, base / 3);
}

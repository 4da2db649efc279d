import type { LinkHints } from '../control/path-model.js';
import { RecentMaximum } from '../control/recent-maximum.js';

const MIN_PACKETS = 4;
const UNKNOWN_PACKETS = 8;
/** Answers that a verdict takes, and packets that one on loss takes. */
const EVIDENCE = 4;
const LOSS_EVIDENCE = 16;
/** The growth after one calm round. It doubles with each further one, until the window does. */
const FIRST_GROWTH = 1 / 16;
/** Loss beyond the random share by this much is congestion. */
const NOTABLE_LOSS = 0.1;
const RATE_ROUNDS = 8;

/** What one answer showed of a packet. */
export interface Answer {
  sentAt: number;
  roundTrip: number;
  /** Milliseconds of that in a queue, and whether that is more than one sender keeps. */
  queue: number;
  isQueued: boolean;
}

/** The time from one change of the window until the packets sent since have shown what it did. */
interface Round {
  at: number;
  answers: Answer[];
  arrivedBytes: number;
  /** Somebody had to wait for the window. */
  bound: boolean;
}

/**
 * The bytes that may be in flight to all the peers that seem to be behind one link. It grows while they meet no queue and
 * no unusual loss, and otherwise falls back to what their rate and round trip show the link to hold.
 */
export class SharedWindow {
  bytes: number;

  #overrunAt = -Infinity;
  #growth = 1 / 2;
  #round = newRound(-Infinity);
  readonly #rates = new RecentMaximum(RATE_ROUNDS);
  /** Of the packets sent since the last overrun or verdict on loss. */
  #losses = { packets: 0, lost: 0 };
  #randomLoss: number;
  #shrankForLoss = false;
  /** The present run of answers that met a queue, and when the packets of the last long one were sent. */
  #run = { from: 0, answers: 0 };
  #lastRun = { from: Infinity, until: -Infinity };

  constructor(
    private readonly mtu: number,
    { rate, delay = 0, loss = 0 }: LinkHints,
  ) {
    this.bytes = rate === undefined ? UNKNOWN_PACKETS * mtu : this.#holding(rate / 8000, 2 * delay);
    this.#randomLoss = loss;
  }

  /** Whether the other packets that were sent around this time met a queue. */
  wasQueued(sentAt: number): boolean {
    return sentAt > this.#lastRun.from && sentAt < this.#lastRun.until;
  }

  bound(): void {
    this.#round.bound = true;
  }

  /** The spacing of the first answers has shown the link's rate, in bytes a millisecond. */
  begin(rate: number, roundTrip: number): void {
    this.bytes = this.#holding(rate, roundTrip);
    this.#growth = 1 / 4;
  }

  settled(sentAt: number, size: number, lost: boolean): void {
    if (!lost) this.#round.arrivedBytes += size;
    if (sentAt < this.#overrunAt) return;
    this.#losses.packets++;
    if (lost) this.#losses.lost++;
  }

  answered(answer: Answer, now: number): void {
    const { sentAt, roundTrip, isQueued } = answer;
    const run = (this.#run = {
      from: this.#run.answers > 0 ? this.#run.from : sentAt,
      answers: isQueued ? this.#run.answers + 1 : 0,
    });
    if (run.answers >= EVIDENCE) this.#lastRun = { from: run.from, until: sentAt };
    const round = this.#round;
    if (sentAt < round.at || round.answers.push(answer) < EVIDENCE) return;
    if (run.answers < EVIDENCE && sentAt - round.at < roundTrip / 2) return;
    if (round.bound) this.#judge(run.answers >= EVIDENCE, now);
    this.#round = newRound(now);
  }

  #judge(endsQueued: boolean, now: number): void {
    const { at, answers, arrivedBytes } = this.#round;
    const isQueued = endsQueued || answers.filter((answer) => answer.isQueued).length > answers.length / 2;
    const roundTrip = answers.reduce((sum, answer) => sum + answer.roundTrip, 0) / answers.length;
    const empty = answers.reduce((sum, answer) => sum + answer.roundTrip - answer.queue, 0) / answers.length;
    this.#rates.endRound();
    this.#rates.add(at === -Infinity ? this.bytes / roundTrip : arrivedBytes / (now - at));
    const isLossy = this.#judgeLoss(isQueued);
    if (isQueued || isLossy) {
      const holds = this.#holding(this.#rates.value / (1 - this.#randomLoss), empty - this.mtu / this.#rates.value);
      this.bytes = Math.max(Math.min(holds, 0.9 * this.bytes), this.bytes / 2, MIN_PACKETS * this.mtu);
      this.#growth = FIRST_GROWTH;
      this.#losses = { packets: 0, lost: 0 };
      this.#overrunAt = now;
    } else if (!this.#shrankForLoss) {
      this.bytes += this.bytes * this.#growth;
      this.#growth = Math.min(1, this.#growth * 2);
    }
  }

  /** Loss that goes on with no queue, after the window has shrunk for it, is not of our making. */
  #judgeLoss(isQueued: boolean): boolean {
    const { packets, lost } = this.#losses;
    if (packets < LOSS_EVIDENCE) return false;
    const loss = lost / packets;
    this.#losses = { packets: 0, lost: 0 };
    if (this.#shrankForLoss && !isQueued) this.#randomLoss = Math.min(loss, 0.5);
    const chance = 2 * Math.sqrt((this.#randomLoss * (1 - this.#randomLoss)) / packets);
    return (this.#shrankForLoss = loss > this.#randomLoss + chance + NOTABLE_LOSS);
  }

  /** What a link holds, with a packet on its way onto it and one waiting. */
  #holding(rate: number, roundTrip: number): number {
    return Math.max(rate * roundTrip + 2 * this.mtu, MIN_PACKETS * this.mtu);
  }
}

function newRound(at: number): Round {
  return { at, answers: [], arrivedBytes: 0, bound: false };
}

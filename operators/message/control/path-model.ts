import { DeliveryHistory, type Stretch } from './delivery-history.js';
import { LossEstimate } from './loss-estimate.js';
import { OneWayDelay } from './one-way-delay.js';
import { RecentExtreme } from './recent-extreme.js';
import { RoundTrip } from './round-trip.js';

/** What is expected of the link. Each is only a first estimate. */
export interface LinkHints {
  /** Bit/s of IP packets. */
  rate?: number;
  /** One way, in milliseconds. */
  delay?: number;
  jitter?: number;
  loss?: number;
}

/** What rate control notes of a packet as it is sent. */
export interface Stamp {
  sentAt: number;
  /** IP bytes. */
  size: number;
  sentTotal: number;
  pauses: number;
  /** Bytes a millisecond at which it was sent. */
  pace: number;
}

/** What one acknowledgement showed. Rates are in bytes a millisecond. */
export interface Reading {
  /** Milliseconds that its largest packet waited in a queue. */
  queue: number;
  /** When that packet left the bottleneck. */
  departedAt: number;
  /** The link's rate, if the stretch before the packet kept the link busy throughout. */
  saturatedRate: number | undefined;
  /** The rate that the stretch achieved, unless the sender ran out of data in it. */
  rate: number | undefined;
}

const UNKNOWN_ROUND_TRIP = 1000;
/** Below this many milliseconds, a delay may be no more than a busy event loop. */
const NOISE = 8;
const CAPACITY_ROUNDS = 8;
const STANDING_ROUNDS = 4;

/** What the sender believes of the path to one peer. Rates are in bytes a millisecond, and times in milliseconds. */
export class PathModel {
  readonly roundTrip: RoundTrip;
  readonly loss: LossEstimate;
  /** The most that the path carried lately, lost packets included as far as they were lost at random. */
  capacity: number;
  /** The round trip with no queue on the way out. */
  emptyRoundTrip: number;
  /** The spread of delays that is not queue. */
  jitter: number;
  /** The queue that has stood for some rounds, whatever we did. */
  standingQueue = 0;

  #delay: OneWayDelay;
  #arrivedTotal = 0;
  #lastQueue = 0;
  #lastSaturatedRate: number | undefined;
  readonly #history = new DeliveryHistory();
  readonly #capacities = new RecentExtreme(CAPACITY_ROUNDS, Math.max);
  readonly #queues = new RecentExtreme(STANDING_ROUNDS, Math.min);

  constructor(
    private readonly mtu: number,
    { rate, delay, jitter = 0, loss }: LinkHints,
  ) {
    this.capacity = (rate ?? 0) / 8000;
    this.emptyRoundTrip = (delay === undefined ? UNKNOWN_ROUND_TRIP : 2 * delay) + (rate ? mtu / this.capacity : 0);
    this.roundTrip = new RoundTrip(this.emptyRoundTrip + jitter);
    this.loss = new LossEstimate(loss);
    this.jitter = jitter;
    this.#delay = new OneWayDelay(mtu);
    if (rate) this.#capacities.reset(this.capacity);
  }

  /** The least change of delay that means something. */
  get noticeable(): number {
    return Math.max(NOISE, this.emptyRoundTrip / 16) + 2 * this.jitter;
  }

  /** How far all recent delays lie above the least that is remembered. */
  get drift(): number {
    return this.#delay.drift(this.capacity);
  }

  arrived(size: number): void {
    this.#arrivedTotal += size;
  }

  /** Takes the largest packet of an acknowledgement, after `arrived` has counted all that it covers. */
  read(packet: Stamp, timestamp: number, roundTrip: number): Reading {
    const { sentAt, size, sentTotal, pauses } = packet;
    const delay = this.#delay.add(sentAt, size, timestamp);
    const landmark = { sentAt, arrivedAt: sentAt + delay, size, sentTotal, arrivedTotal: this.#arrivedTotal, pauses };
    const queue = this.#delay.queueOf(delay, size, this.capacity || Number.MIN_VALUE);
    const first = !this.roundTrip.measured;
    this.roundTrip.add(roundTrip);
    this.emptyRoundTrip += (Math.max(0, roundTrip - queue) - this.emptyRoundTrip) / (first ? 1 : 8);
    this.#queues.add(queue);

    const step = this.#history.step(landmark);
    if (step) this.#learnJitter(step);
    const stretch = this.#history.add(
      landmark,
      Math.max(this.emptyRoundTrip / 2, NOISE, 4 * this.jitter),
      4 * this.mtu,
    );
    const rate = stretch && this.#learnCapacity(stretch);
    const latest = stretch && this.#saturatedRate(stretch, queue);
    // One packet that was merely late looks the same, so it takes two readings in a row.
    const saturatedRate = latest && this.#lastSaturatedRate && Math.max(latest, this.#lastSaturatedRate);
    this.#lastSaturatedRate = latest;
    this.#lastQueue = queue;
    const departedAt = sentAt + (this.capacity > 0 ? this.#delay.departureOf(delay, this.capacity) : 0);
    return { queue, departedAt, saturatedRate, rate };
  }

  /** Replaces all that was measured of the capacity. */
  setCapacity(capacity: number): void {
    this.#capacities.reset(capacity);
    this.capacity = capacity;
  }

  endRound(): void {
    this.standingQueue = this.#queues.isFull ? this.#queues.value! : 0;
    this.#capacities.endRound();
    this.#queues.endRound();
    this.loss.endRound();
  }

  renewBaseDelay(): void {
    this.#delay.renew();
  }

  /** A stretch across a silence would measure the silence. */
  interrupt(): void {
    this.#history.clear();
    this.#lastSaturatedRate = undefined;
  }

  /** The receiver's clock is a new one. */
  restart(): void {
    this.interrupt();
    this.#delay = new OneWayDelay(this.mtu);
  }

  /** A queue can only spread packets out. Those that arrive closer than they were sent and could be carried show jitter. */
  #learnJitter({ sendSpan, arrivalSpan, arrived }: Stretch): void {
    const early = Math.min(sendSpan, this.capacity > 0 ? arrived / this.capacity : 0) - arrivalSpan;
    this.jitter += (3 * Math.max(0, early) - this.jitter) / 16;
  }

  #learnCapacity({ sendSpan, arrivalSpan, sent, arrived, paused }: Stretch): number | undefined {
    const carried = Math.min(sent, arrived + sent * this.loss.random);
    const rate = carried / Math.max(sendSpan, arrivalSpan, this.noticeable);
    const telling = !paused && sent >= 4 * this.mtu;
    if (telling || rate > this.capacity) {
      this.#capacities.add(rate);
      this.capacity = this.#capacities.value!;
    }
    return telling ? rate : undefined;
  }

  #saturatedRate({ sendSpan, arrivalSpan, sent, arrived, widens }: Stretch, queue: number): number | undefined {
    const spread = !widens && arrivalSpan > 1.2 * sendSpan + this.noticeable;
    const deep = Math.min(queue, this.#lastQueue) > this.emptyRoundTrip / 2 + this.noticeable && queue > sendSpan / 2;
    if (!(spread || deep) || sent < this.mtu) return undefined;
    // This may lower the estimate, so a loss or two gets the benefit of the doubt.
    return (
      Math.min(sent, arrived + 2 * this.mtu + 2 * sent * this.loss.random) / Math.max(arrivalSpan, this.noticeable)
    );
  }
}

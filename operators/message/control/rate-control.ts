import { PathModel, type LinkHints, type Reading, type Stamp } from './path-model.js';

/**
 * - `search`: the window doubles each round trip until the link shows its rate.
 * - `cruise`: at the capacity, with just enough queued to keep the link busy.
 * - `probe`: a round above it, to see whether there is more.
 * - `drain`: until our queue is empty, which also shows the base delay again.
 * - `yield`: a deeper drain, when the base delay is in doubt.
 */
export type Phase = 'search' | 'cruise' | 'probe' | 'drain' | 'yield';

const INITIAL_PACKETS = 6;
const ROUND_PACKETS = 4;
const MIN_ROUND = 10;
const CRUISE_ROUNDS = 6;
const GAIN = { cruise: 1.2, probe: 1.25, drain: 0.75, yield: 0.6 } as const;
/** Milliseconds of sending that may be made up after a late timer. */
const CATCH_UP = 4;
/** The least queue to keep, and the least margin in the window: what a busy event loop needs. */
const MIN_QUEUE = 6;
const STALL = 30;
/** How much of a queue that others keep we match. Less than all of it, so that it melts when they leave. */
const MATCH = 0.75;

/**
 * Decides when the next packet to one peer may go. It predicts when the bottleneck will have sent all that it has been
 * given, corrects the prediction by each acknowledgement, and sends when that moment is near.
 */
export class RateControl {
  readonly path: PathModel;
  phase: Phase;
  /** Whether the packet just sent is a measurement, whose acknowledgement is wanted at once. */
  wantsAck = false;
  /** When the bottleneck will be free. */
  freeAt = -Infinity;

  #pacedAt = -Infinity;
  #lastSentAt = -Infinity;
  #sentTotal = 0;
  #pauses = 0;
  #ranDry = false;
  #isHint: boolean;
  #searchWindow: number;
  /** Shrinks our queue where the link has no room for it. */
  #boldness = 1;
  #slowedAt = -Infinity;
  #baseRenewedAt: number | undefined;
  #renewAfterRound = false;

  #roundStart = { at: -Infinity, sentTotal: 0, capacity: 0 };
  #roundWasTelling = false;
  #phaseStart = { at: NaN, sentTotal: 0 };
  /** Rounds of search without growth, and rounds of cruising left before the next probe. */
  #flatRounds = 0;
  #rest = CRUISE_ROUNDS;
  #afterLoss = false;
  /** A probe that has been sent, and not yet answered. */
  #probe: { capacity: number; sentTotal: number; queue: number } | undefined;
  /** The next packet should find the queue empty. */
  #emptied = false;

  constructor(
    private readonly mtu: number,
    hints: LinkHints,
  ) {
    this.path = new PathModel(mtu, hints);
    this.#isHint = hints.rate !== undefined;
    this.phase = this.#isHint ? 'probe' : 'search';
    this.#searchWindow = INITIAL_PACKETS * mtu;
  }

  /** Bytes that may be in flight. Outside the search it only limits what an outage can waste. */
  get window(): number {
    if (this.phase === 'search') return this.#searchWindow;
    const { capacity, roundTrip } = this.path;
    return capacity * (1.5 * roundTrip.smoothed + STALL * this.#boldness) + 2 * INITIAL_PACKETS * this.mtu;
  }

  /** When the next packet may go. An urgent one may go a packet early. */
  sendAt(urgent: boolean): number {
    const { capacity } = this.path;
    if (this.phase === 'search') return this.#pacedAt - (INITIAL_PACKETS * this.mtu) / this.#pace;
    const at = this.phase === 'probe' ? this.#pacedAt : Math.max(this.#pacedAt, this.freeAt - this.#allowedQueue);
    return urgent ? at - this.mtu / capacity : at;
  }

  /** When the next packet may go if no answers can be expected: at the rate that was told or found, if any. */
  blindSendAt(urgent: boolean): number {
    return this.phase === 'search' ? -Infinity : this.freeAt - CATCH_UP - (urgent ? this.mtu / this.path.capacity : 0);
  }

  /** The sender has nothing more to send for now. */
  ranDry(): void {
    this.#ranDry = true;
  }

  sent(size: number, now: number, isProbe: boolean): Stamp {
    const { capacity } = this.path;
    const paused = (this.#ranDry || isProbe) && now > Math.max(this.freeAt, this.#lastSentAt + 2);
    if (paused) this.#pauses++;
    const pace = this.#pace;
    const offered = paused ? Math.min(pace, size / (now - this.#lastSentAt)) : pace;
    this.#ranDry = isProbe;
    this.#lastSentAt = now;
    this.#sentTotal += size;
    this.#pacedAt = Math.max(this.#pacedAt, now - CATCH_UP) + size / pace;
    if (this.phase !== 'search') this.freeAt = Math.max(this.freeAt, now) + size / capacity;
    this.wantsAck = this.#emptied;
    this.#emptied = false;
    this.#advance(now, size);
    return { sentAt: now, size, sentTotal: this.#sentTotal, pauses: this.#pauses, pace: offered };
  }

  /** A packet arrived or was lost. `inFlight` is what was in flight before the acknowledgement that showed it. */
  settled(packet: Stamp, lost: boolean, inFlight: number): void {
    const { path } = this;
    path.loss.add(packet, lost, packet.pace <= 0.85 * path.capacity, packet.sentAt > this.#slowedAt);
    if (lost) return;
    path.arrived(packet.size);
    if (this.phase === 'search' && inFlight >= this.#searchWindow / 2) this.#searchWindow += packet.size;
  }

  /** Takes the largest packet of an acknowledgement, after `settled` has taken all that it covers. */
  acknowledged(packet: Stamp, timestamp: number, roundTrip: number, now: number): void {
    const { path } = this;
    const reading = path.read(packet, timestamp, roundTrip);
    this.#roundWasTelling ||= reading.rate !== undefined;
    if (this.phase === 'search') this.#search(reading, now);
    else this.#steer(packet, reading, now);
    if (this.phase !== 'search')
      this.freeAt = reading.departedAt + (this.#sentTotal - packet.sentTotal) / path.capacity;
    const start = this.#roundStart;
    if (packet.sentAt >= start.at && packet.sentTotal >= start.sentTotal && now - start.at >= MIN_ROUND)
      this.#endRound(now);
  }

  /** The link was silent. It is taken to be the same link when it returns. */
  interrupted(now: number): void {
    this.path.interrupt();
    this.#slowedAt = now;
    this.#probe = undefined;
    this.freeAt = -Infinity;
  }

  get #pace(): number {
    const { capacity, roundTrip } = this.path;
    if (this.phase === 'search')
      return (2 * this.#searchWindow) / Math.max(0.01, roundTrip.measured ? roundTrip.smoothed : 0);
    const gain = GAIN[this.phase];
    return capacity * (this.phase === 'cruise' ? 1 + (gain - 1) * this.#boldness : gain);
  }

  get #ownQueue(): number {
    const { capacity, emptyRoundTrip, jitter } = this.path;
    return Math.max(this.mtu / capacity / 4, emptyRoundTrip * 0.05, MIN_QUEUE) * this.#boldness + 1.5 * jitter;
  }

  get #allowedQueue(): number {
    const own = this.#ownQueue;
    const others = MATCH * Math.max(0, this.path.standingQueue - own);
    // A drain is slow by its pace, so that its losses show what is random.
    return others + own + (this.phase === 'drain' ? this.path.roundTrip.smoothed / 2 : 0);
  }

  /** Ends the phases that last for a time of sending. */
  #advance(now: number, size: number): void {
    if (this.phase === 'search' || this.phase === 'cruise') return;
    if (Number.isNaN(this.#phaseStart.at)) this.#phaseStart = { at: now, sentTotal: this.#sentTotal - size };
    const { capacity, roundTrip, standingQueue } = this.path;
    const elapsed = now - this.#phaseStart.at;
    const round = Math.max(roundTrip.smoothed, 2 * MIN_ROUND);
    const roundOver = elapsed >= round && this.#sentTotal - this.#phaseStart.sentTotal >= ROUND_PACKETS * this.mtu;
    if (this.phase === 'probe' && roundOver) {
      this.#probe = { capacity, sentTotal: this.#sentTotal, queue: this.freeAt - size / capacity - now };
      this.wantsAck = true;
      this.#enter('drain');
    } else if (this.phase !== 'probe') {
      const emptyAt = this.freeAt + (this.phase === 'yield' ? this.path.drift : -MATCH * standingQueue);
      // After congestion it lasts a whole round, to learn how much of the loss remains.
      const isEmpty = this.#pacedAt >= emptyAt && (roundOver || !this.#afterLoss);
      if (!isEmpty && !(roundOver && elapsed >= 1.5 * round)) return;
      this.#pacedAt = Math.min(this.#pacedAt, Math.max(now, emptyAt));
      this.#emptied = true;
      this.#enter('cruise');
    }
  }

  #search({ saturatedRate }: Reading, now: number): void {
    if (saturatedRate === undefined) return;
    this.path.setCapacity(saturatedRate);
    this.#slowedAt = now;
    this.#enter('cruise');
    this.#rest = 2;
  }

  #steer(packet: Stamp, { queue, saturatedRate, rate }: Reading, now: number): void {
    const { path } = this;
    if (saturatedRate !== undefined && saturatedRate < (this.#isHint ? 0.85 : 0.6) * path.capacity) {
      path.setCapacity(saturatedRate);
      this.#slow('cruise', now);
    } else if (path.loss.congested) {
      if (rate !== undefined) path.setCapacity(Math.max(rate, 0.85 * path.capacity));
      this.#boldness = Math.max(this.#boldness / 2, 1 / 64);
      this.#slow('drain', now);
      // With no queue to absorb a probe, each one is paid for in lost packets.
      this.#rest = path.standingQueue < path.noticeable ? 3 * CRUISE_ROUNDS : CRUISE_ROUNDS;
    } else if (this.#probe && packet.sentTotal >= this.#probe.sentTotal) {
      this.#judgeProbe(this.#probe, queue);
    }
  }

  /** A probe that did not build the queue that it should have has found a link much faster than we thought. */
  #judgeProbe(probe: { capacity: number; queue: number }, queue: number): void {
    const { capacity, jitter, roundTrip } = this.path;
    const grew = capacity > 1.12 * probe.capacity;
    const pushed = probe.queue > Math.max(roundTrip.smoothed, 2 * MIN_ROUND) / 8;
    this.#probe = undefined;
    if (pushed && queue - jitter < probe.queue / 3 && (grew || this.#boldness === 1)) {
      this.#searchWindow = 1.5 * capacity * roundTrip.smoothed + 2 * this.mtu;
      this.freeAt = -Infinity;
      this.#enter('search');
    } else if (grew) this.#enter('probe');
  }

  #slow(phase: Phase, now: number): void {
    this.#slowedAt = now;
    this.#isHint = false;
    this.#probe = undefined;
    this.path.loss.endRound();
    this.#enter(phase);
    this.#afterLoss = phase === 'drain';
  }

  #endRound(now: number): void {
    const { path } = this;
    if (this.phase === 'search') this.#endSearchRound(now);
    else if (this.phase === 'cruise' && this.#roundWasTelling) this.#endCruiseRound(now);
    path.endRound();
    this.#roundStart = {
      at: now,
      sentTotal: this.#sentTotal + (ROUND_PACKETS - 1) * this.mtu,
      capacity: path.capacity,
    };
    this.#roundWasTelling = false;
  }

  /** A link that drops what is too much, and queues nothing, shows its rate only by no longer growing. */
  #endSearchRound(now: number): void {
    const { capacity, loss } = this.path;
    if (!this.#roundWasTelling) return;
    const grew =
      capacity >= 1.25 * this.#roundStart.capacity || this.#searchWindow < 4 * capacity * this.path.roundTrip.smoothed;
    this.#flatRounds = grew ? 0 : this.#flatRounds + 1;
    if (
      this.#flatRounds >= 3 ||
      (loss.congested && (capacity < 1.25 * this.#roundStart.capacity || loss.inRound > 0.4))
    )
      this.#slow('drain', now);
  }

  #endCruiseRound(now: number): void {
    const { path } = this;
    this.#boldness = Math.min(1, this.#boldness * 1.2);
    this.#baseRenewedAt ??= now;
    if (this.#renewAfterRound || now - this.#baseRenewedAt >= Math.max(10_000, 20 * path.roundTrip.smoothed)) {
      // Every recent delay is higher: a longer path, or a queue of ours that never emptied. Emptying it tells which.
      this.#renewAfterRound = !this.#renewAfterRound && path.drift > path.noticeable;
      if (this.#renewAfterRound) return this.#enter('yield');
      path.renewBaseDelay();
      this.#baseRenewedAt = now;
    }
    if (--this.#rest > 0) return;
    this.#rest = CRUISE_ROUNDS;
    this.#enter('probe');
  }

  #enter(phase: Phase): void {
    this.phase = phase;
    this.#afterLoss = false;
    this.#flatRounds = 0;
    this.#phaseStart.at = NaN;
  }
}

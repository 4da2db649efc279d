import { PathModel, type LinkHints, type Reading, type Stamp } from './path-model.js';
import { WayBack } from './way-back.js';

/**
 * - `search`: the window doubles each round trip until the link shows its rate.
 * - `cruise`: at the capacity, with just enough queued to keep the link busy.
 * - `probe`: a round above it, to see whether there is more.
 * - `drain`: until our queue is empty, which also shows the base delay again.
 * - `yield`: a deeper drain, when the base delay is in doubt.
 */
type Phase = 'search' | 'cruise' | 'probe' | 'drain' | 'yield';

/** A probe that has been sent, with the capacity before it and the queue that it should have built. */
interface Probe {
  capacity: number;
  sentTotal: number;
  queue: number;
}

const INITIAL_PACKETS = 6;
const ROUND_PACKETS = 4;
const MIN_ROUND = 10;
const CRUISE_ROUNDS = 6;
const GAIN = { cruise: 1.2, probe: 1.25, drain: 0.75, yield: 0.6 } as const;
/** Milliseconds of sending that may be made up after a late timer. */
const CATCH_UP = 4;
/** The window's margin in milliseconds, for a busy event loop at either end. */
const STALL = 30;
/** Below this share of the link, the loss and the queue are mostly another sender's doing. */
const MINOR_SHARE = 0.47;
const HEAVY_LOSS = 0.15;

/**
 * Decides when the next packet to one peer may go. It predicts when the bottleneck will have sent all that it has been
 * given, corrects the prediction by each acknowledgement, and sends when that moment is near.
 */
export class RateControl {
  readonly path: PathModel;
  phase: Phase;
  /** When the bottleneck will be free. */
  freeAt = -Infinity;
  /** Whether the packet just sent is a measurement, whose acknowledgement is wanted at once. */
  wantsAck = false;

  readonly #wayBack = new WayBack();
  #pacedAt = -Infinity;
  #lastSentAt = -Infinity;
  #sentTotal = 0;
  #pauses = 0;
  #ranDry = false;
  /** The capacity is still what we were told. */
  #isHint: boolean;
  #searchWindow: number;
  /** Shrinks our queue where the link has no room for it. */
  #boldness = 1;
  #slowedAt = -Infinity;
  #baseRenewedAt: number | undefined;
  /** How far the delays lay above the base when a yield began. */
  #driftBeforeYield: number | undefined;

  #round = { phase: 'search' as Phase, at: -Infinity, sentTotal: 0, capacity: 0, telling: false };
  #phaseStart: { at: number; sentTotal: number; capacity: number } | undefined;
  /** Rounds of search without growth, probes in a row without growth, and rounds of cruising before the next probe. */
  #flatRounds = 0;
  #flatProbes = 0;
  #rest = CRUISE_ROUNDS;
  #afterLoss = false;
  #probe: Probe | undefined;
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
    const unasked = this.#wayBack.interval(this.#lastSentAt);
    return capacity * (1.5 * roundTrip.smoothed + unasked + STALL * this.#boldness) + 2 * INITIAL_PACKETS * this.mtu;
  }

  /** The least time between requests for an answer. The search would ask too often to wait for a verdict on the way back. */
  requestInterval(now: number): number {
    const { backedUp, emptyRoundTrip } = this.path;
    return Math.max(this.#wayBack.interval(now), this.phase === 'search' && backedUp ? emptyRoundTrip / 2 : 0);
  }

  /** How long an answer may take after `freeAt`, which already counts the queue on the way out. */
  get timeout(): number {
    const { roundTrip, emptyRoundTrip, backQueue, noticeable } = this.path;
    return this.phase === 'search'
      ? roundTrip.timeout
      : Math.min(roundTrip.timeout, 2 * (emptyRoundTrip + backQueue) + 4 * noticeable);
  }

  /** When the next packet may go. An urgent one may go a packet early. */
  sendAt(urgent: boolean): number {
    if (this.phase === 'search') return this.#pacedAt - (INITIAL_PACKETS * this.mtu) / this.#pace;
    const at = this.phase === 'probe' ? this.#pacedAt : Math.max(this.#pacedAt, this.freeAt - this.#allowedQueue);
    return urgent ? at - this.mtu / this.path.capacity : at;
  }

  /** When the next packet may go if no answers can be expected: at the rate that was told or found, if any. */
  blindSendAt(urgent: boolean): number {
    if (this.phase === 'search') return -Infinity;
    return this.freeAt - CATCH_UP - (urgent ? this.mtu / this.path.capacity : 0);
  }

  /** The sender has nothing more to send for now. */
  ranDry(): void {
    this.#ranDry = true;
  }

  /** It must wait for other peers. A probe that is not sent at its pace proves nothing, so that begins again. */
  heldBack(): void {
    this.#ranDry = true;
    if (this.phase === 'probe') this.#phaseStart = undefined;
  }

  sent(size: number, now: number, isProbe: boolean): Stamp {
    const paused = (this.#ranDry || isProbe) && now > Math.max(this.freeAt, this.#lastSentAt + 2);
    if (paused) this.#pauses++;
    const pace = this.#pace;
    const offered = paused ? Math.min(pace, size / (now - this.#lastSentAt)) : pace;
    this.#ranDry = isProbe;
    this.#lastSentAt = now;
    this.#sentTotal += size;
    this.#pacedAt = Math.max(this.#pacedAt, now - CATCH_UP) + size / pace;
    if (this.phase !== 'search') this.freeAt = Math.max(this.freeAt, now) + size / this.path.capacity;
    this.wantsAck = this.#emptied;
    this.#emptied = false;
    if (this.phase !== 'search' && this.phase !== 'cruise') this.#advance(now, size);
    return { sentAt: now, size, sentTotal: this.#sentTotal, pauses: this.#pauses, pace: offered };
  }

  /** A packet arrived or was lost. `inFlight` is what was in flight before the acknowledgement that showed it. */
  settled(packet: Stamp, lost: boolean, inFlight: number): void {
    const { path } = this;
    const gentle =
      packet.pace <= 0.85 * path.capacity && path.queue < path.emptyRoundTrip / 3 + path.cushion + path.noticeable;
    path.loss.add(packet, lost, gentle, packet.sentAt > this.#slowedAt);
    if (lost) return;
    path.arrived(packet.size);
    if (this.phase === 'search' && inFlight >= this.#searchWindow / 2) this.#searchWindow += packet.size;
  }

  /** Takes the largest packet of an acknowledgement, after `settled` has taken all that it covers. Returns whether its times were believed. */
  acknowledged(packet: Stamp, timestamp: number, roundTrip: number, now: number, requests = 1): boolean {
    const before = this.path.roundTrip.smoothed;
    const reading = this.path.read(packet, timestamp, roundTrip);
    if (!reading) {
      this.#wayBack.interrupt();
      return false;
    }
    this.#wayBack.answered(this.path.backQueue, requests, this.path.noticeable, now);
    // The search paces by the round trip, so it owes nothing for one that has turned out to be a stall.
    if (this.phase === 'search' && this.path.roundTrip.smoothed < before / 2)
      this.#pacedAt = Math.min(this.#pacedAt, now);
    const round = this.#round;
    round.telling ||= reading.rate !== undefined;
    if (this.phase === 'search') this.#search(reading, now);
    else this.#steer(packet, reading, now);
    if (packet.sentAt >= round.at && packet.sentTotal >= round.sentTotal && now - round.at >= MIN_ROUND)
      this.#endRound(now);
    if (this.phase !== 'search')
      this.freeAt = reading.departedAt + (this.#sentTotal - packet.sentTotal) / this.path.capacity;
    return true;
  }

  /** The link was silent. It is taken to be the same link when it returns. */
  interrupted(now: number): void {
    this.path.interrupt();
    this.#wayBack.interrupt();
    this.#slowedAt = now;
    this.#probe = undefined;
    this.freeAt = -Infinity;
  }

  get #pace(): number {
    const { capacity, roundTrip } = this.path;
    if (this.phase === 'search') return (2 * this.#searchWindow) / (roundTrip.measured ? roundTrip.smoothed : 0.01);
    const gain = GAIN[this.phase];
    return capacity * (this.phase === 'cruise' ? 1 + (gain - 1) * this.#boldness : gain);
  }

  /** The queue that we leave to others: none if we have the whole link, all if we have less than half. So shares converge. */
  get #othersQueue(): number {
    const { share, queue } = this.path;
    return queue * Math.max(0, Math.min(1.05, 1 + 2 * (MINOR_SHARE - share)));
  }

  get #allowedQueue(): number {
    const { cushion, jitter, roundTrip } = this.path;
    // A drain is slow by its pace alone, so that its losses show what is random.
    const leeway = this.phase === 'drain' ? roundTrip.smoothed / 2 : 0;
    return cushion * this.#boldness + 1.5 * jitter + this.#othersQueue + leeway;
  }

  /** Neither a queue on the way back nor one that has gone may make a probe longer than the way out can absorb. */
  get #phaseLength(): number {
    const { roundTrip, emptyRoundTrip, lastQueue } = this.path;
    return Math.max(Math.min(roundTrip.smoothed, 1.25 * (emptyRoundTrip + lastQueue)), 2 * MIN_ROUND);
  }

  /** Ends the phases that last for a time of sending. */
  #advance(now: number, size: number): void {
    const { capacity } = this.path;
    const start = (this.#phaseStart ??= { at: now, sentTotal: this.#sentTotal - size, capacity });
    const round = this.#phaseLength;
    const roundOver = now - start.at >= round && this.#sentTotal - start.sentTotal >= ROUND_PACKETS * this.mtu;
    if (this.phase === 'probe') {
      if (!roundOver) return;
      this.#probe = {
        capacity: start.capacity,
        sentTotal: this.#sentTotal,
        queue: this.freeAt - size / capacity - now,
      };
      this.wantsAck = true;
      return this.#enter('drain');
    }
    const emptyAt =
      this.freeAt + (this.phase === 'yield' ? Math.max(this.path.drift, round / 2) : -0.75 * this.#othersQueue);
    // After congestion it lasts a whole round, to learn how much of the loss remains.
    const isEmpty = this.#pacedAt >= emptyAt && (roundOver || !this.#afterLoss);
    if (!isEmpty && !(roundOver && now - start.at >= 1.5 * round)) return;
    this.#pacedAt = Math.min(this.#pacedAt, Math.max(now, emptyAt));
    this.#emptied = true;
    this.#enter('cruise');
  }

  #search({ saturatedRate }: Reading, now: number): void {
    if (saturatedRate === undefined) return;
    this.path.setCapacity(saturatedRate);
    this.#slow('cruise', now);
    this.#rest = 2;
  }

  #steer(packet: Stamp, { queue, saturatedRate, rate }: Reading, now: number): void {
    const { path } = this;
    const { capacity, loss } = path;
    const isNews = packet.sentAt > this.#slowedAt;
    if (saturatedRate !== undefined && path.bloated && this.#fillsLink(packet, saturatedRate)) path.forgetPeak();
    if (
      saturatedRate !== undefined &&
      (isNews || path.bloated) &&
      saturatedRate < (this.#isHint ? 0.85 : 0.6) * capacity
    ) {
      this.#collapse(saturatedRate, now);
    } else if (loss.congested && (path.share > MINOR_SHARE || loss.inRound > HEAVY_LOSS)) {
      if (rate !== undefined) path.setCapacity(Math.max(rate, 0.85 * capacity));
      this.#slow('drain', now);
      if (path.crowded) return;
      // With no queue to absorb them, our cushion and each probe are paid for in lost packets.
      this.#boldness = Math.max(this.#boldness / 2, 1 / 64);
      this.#rest = 3 * CRUISE_ROUNDS;
    } else if (this.#probe && packet.sentTotal >= this.#probe.sentTotal) this.#judge(this.#probe, queue);
  }

  /** Another sender would take up what we leave. If our packets arrive as fast as ever when we yield, there is none. */
  #fillsLink(packet: Stamp, saturatedRate: number): boolean {
    const { capacity } = this.path;
    return packet.pace < GAIN.drain * 0.9 * capacity && Math.abs(saturatedRate / capacity - 1) < 0.1;
  }

  /** Our packets arrive far more slowly than they should: the link has slowed, or another sender has come. */
  #collapse(saturatedRate: number, now: number): void {
    const { path } = this;
    if (this.#isHint && saturatedRate > path.capacity / 3) path.assumePeak();
    // Another sender's burst passes, so until the queue is bloated what was measured is at most halved each round trip.
    const least = this.#isHint || path.bloated ? 0 : path.capacity * (path.share > MINOR_SHARE ? 0.5 : 0.8);
    path.setCapacity(Math.max(saturatedRate, least));
    this.#slow(path.bloated && path.share < MINOR_SHARE ? 'yield' : 'cruise', now);
  }

  #judge(probe: Probe, queue: number): void {
    const { capacity, jitter, roundTrip } = this.path;
    const growth = capacity / probe.capacity;
    const pushed = probe.queue > this.#phaseLength / 8;
    const lossMayHideGrowth = this.#boldness === 1 && this.path.loss.overall > 0.1;
    this.#probe = undefined;
    this.#isHint &&= !pushed;
    // On a shared link, sending more gets us more. Where it does not, the link is all ours.
    this.#flatProbes = pushed && growth < 1.02 ? this.#flatProbes + 1 : 0;
    if (this.#flatProbes >= 2) this.path.forgetPeak();
    if (pushed && queue - jitter < probe.queue / 3 && (growth > 1.12 || lossMayHideGrowth)) {
      // It did not build the queue that it should have, so the link is much faster than we thought.
      this.#searchWindow = 1.5 * capacity * roundTrip.smoothed + 2 * this.mtu;
      this.freeAt = -Infinity;
      this.#enter('search');
    } else if (growth > 1.12 && !this.path.crowded) this.#enter('probe');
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
    if (this.#round.telling && this.phase === 'search') this.#endSearchRound(now);
    else if (this.#round.telling && this.phase === 'cruise') this.#endCruiseRound(now);
    this.path.endRound();
    const sentTotal = this.#sentTotal + (ROUND_PACKETS - 1) * this.mtu;
    this.#round = { phase: this.phase, at: now, sentTotal, capacity: this.path.capacity, telling: false };
  }

  /** A link that drops what is too much, and queues nothing, shows its rate only by no longer growing. */
  #endSearchRound(now: number): void {
    const { capacity, loss, roundTrip } = this.path;
    const flat = capacity < 1.25 * this.#round.capacity;
    this.#flatRounds = flat && this.#searchWindow > 4 * capacity * roundTrip.smoothed ? this.#flatRounds + 1 : 0;
    if (this.#flatRounds >= 3 || (loss.congested && (flat || loss.inRound > 0.4))) this.#slow('drain', now);
  }

  #endCruiseRound(now: number): void {
    this.#boldness = Math.min(1, this.#boldness * 1.2);
    if (this.#doubtsBase(now)) return this.#enter('yield');
    this.#rest -= this.path.share < MINOR_SHARE ? 2 : 1;
    // Only probes tell another sender's queue from our own on a link that has slowed, and a bloated one cannot wait.
    if (this.#rest > 0 && !(this.path.share < MINOR_SHARE && this.path.bloated)) return;
    this.#rest = CRUISE_ROUNDS;
    this.#enter('probe');
  }

  /** Renews the base delay when it is due. Returns true if that needs an emptier queue first. */
  #doubtsBase(now: number): boolean {
    const { path } = this;
    // A base that falls was measured behind someone's queue, and may have further to fall.
    if (path.baseFall > path.noticeable) {
      path.baseFall = 0;
      if (path.share < 0.9) return true;
    }
    const before = this.#driftBeforeYield;
    this.#baseRenewedAt ??= now;
    const isDue = now - this.#baseRenewedAt >= Math.max(10_000, 20 * path.roundTrip.smoothed);
    if (before === undefined ? !isDue : this.#round.phase !== 'cruise') return false;
    // Every recent delay is higher: a longer path, or a queue that never emptied. A queue shrinks when we yield.
    this.#driftBeforeYield = before === undefined && path.drift > path.noticeable ? path.drift : undefined;
    if (this.#driftBeforeYield !== undefined) return true;
    path.renewBaseDelay(before === undefined || before - path.drift < path.noticeable);
    this.#baseRenewedAt = now;
    return false;
  }

  #enter(phase: Phase): void {
    this.phase = phase;
    this.#phaseStart = undefined;
    this.#afterLoss = false;
    this.#flatRounds = 0;
  }
}

import type { Alarm } from '../../core/clock.js';
import { randomBelow } from '../../core/random.js';
import { aboutUs, type GroupContext } from '../context.js';
import { STAMP_SLACK, stampOf, timeBetween } from '../wire/stamp.js';
import type { Peer } from './peer.js';

/** Probes by a member's watcher before it tells the others, and then by everyone. */
const QUIET_PROBES = 3;
const PROBES = 8;
const ACCUSATIONS = 2;
/** So many of them must be known not to stand in a queue. */
const SOUNDED_PROBES = 5;
/** A beat may come early by this share of its period, and never late. */
const BEAT_JITTER = 0.02;
/** Added while no other member answers either, as the fault may then be our own link's. */
const BENEFIT_OF_DOUBT = 15_000;
/** The same on a link of unknown rate, whose patience is short: a probe and its answer each cross a slow, full queue. */
const BENEFIT_OF_IGNORANCE = 30_000;
/** The same while others are heard and still no answer comes: our probes stand in a queue. */
const BENEFIT_OF_QUEUE = 60_000;
/** On a radio: probes that must fail on a quiet channel, or else how many times the patience must pass. */
const FAIR_PROBES = 3;
const BUSY_PATIENCE = 6;

interface Suspicion {
  /** Negative during the quiet probes. */
  probes: number;
  /** On a radio, those that went just after a witness had answered at once. */
  fairProbes: number;
  /** How often the others are still to be told. */
  accusations: number;
  /** When the first probe went, and when the quiet ones are over. */
  probedAt: number;
  startedAt: number;
  /** When the last of the probes went that a witness must vouch for. */
  vouchFrom?: number;
  dueAt: number;
}

/**
 * Each member beats to the next in the ring, which watches it, so the cost to a member does not grow with the group.
 * A watcher that misses a beat tells the others, and each then probes for itself: nobody is dropped on hearsay.
 */
export class FailureDetector {
  readonly #suspicions = new Map<Peer, Suspicion>();
  readonly #beatTimer: Alarm;
  readonly #timer: Alarm;
  /** How many members back to look next, while one predecessor after another turns out to be gone. */
  #reach = 1;
  #anyHeardAt = -Infinity;
  #witnessAskedAt = -Infinity;

  constructor(private readonly context: GroupContext) {
    const { timers, tempo, random, roster } = context;
    this.#timer = timers.create((now) => this.#check(now));
    this.#beatTimer = timers.create((now) => this.#beat(now));
    this.#beatTimer.set(timers.now() + tempo.period(1) * random());
    roster.changes$.subscribe((peer) => {
      this.#suspicions.delete(peer);
      this.#timer.by(timers.now());
    });
  }

  doubts(peer: Peer): boolean {
    return this.#suspicions.has(peer);
  }

  heard(peer: Peer): void {
    this.#anyHeardAt = peer.heardAt = this.context.timers.now();
    if (this.#suspicions.delete(peer)) this.#timer.by(peer.heardAt);
    if (peer === this.context.roster.ring.at(-1)) this.#reach = 1;
  }

  /** Probes a member that another has missed. */
  doubt(peer: Peer): void {
    const { timers, tempo, random, silent } = this.context;
    const now = timers.now();
    if (this.doubts(peer) || silent || now - peer.heardAt < tempo.roundTrip) return;
    const dueAt = now + (random() * tempo.patience) / PROBES;
    this.#suspicions.set(peer, { probes: 0, fairProbes: 0, accusations: 0, probedAt: dueAt, startedAt: now, dueAt });
    this.#timer.by(dueAt);
  }

  answered(stamp: number): void {
    const { tempo, timers, transmitter } = this.context;
    const now = timers.now();
    const roundTrip = timeBetween(stamp, stampOf(now));
    tempo.measure(Math.min(60_000, roundTrip));
    if (!tempo.isRadio || !tempo.isPrompt(roundTrip)) return;
    for (const [peer, suspicion] of this.#suspicions) {
      if (suspicion.probes <= 0 || suspicion.fairProbes >= FAIR_PROBES) continue;
      suspicion.fairProbes++;
      suspicion.dueAt = Math.max(suspicion.dueAt, now + tempo.answerTime(1));
      transmitter.probe(peer);
    }
  }

  #beat(now: number): void {
    const { roster, transmitter, silent } = this.context;
    const beat = { type: 'beat', ...aboutUs(this.context) } as const;
    const watcher = roster.ring[0];
    transmitter.multicast(beat);
    if (watcher && !watcher.onMulticast(now)) transmitter.unicast(watcher.address, beat);
    this.#beatTimer.set(now + 1000 * beat.period * (1 - BEAT_JITTER * this.context.random()));

    // Everyone hears a multicast beat, so everyone notices when they stop, whatever became of the watcher's word.
    for (const peer of [...roster]) {
      if (peer.proven || now < peer.multicastUntil) continue;
      if (silent) roster.remove(peer, 'lost');
      else this.doubt(peer);
    }
  }

  /** Between a watcher's first probes. It is also how late a beat may be. */
  get #gap(): number {
    const { tempo } = this.context;
    return Math.max(500, tempo.airTime(40), tempo.roundTrip + tempo.longestBurst);
  }

  #check(now: number): void {
    const { roster, silent } = this.context;
    const watched = roster.ring.at(-1);
    if (silent || !watched) return;
    const lateAt = watched.heardAt + watched.period + this.#gap;
    if (now < lateAt) this.#timer.by(lateAt);
    else for (const peer of roster.ring.slice(-this.#reach)) this.#suspect(peer, now);

    for (const [peer, suspicion] of this.#suspicions) {
      if (now >= suspicion.dueAt) {
        if (this.context.tempo.isRadio) this.#pursueOnRadio(peer, suspicion, now);
        else this.#pursue(peer, suspicion, now);
      }
      this.#timer.by(Math.max(now, suspicion.dueAt));
    }
  }

  #suspect(peer: Peer, now: number): void {
    if (this.doubts(peer)) return;
    const startedAt = now + QUIET_PROBES * this.#gap;
    this.#suspicions.set(peer, {
      probes: -QUIET_PROBES,
      fairProbes: 0,
      accusations: ACCUSATIONS,
      probedAt: now,
      startedAt,
      dueAt: now,
    });
  }

  #pursue(peer: Peer, suspicion: Suspicion, now: number): void {
    const { roster, tempo } = this.context;
    // Probes that go unanswered may be standing in a queue, so those past the usual number are further apart.
    const step = (tempo.patience / PROBES) * (suspicion.probes + 1 < PROBES ? 1 : 5);
    if (suspicion.probes === SOUNDED_PROBES - 1) suspicion.vouchFrom = now - STAMP_SLACK;
    const unsure = tempo.soundedAt < (suspicion.vouchFrom ?? suspicion.startedAt) && roster.size > 1;
    const inSilence = tempo.knowsRate ? BENEFIT_OF_DOUBT : BENEFIT_OF_IGNORANCE;
    const benefit = this.#anyHeardAt > suspicion.startedAt ? BENEFIT_OF_QUEUE : inSilence;
    const verdictAt = suspicion.startedAt + tempo.patience + (unsure ? benefit : 0);
    // Patience shrinks with the round trip, and may have passed before the probes have gone.
    if (now >= verdictAt && suspicion.probes >= PROBES) return this.#drop(peer);
    this.context.transmitter.probe(peer);
    // Until it answers, it is the last choice for a relay.
    if (suspicion.probes > 0) peer.blamedAt = now;
    // Setting everyone to probe would swamp a channel that is merely busy, so a later probe must have come back.
    const overtaken = tempo.soundedAt > suspicion.probedAt;
    if (overtaken && suspicion.probes >= 0 && suspicion.accusations-- > 0) this.#accuse(peer, now);
    // Most suspects answer the first probe, so a witness is called only after it.
    const wantsWitness = suspicion.probes < 0 ? !overtaken && now > suspicion.probedAt : unsure && suspicion.probes > 0;
    const isPressing = suspicion.probes < 0 || (suspicion.vouchFrom !== undefined && suspicion.probes < PROBES);
    if (wantsWitness && (isPressing || now - this.#witnessAskedAt >= 1.5 * step)) this.#askWitness(now);
    const nextAt = now + tempo.hasten(suspicion.probes++ < 0 ? this.#gap : step);
    suspicion.dueAt = suspicion.probes < PROBES ? nextAt : Math.min(Math.max(verdictAt, now + tempo.roundTrip), nextAt);
  }

  /**
   * Beside a transfer that we cannot see, probes and their answers collide in the gaps between its bursts. So probes
   * take turns with calls to a witness, and count only when that has just shown the channel to be quiet.
   */
  #pursueOnRadio(peer: Peer, suspicion: Suspicion, now: number): void {
    const { roster, tempo, transmitter } = this.context;
    const { probes, fairProbes, startedAt } = suspicion;
    const isFair = fairProbes >= FAIR_PROBES || roster.size === 1;
    // A station that is jammed by one that we cannot hear still gets its own multicast out.
    const mayBeat = !peer.proven && now - peer.heardAt < 2 * peer.period + this.#gap;
    const verdictAt = startedAt + tempo.patience * (isFair ? 1 : BUSY_PATIENCE);
    if (now >= verdictAt && probes >= PROBES && !mayBeat) return this.#drop(peer);
    if (probes > 0 && probes % 2 === 1 && !isFair) this.#askWitness(now);
    else if (probes < PROBES || probes % 2 === 0) transmitter.probe(peer);
    if (fairProbes > 0 && probes % 2 === 0 && suspicion.accusations-- > 0) this.#accuse(peer, now);
    const step = (tempo.patience / PROBES) * (probes < PROBES ? 1 : 2);
    suspicion.dueAt = now + tempo.hasten(suspicion.probes++ < 0 ? this.#gap : step);
  }

  #drop(peer: Peer): void {
    const { roster } = this.context;
    if (peer === roster.ring.at(-1)) this.#reach = Math.min(2 * this.#reach, roster.size);
    roster.remove(peer, 'lost');
  }

  #accuse({ id }: Peer, now: number): void {
    const { roster, transmitter } = this.context;
    const accusation = { type: 'suspect', member: id } as const;
    transmitter.multicast(accusation);
    for (const peer of roster)
      if (peer.id !== id && !peer.onMulticast(now)) transmitter.unicast(peer.address, accusation);
  }

  /** Its answer shows that our link works, and how long its queue is. */
  #askWitness(now: number): void {
    const witnesses = this.context.roster.ring.filter((peer) => !this.doubts(peer));
    this.#witnessAskedAt = now;
    if (witnesses.length > 0)
      this.context.transmitter.probe(witnesses[randomBelow(this.context.random, witnesses.length)]!);
  }
}

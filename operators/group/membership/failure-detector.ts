import type { Alarm } from '../../core/clock.js';
import { randomBelow } from '../../core/random.js';
import { aboutUs, type GroupContext } from '../context.js';
import { stampOf, timeBetween } from '../wire/stamp.js';
import type { Peer } from './peer.js';

/** Probes by a member's watcher before it tells the others, and then by everyone. */
const QUIET_PROBES = 3;
const PROBES = 8;
const ACCUSATIONS = 2;
/** Added while no other member answers either, as the fault may then be our own link's. */
const BENEFIT_OF_DOUBT = 15_000;

interface Suspicion {
  /** Negative during the quiet probes. */
  probes: number;
  accuses: boolean;
  startedAt: number;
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
  #answeredAt = -Infinity;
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
    peer.heardAt = this.context.timers.now();
    if (this.#suspicions.delete(peer)) this.#timer.by(peer.heardAt);
    if (peer === this.context.roster.ring.at(-1)) this.#reach = 1;
  }

  /** Probes a member that another has missed. */
  doubt(peer: Peer): void {
    const { timers, tempo, random, silent } = this.context;
    const now = timers.now();
    if (this.doubts(peer) || silent || now - peer.heardAt < tempo.roundTrip) return;
    const dueAt = now + (random() * tempo.patience) / PROBES;
    this.#suspicions.set(peer, { probes: 0, accuses: false, startedAt: now, dueAt });
    this.#timer.by(dueAt);
  }

  answered(stamp: number): void {
    this.#answeredAt = this.context.timers.now();
    this.context.tempo.measure(Math.min(60_000, timeBetween(stamp, stampOf(this.#answeredAt))));
  }

  #beat(now: number): void {
    const { roster, transmitter, silent } = this.context;
    const beat = { type: 'beat', ...aboutUs(this.context) } as const;
    const watcher = roster.ring[0];
    transmitter.multicast(beat);
    if (watcher && !watcher.onMulticast(now)) transmitter.unicast(watcher.address, beat);
    this.#beatTimer.set(now + 1000 * beat.period);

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
    return Math.max(500, tempo.airTime(40), tempo.roundTrip);
  }

  #check(now: number): void {
    const { roster, silent } = this.context;
    const watched = roster.ring.at(-1);
    if (silent || !watched) return;
    const lateAt = watched.heardAt + watched.period + this.#gap;
    if (now < lateAt) this.#timer.by(lateAt);
    else for (const peer of roster.ring.slice(-this.#reach)) this.#suspect(peer, now);

    for (const [peer, suspicion] of this.#suspicions) {
      if (now >= suspicion.dueAt) this.#pursue(peer, suspicion, now);
      this.#timer.by(Math.max(now, suspicion.dueAt));
    }
  }

  #suspect(peer: Peer, now: number): void {
    if (this.doubts(peer)) return;
    const startedAt = now + QUIET_PROBES * this.#gap;
    this.#suspicions.set(peer, { probes: -QUIET_PROBES, accuses: true, startedAt, dueAt: now });
  }

  #pursue(peer: Peer, suspicion: Suspicion, now: number): void {
    const { roster, tempo } = this.context;
    // Probes that go unanswered may be standing in a queue, so those past the usual number are further apart.
    const step = (tempo.patience / PROBES) * (suspicion.probes < PROBES ? 1 : 5);
    const unsure = suspicion.probes >= 0 && this.#answeredAt < suspicion.startedAt && roster.size > 1;
    const verdictAt = suspicion.startedAt + tempo.patience + (unsure ? BENEFIT_OF_DOUBT : 0);
    if (now >= verdictAt) {
      if (peer === roster.ring.at(-1)) this.#reach = Math.min(2 * this.#reach, roster.size);
      return roster.remove(peer, 'lost');
    }
    this.context.transmitter.probe(peer);
    // Until it answers, it is the last choice for a relay.
    if (suspicion.probes > 0) peer.blamedAt = now;
    if (suspicion.accuses && suspicion.probes >= 0 && suspicion.probes < ACCUSATIONS) this.#accuse(peer, now);
    // Most suspects answer the first probe, so a witness is called only after it.
    if (unsure && suspicion.probes > 0 && now - this.#witnessAskedAt >= 1.5 * step) this.#askWitness(now);
    suspicion.dueAt = Math.min(verdictAt, now + (suspicion.probes++ < 0 ? this.#gap : step));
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

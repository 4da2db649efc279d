import type { Stamp } from '../../control/path-model.js';
import type { Failure } from '../../errors.js';
import { rankOf, type Priority } from '../../message.js';
import type { Claim } from '../../radio/floor.js';
import type { Radio } from '../../radio/radio.js';
import { SLOT } from '../../radio/timing.js';
import type { Rank } from '../../send-gate.js';
import type { AckPacket } from '../../wire/packet.js';
import { turnOf, type Turn } from '../../wire/turns.js';
import type { Dialogue } from '../dialogue.js';
import type { Driver } from '../driver.js';
import type { Outbound } from '../outbound.js';
import type { Prober } from '../prober.js';
import type { Session } from '../session.js';
import type { Shelf } from '../shelf.js';
import { BurstWriter, type Outcome } from './burst-writer.js';
import { WIDE_GAP, type Burst } from './burst.js';
import { Lateness } from './lateness.js';
import { Planner } from './planner.js';
import { Questions, type Question } from './questions.js';
import { Retries } from './retries.js';
import { Standing } from './standing.js';

/** Milliseconds that a new message waits for others that could share its key-up. */
const GATHER = 10;
/** A place in the receiver's line counts as progress this often, so that a socket that is closing keeps it. */
const IN_LINE = 1000;

/**
 * Drives a peer on a shared half-duplex channel. It calls, sends a burst when it is given a turn, and listens for the one
 * answer. There is no rate to find: a station that has the channel has all of it.
 */
export class BurstDriver implements Driver, Claim {
  readonly reordering = 0;
  readonly isOwn = true;
  rank: Rank = rankOf('normal');

  readonly #standing: Standing;
  readonly #writer: BurstWriter;
  readonly #lateness: Lateness;
  readonly #planner: Planner;
  readonly #retries: Retries;
  readonly #questions = new Questions();
  #session: Session;
  #burst: Burst | undefined;
  #beginAt: number | undefined;
  #declineAt = Infinity;
  #idleSince: number | undefined;
  #arrivedBytes = 0;

  constructor(
    private readonly peer: Dialogue,
    private readonly radio: Radio,
    private readonly prober: Prober,
    withdraw: (message: Outbound, failure: Failure) => void,
    readonly granted: () => void,
  ) {
    this.#standing = new Standing(radio, peer.context.deadline / 2);
    this.#writer = new BurstWriter(peer, radio, this.#standing, withdraw);
    this.#lateness = new Lateness(radio.timing);
    this.#planner = new Planner(peer, radio, this.#standing, this.#lateness);
    this.#retries = new Retries(peer, radio.timing, this.#standing);
    this.#session = peer.session;
  }

  get doubt(): number {
    const { contact, answers } = this.peer;
    return contact.probes > 0 ? contact.probes + 1 : Number(!answers);
  }

  act(): number {
    const { now, session, turn, contact } = this.peer;
    if (this.#session !== session) this.#restart();
    if (this.prober.hasErrand) return this.prober.act() ? now : Infinity;
    const isOwed = now >= session.requests.owedAt;
    const { dueAt } = this.#questions;
    if (dueAt !== undefined && now < dueAt && !isOwed) return dueAt;
    if (dueAt !== undefined) this.#onSilence();

    const { at, shelf } = isOwed && !this.#burst ? { at: now } : this.#next();
    if (at > now) return this.#rest(at);
    const priority = shelf?.priority ?? session.ledger.mostUrgent() ?? this.#writer.wanted?.priority ?? 'normal';
    const hasFloor = this.#takeFloor(priority);
    this.#retries.wantsFloor(hasFloor);
    if (!hasFloor) return Infinity;
    if (!this.#burst && now < (this.#beginAt ??= (shelf?.nextMessage()?.queuedAt ?? -Infinity) + GATHER))
      return this.#beginAt;
    if (!turn.mayPass(this.rank)) return Infinity;

    const burst = (this.#burst ??= this.#begin(shelf));
    this.#conclude(shelf ? this.#writer.data(shelf, burst) : this.#writer.request(burst, priority, !isOwed));
    if (!shelf && contact.probes > 0) this.prober.seek(priority);
    return now;
  }

  answering(): void {
    this.#arrivedBytes = 0;
  }

  settled(stamp: Stamp, lost: boolean): void {
    this.peer.control.path.loss.add(stamp, lost, false, false);
    if (!lost) this.#arrivedBytes += stamp.size;
  }

  answered(ack: AckPacket, largest: number): void {
    const { now, outbox } = this.peer;
    const { floor, modem } = this.radio;
    const [questions, standing] = [this.#questions, this.#standing];
    const turn = ack.turn === undefined ? undefined : turnOf(ack.turn);
    const question = questions.answered(largest);
    if (question?.number === largest) this.#measure(question, ack, turn);
    this.#retries.answered();
    // What the receiver says before it has the end of our burst is out of date.
    if (questions.dueAt !== undefined && (question ? questions.coverData : questions.last)) {
      standing.told = turn?.company ?? standing.told;
      return;
    }
    if (question && !questions.last && !this.#burst) modem.emptied();
    questions.dueAt = undefined;

    if (turn?.wait === 0 && standing.waiting) floor.insist(this);
    standing.take(turn, question?.more ? rankOf(question.more) : (standing.waiting?.rank ?? this.rank), now);
    this.#declineAt = turn?.wait === 0 && turn.company !== 'alone' ? now + SLOT : Infinity;
    if (outbox.idle) this.#idleSince = now;
    if (standing.waiting) this.#burst = undefined;
    if (question && floor.holds(this) && !this.#burst) this.#endExchange(question, turn !== undefined);
  }

  standBy(): void {
    this.#stopListening();
    this.#beginAt = undefined;
    this.peer.turn.leave();
    this.radio.floor.leave(this);
  }

  stop(): void {
    this.standBy();
  }

  #stopListening(): void {
    if (this.#questions.dueAt !== undefined) this.radio.listenUntil(-Infinity);
    this.#questions.dueAt = undefined;
  }

  #restart(): void {
    this.standBy();
    this.#session = this.peer.session;
    this.#questions.clear();
    this.#standing.forget();
    this.#burst = undefined;
    this.#declineAt = Infinity;
  }

  /** When there is something to send. Without a shelf, that is a request. */
  #next(): { at: number; shelf?: Shelf } {
    const { now, outbox, contact, session, context, heardAt, usedAt } = this.peer;
    const { shelf } = this.#writer;
    const { waiting } = this.#standing;
    if (this.#burst) return { at: now, shelf };
    if (waiting && !outbox.idle && !(shelf && rankOf(shelf.priority) < waiting.rank)) return { at: waiting.until };
    if (shelf) return { at: now, shelf };
    const keepAlive = outbox.idle ? (context.keepAlive ?? Infinity) : Infinity;
    if (contact.probes > 0 && (outbox.awaitsPeer || keepAlive < Infinity)) return { at: contact.retryAt };
    contact.stopWaiting();
    if (session.ledger.mostUrgent() && outbox.awaitsPeer) return { at: now };
    // A receiver whose window is shut is asked now and then, in case its own word was lost.
    const period = outbox.awaitsPeer ? this.radio.timing.longest : keepAlive;
    return { at: Math.max(heardAt, usedAt) + period * (1 + contact.luck / 4) };
  }

  #rest(until: number): number {
    const { now, outbox, context } = this.peer;
    this.standBy();
    if (this.#standing.waiting && !outbox.idle) {
      context.counters.progress++;
      return Math.min(until, now + IN_LINE);
    }
    if (now < this.#declineAt) return Math.min(until, this.#declineAt);
    this.#declineAt = Infinity;
    this.#standing.forget();
    this.#writer.decline();
    return until;
  }

  #takeFloor(priority: Priority): boolean {
    const { floor, sightings } = this.radio;
    this.rank = rankOf(priority);
    this.#declineAt = Infinity;
    sightings.add(this.radio, priority, this.peer.now);
    if (floor.holds(this) && floor.isOutranked(this)) floor.pass(this);
    return floor.ask(this);
  }

  #begin(shelf: Shelf | undefined): Burst {
    const message = shelf?.nextMessage();
    // In a conversation, the next word is the other's.
    const isTalk = this.radio.hasCompany(this.peer.now);
    if (message && this.#idleSince !== undefined)
      this.#writer.expectsMore = !isTalk && message.queuedAt - this.#idleSince < SLOT;
    const burst = this.#planner.plan(shelf);
    this.#idleSince = this.#beginAt = undefined;
    this.#standing.forget();
    return burst;
  }

  #conclude(outcome: Outcome): void {
    if (outcome === 'open') return;
    this.#burst = undefined;
    if (outcome === 'over') return;
    const { burst, expectedAt, gap } = outcome;
    // Whoever takes a wide gap is answered too.
    const guests = gap.asked >= WIDE_GAP ? this.radio.timing.turnaround : 0;
    const dueAt = expectedAt + this.#lateness.allowance(burst.air) + guests;
    this.#questions.add(outcome, dueAt);
    this.radio.listenUntil(dueAt);
    this.#planner.last = burst;
    this.peer.session.requests.owedAt = Infinity;
    this.#retries.asked(burst);
  }

  /** A call that is answered goes straight on to its turn. After a burst, the gap is left and other peers come first. */
  #endExchange({ burst, more, gap }: Question, knowsTurns: boolean): void {
    const { now } = this.peer;
    const isCrowded = burst.isTurn && this.#standing.company(now) === 'urgent';
    this.radio.listenUntil(now + (isCrowded ? WIDE_GAP : gap.owed - (knowsTurns ? gap.asked : 0)));
    if (burst.isTurn || !more) this.radio.floor.leave(this);
  }

  #measure({ askedAt, expectedAt, burst, gap }: Question, ack: AckPacket, turn: Turn | undefined): void {
    const { now, control, context } = this.peer;
    const { timing, overheard } = this.radio;
    if (context.asleep.hasSleptSince(askedAt)) return;
    const heardAt = now - ack.delay;
    const late = heardAt - (expectedAt - gap.asked);
    const isIntruded = overheard
      ? overheard() !== burst.overheard
      : this.#lateness.showsIntruder(late, burst.air, ack, now);
    // The receiver's own senders are its to report.
    if (isIntruded && burst.isTurn && (turn?.company ?? 'alone') === 'alone') this.#standing.intruded(now);
    this.#lateness.add(late, burst.air);
    const carried = Math.min(burst.bytes, this.#arrivedBytes);
    if (carried >= context.mtu / 2) timing.carried(carried, heardAt - burst.begunAt);
    control.path.roundTrip.add(Math.max(0.01, heardAt - askedAt));
    control.path.capacity = timing.rate / 8000;
  }

  #onSilence(): void {
    const { now, context } = this.peer;
    const { timing, floor } = this.radio;
    const question = this.#questions.last!;
    const spent = Math.min(now - question.burst.begunAt, 2 * timing.turnaround);
    if (question.burst.isCall) floor.wasted(this, spent * (1 + 2 * context.random()));
    this.#stopListening();
    this.#retries.missed(question);
  }
}

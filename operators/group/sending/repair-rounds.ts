import type { Alarm } from '../../core/clock.js';
import type { GroupContext } from '../context.js';
import type { Peer } from '../membership/peer.js';
import type { BodyOf } from '../wire/packet.js';
import { toRuns } from '../wire/runs.js';
import { Sounding } from './sounding.js';
import type { Transmission } from './transmission.js';

/** Polls that a member may leave unanswered before it is probed by unicast, and before it is served that way. */
const POLLS_BEFORE_PROBE = 2;
const POLLS_BEFORE_FALLBACK = 5;
const LONGEST_WAIT = 8000;
/** So many members can be polled on the off chance, and need not hold back for each other. */
const FEW = 2;

/** On a radio a poll waits for the data behind it, for so many bursts at most. */
const BURSTS_PER_POLL = 3;

interface RoundHooks {
  /** A transmission has come to owe repair. */
  owes(transmission: Transmission): void;
  /** The round has ended early. */
  answered(): void;
  /** Whether data waits that is as urgent as this. */
  hasMore(transmission: Transmission): boolean;
}

/** Polls the members that have not confirmed a multicast message, and turns what they ask for into repair. */
export class RepairRounds {
  readonly #awaited = new Map<number, Transmission>();
  readonly #unanswered = new WeakMap<Peer, number>();
  readonly #timer: Alarm;
  readonly #sounding: Sounding;
  #round = 0;
  #polledAt = -Infinity;
  #roundEndsAt = -Infinity;
  #anyRequest = false;
  /** On a radio members answer in the order of the poll, so this one's answer ends the round. */
  #last: Peer | undefined;

  constructor(
    private readonly context: GroupContext,
    private readonly hooks: RoundHooks,
  ) {
    this.#timer = context.timers.create((now) => this.#poll(now));
    this.#sounding = new Sounding(context);
  }

  get roundEndsAt(): number {
    return this.#roundEndsAt;
  }

  /** All that a transmission owed has gone. */
  await(transmission: Transmission, afterRepair: boolean): void {
    const { timers, tempo, roster } = this.context;
    // A lone packet usually reaches everyone, and so does repair: their receipts are worth waiting for.
    // On a radio the poll goes in the same burst, and gives each receipt its slot.
    transmission.receiptsDue = !tempo.isRadio && (afterRepair || transmission.isOnePacket);
    const wait = transmission.receiptsDue ? tempo.answerTime(roster.size, tempo.leastRoundTrip) : 0;
    transmission.pollAt = timers.now() + wait;
    this.#awaited.set(transmission.message.sequence, transmission);
    this.#timer.by(Math.max(transmission.pollAt, this.#roundEndsAt));
  }

  forget({ message }: Transmission): void {
    if (message.assured) this.#awaited.delete(message.sequence);
  }

  /** A round trip has been timed. */
  sounded(): void {
    if (this.#sounding.underWay) this.#timer.by(this.context.timers.now());
  }

  answered(peer: Peer): void {
    this.#unanswered.delete(peer);
    if (peer !== this.#last) return;
    this.#last = undefined;
    this.#roundEndsAt = this.context.timers.now();
    for (const transmission of this.#awaited.values())
      if (transmission.round === this.#round)
        transmission.pollAt = Math.min(
          transmission.pollAt,
          this.#roundEndsAt + (transmission.idlePolls > 1 ? Infinity : 0),
        );
    this.#timer.by(this.#roundEndsAt);
    this.hooks.answered();
  }

  request(peer: Peer, { round, rows }: BodyOf<'nack'>): void {
    this.answered(peer);
    this.#anyRequest = true;
    for (const row of rows) {
      const transmission = this.#awaited.get(row[0]);
      // A request from an earlier round was made before the repair that has gone since.
      if (transmission?.round !== round || !transmission.message.pending.has(peer)) continue;
      transmission.request(row);
      transmission.idlePolls = 0;
      if (transmission.owesRepair) this.hooks.owes(transmission);
    }
  }

  #poll(now: number): void {
    for (const transmission of this.#awaited.values()) if (transmission.missing.length === 0) this.forget(transmission);
    const waiting = [...this.#awaited.values()].filter(({ owesRepair }) => !owesRepair);
    const due = waiting.filter(({ pollAt }) => pollAt <= now);
    const { tempo } = this.context;
    const pollBy =
      Math.max(this.#roundEndsAt, Math.min(...due.map(({ pollAt }) => pollAt))) + BURSTS_PER_POLL * tempo.longestBurst;
    if (due.length > 0 && now < pollBy && due.every((each) => this.hooks.hasMore(each)))
      return this.#timer.by(now + tempo.slot);
    if (!due.some((each) => isOverdue(each, tempo.isRadio))) this.#sounding.end();
    else if (!this.#sounding.pursue(now)) return this.#timer.by(this.#sounding.retryAt);
    if (due.length > 0) this.#beginRound(due, now);
    for (const { pollAt } of waiting) this.#timer.by(Math.max(pollAt, this.#roundEndsAt));
  }

  #beginRound(due: readonly Transmission[], now: number): void {
    const { tempo, transmitter } = this.context;
    const missing = [...new Set(due.flatMap((transmission) => transmission.missing))];
    // Members hold back only if the first request reaches them in time, so the spread is some round trips.
    const scattered = missing.length > FEW ? 2 * tempo.latestRoundTrip + tempo.spread(missing.length) : 0;
    const spread = Math.ceil(tempo.isRadio ? tempo.airTime(missing.length) : scattered);
    // A radio may still have a packet to send before the poll.
    const lag = tempo.isRadio ? tempo.bytesTime(2 * this.context.mtu) : tempo.spread(missing.length);
    const length = spread + lag + tempo.answerTime(0, tempo.leastRoundTrip);
    const stretch = tempo.jitter(1);
    const round = (this.#round = (this.#round + 1) % 256);
    for (const transmission of due) {
      transmission.beginRound(round);
      transmission.pollAt =
        now + stretch * Math.min(length * 1.5 ** transmission.idlePolls++, Math.max(LONGEST_WAIT, 3 * length));
    }
    const rows = toRuns(due.map(({ message }) => message.sequence));
    transmitter.multicast({ type: 'poll', round, spread, rows }, missing);
    this.#last = tempo.isRadio ? missing.at(-1) : undefined;
    // One that held its request back is quiet for a good reason.
    if (!this.#anyRequest) for (const peer of missing) this.#doubtHearing(peer, now);
    [this.#polledAt, this.#roundEndsAt, this.#anyRequest] = [now, now + length, false];
  }

  /** A member that answers unicast probes and never a poll does not hear our multicast. */
  #doubtHearing(peer: Peer, now: number): void {
    const unanswered = this.#unanswered.get(peer) ?? 0;
    this.#unanswered.set(peer, unanswered + 1);
    if (!peer.proven || unanswered < POLLS_BEFORE_PROBE) return;
    if (unanswered < POLLS_BEFORE_FALLBACK || peer.unicastAt < this.#polledAt)
      return this.context.transmitter.probe(peer);
    peer.deafUntil = now + 6 * peer.period;
    this.#unanswered.delete(peer);
  }
}

/** Whether more answers are missing than loss would explain. */
function isOverdue({ idlePolls, receiptsDue, missing, listeners }: Transmission, isRadio: boolean): boolean {
  // A sounding costs a radio as much as a second poll.
  return idlePolls > Number(isRadio) || (receiptsDue && missing.length > Math.max(FEW, listeners.size / 4));
}

import type { Alarm } from '../../core/clock.js';
import { NetworkRefusedError, type Failure } from '../../message/errors.js';
import { PRIORITIES, rankOf, type Priority } from '../../message/message.js';
import { GateTurn } from '../../message/send-gate.js';
import type { GroupContext } from '../context.js';
import type { Peer } from '../membership/peer.js';
import type { PacketBody } from '../wire/packet.js';
import { Deference } from './deference.js';
import { MulticastRate } from './multicast-rate.js';
import type { Outgoing } from './outgoing.js';
import { Panel } from './panel.js';
import { RepairRounds } from './repair-rounds.js';
import { MulticastShelf, Transmission } from './transmission.js';

/** Bytes of urgent messages that may go while marks are unanswered, since those who are asked may be switched off. */
const URGENT_CREDIT = 2048;
/** Milliseconds of the rate that may be made up after a late timer. */
const CATCH_UP = 5;
/** A radio that runs dry must key up again, so there the socket's gate sets the pace. */
const RADIO_FEED = 1.25;
const LONG_MESSAGE = 4096;
const REVIEW_INTERVAL = 1000;
/** Where multicast reaches no member it goes on for silent ones, at a share of the rate and within a limit. */
const UNHEARD_SHARE = 0.25;
const MAX_UNHEARD_MESSAGES = 64;
const MAX_UNHEARD_BYTES = 2 ** 20;

export interface MulticastOptions {
  rate?: number | undefined;
  ceiling?: number | undefined;
  /** IP bytes of a symbol's packet besides the symbol, roughly. */
  packetOverhead: number;
}

/** Sends messages to the multicast address, a packet at a time, the most urgent first, at the channel's rate. */
export class MulticastSender {
  readonly repairs: RepairRounds;
  readonly control: MulticastRate;

  readonly #transmissions = new Map<Outgoing, Transmission>();
  readonly #shelves = { urgent: new MulticastShelf(), normal: new MulticastShelf(), bulk: new MulticastShelf() };
  readonly #panel: Panel;
  readonly #deference: Deference;
  readonly #paceTimer: Alarm;
  readonly #reviewTimer: Alarm;
  readonly #turn: GateTurn;
  #nextAt = -Infinity;
  #urgentCredit = URGENT_CREDIT;

  /** @param fallBack Takes over the members that multicast no longer reaches. */
  constructor(
    private readonly context: GroupContext,
    private readonly options: MulticastOptions,
    private readonly fallBack: (message: Outgoing, peers: Peer[]) => void,
  ) {
    this.control = new MulticastRate(options);
    this.#panel = new Panel(context.roster);
    this.#deference = new Deference(context.tempo);
    this.#turn = new GateTurn(context.transmitter.gate, () => this.#pump());
    this.#paceTimer = context.timers.create(() => this.#pump());
    this.#reviewTimer = context.timers.create((now) => this.#review(now));
    this.repairs = new RepairRounds(context, {
      owes: (transmission) => {
        this.#shelfOf(transmission).repairs.add(transmission);
        this.#wake();
      },
      answered: () => this.#wake(),
      hasMore: ({ message }) =>
        PRIORITIES.some((each) => this.#shelves[each].hasWork && rankOf(each) <= rankOf(message.options.priority)),
    });
  }

  add(message: Outgoing, listeners: readonly Peer[]): void {
    const transmission = new Transmission(message, new Set(listeners));
    if (listeners.length > 0 || this.context.roster.size === 0) this.#hold(transmission);
    if (message.size > LONG_MESSAGE && this.#nextAt < this.context.timers.now() - REVIEW_INTERVAL)
      this.control.beginBurst();
    this.#transmissions.set(message, transmission);
    this.#shelfOf(transmission).add(transmission);
    if (!transmission.holding) this.#limitUnheard();
    this.#reviewTimer.by(this.context.timers.now() + REVIEW_INTERVAL);
    this.#wake();
  }

  /** Adds a listener to a message that may have gone already. */
  include(message: Outgoing, peer: Peer): void {
    const transmission = this.#transmissions.get(message);
    if (!transmission) return this.add(message, [peer]);
    transmission.listeners.add(peer);
    if (transmission.passed) this.repairs.await(transmission, true);
    else this.#hold(transmission);
  }

  /** The message's bytes have changed, so what has gone of it counts for nothing. */
  resend(message: Outgoing): void {
    const transmission = this.#transmissions.get(message);
    if (!transmission?.started) return;
    this.#drop(transmission);
    if (transmission.passed && transmission.missing.length === 0) return this.#release(transmission);
    transmission.rewind();
    this.#hold(transmission);
    this.#transmissions.set(message, transmission);
    this.#shelfOf(transmission).add(transmission);
    this.#wake();
  }

  /** Takes a message back if none of it has gone this way. */
  withdraw(message: Outgoing, failure: Failure): void {
    const transmission = this.#transmissions.get(message);
    if (!transmission || transmission.started) return;
    this.#drop(transmission);
    for (const peer of transmission.missing) message.fail(peer, failure, false);
    this.#release(transmission, failure);
  }

  /** The message is finished. Unless it was cancelled, its first pass still ends. */
  remove(message: Outgoing): void {
    const transmission = this.#transmissions.get(message);
    if (transmission && (message.cancelled || transmission.passed)) this.#drop(transmission);
  }

  receive(peer: Peer, body: PacketBody): void {
    const { id, timers, tempo } = this.context;
    if (tempo.isRadio && body.type === 'symbol') this.#deference.heard(timers.now(), tempo.bytesTime(this.context.mtu));
    if (tempo.isRadio && body.type === 'poll') this.#deference.heard(timers.now(), body.spread);
    if (body.type === 'nack' && body.origin === id) this.repairs.request(peer, body);
    if (body.type === 'alive') this.repairs.sounded();
    if (body.type !== 'echo') return;
    const roundTrip = this.control.echo(timers.now(), this.#panel.pathOf(peer), body);
    if (roundTrip !== undefined) {
      tempo.measure(roundTrip);
      this.#urgentCredit = URGENT_CREDIT;
    }
    this.#wake();
  }

  stop(): void {
    for (const transmission of this.#transmissions.values()) this.#drop(transmission);
    this.#turn.leave();
  }

  #wake(): void {
    this.#paceTimer.by(Math.max(this.#nextAt, this.context.timers.now()));
  }

  #pump(): void {
    this.#turn.leave();
    for (;;) {
      const now = this.context.timers.now();
      const priority = PRIORITIES.find((each) => this.#shelves[each].hasWork);
      if (!priority) return;
      // On a radio each echo would cost two key-ups, and its time would show only who else was talking.
      const markDue = !this.context.tempo.isRadio && this.control.markDue(now);
      const onCredit = markDue && priority === 'urgent' && this.#urgentCredit > 0 && now < this.control.markAllowedAt;
      const panel = markDue && !onCredit ? this.#panel.members(now) : [];
      const allowedAt = Math.max(
        this.#nextAt,
        this.control.restUntil,
        this.#quietUntil(priority),
        panel.length > 0 ? this.control.markAllowedAt : -Infinity,
      );
      if (now < allowedAt) return this.#paceTimer.by(allowedAt);
      if (!this.#turn.mayPass(rankOf(priority))) return;
      // A mark goes just before a packet, when a channel that keeps up has nothing of ours queued.
      if (panel.length > 0) this.#mark(now, panel, priority);
      const bytes = this.#sendOne(now, priority);
      if (onCredit) this.#urgentCredit -= bytes;
    }
  }

  /** On a radio, all but new urgent data leaves the channel to other members' bursts and to the answers to a poll. */
  #quietUntil(priority: Priority): number {
    if (!this.context.tempo.isRadio || (priority === 'urgent' && this.#shelves.urgent.front)) return -Infinity;
    return Math.max(this.repairs.roundEndsAt, this.#deference.until);
  }

  #mark(now: number, panel: Peer[], priority: Priority): void {
    const stalled = this.control.markAllowedAt > -Infinity;
    const number = this.control.mark(now, this.#panel.ask(panel, now), this.context.tempo.hasten(1));
    this.context.transmitter.multicastNow({ type: 'mark', number }, priority, panel);
    // The echoes may be going to an address that we have lost, and only unicast shows a proven member the new one.
    const asked = panel[number % panel.length]!;
    if (stalled && asked.proven && this.#panel.pathOf(asked).isSilent(now)) this.context.transmitter.probe(asked);
  }

  /** Returns the packet's size. */
  #sendOne(now: number, priority: Priority): number {
    const { transmitter, counters, timers, roster } = this.context;
    const transmission = this.#shelves[priority].takeTurn();
    const { message, passed: isRepair } = transmission;
    if (message.finished && timers.lifetime.now() >= message.expiresAt) {
      this.#drop(transmission);
      return 0;
    }
    if (!transmission.started) transmission.start(transmitter.multicastRoom);
    message.begun = true;
    const symbol = isRepair ? transmission.nextRepair(now) : transmission.nextFresh();
    transmission.inPort++;
    transmitter.multicastNow(symbol, priority, [], (error) => this.#left(transmission, error));
    counters[isRepair ? 'repairPackets' : 'dataPackets']++;

    const bytes = symbol.data.length + this.options.packetOverhead;
    // Once multicast is heard again, messages that members wait for stand behind those that were not heard.
    const heard = isRepair || transmission.holding || roster.ring.some((peer) => peer.onMulticast(now));
    const rate = this.control.rate * (heard ? (this.context.tempo.isRadio ? RADIO_FEED : 1) : UNHEARD_SHARE);
    this.control.sent(bytes);
    const gap = (bytes * 8000) / rate;
    // Marks may be going unanswered because another sender keeps the same pace.
    const stalled = this.control.markAllowedAt > -Infinity && gap > REVIEW_INTERVAL;
    this.#nextAt = Math.max(this.#nextAt, now - CATCH_UP) + (stalled ? this.context.tempo.hasten(gap) : gap);
    if (transmission.passed && !transmission.owesRepair) this.#endTurn(transmission, isRepair);
    return bytes;
  }

  /** All that it owes has been handed to the OS. */
  #endTurn(transmission: Transmission, afterRepair: boolean): void {
    const { message } = transmission;
    this.#shelfOf(transmission).remove(transmission);
    if (message.finished) return this.#drop(transmission);
    if (message.assured) this.repairs.await(transmission, afterRepair);
    this.#endPass(transmission);
  }

  /** The OS has taken or refused a symbol. */
  #left(transmission: Transmission, refusal: Error | undefined): void {
    const { message } = transmission;
    transmission.inPort--;
    if (refusal) {
      message.refusal = refusal;
      transmission.refused++;
    }
    if (transmission.passed && !message.finished) this.#endPass(transmission);
  }

  #endPass(transmission: Transmission): void {
    const { message, holding, inPort } = transmission;
    if (!holding || inPort > 0) return;
    if (!message.assured && transmission.spoilt) {
      return this.#release(transmission, () => new NetworkRefusedError(message.refusal!, false));
    }
    message.goneAt = Math.min(message.goneAt, this.context.timers.now());
    this.#release(transmission);
  }

  #review(now: number): void {
    const { roster } = this.context;
    const unheard = roster.size > 0 && !roster.ring.some((peer) => peer.onMulticast(now));
    for (const transmission of [...this.#transmissions.values()]) {
      const { message, listeners } = transmission;
      const awaited = message.assured ? transmission.missing : transmission.passed ? [] : [...listeners];
      const deaf = awaited.filter((peer) => peer.state === 'present' && !peer.onMulticast(now));
      for (const peer of deaf) listeners.delete(peer);
      if (deaf.length > 0) this.fallBack(message, deaf);
      if (unheard) this.#release(transmission);
    }
    if (unheard) this.#limitUnheard();
    if (this.#transmissions.size > 0) this.#reviewTimer.set(now + REVIEW_INTERVAL);
  }

  #limitUnheard(): void {
    const unheard = [...this.#transmissions.values()].filter(({ holding, passed }) => !holding && !passed);
    let bytes = 0;
    unheard.reverse().forEach((transmission, newer) => {
      bytes += transmission.message.size;
      if (newer >= MAX_UNHEARD_MESSAGES || (newer > 0 && bytes > MAX_UNHEARD_BYTES)) this.#drop(transmission);
    });
  }

  #hold(transmission: Transmission): void {
    if (transmission.holding) return;
    transmission.holding = true;
    transmission.message.hold();
  }

  #release(transmission: Transmission, failure?: Failure): void {
    if (!transmission.holding) return;
    transmission.holding = false;
    transmission.message.release(failure);
  }

  #drop(transmission: Transmission): void {
    this.#transmissions.delete(transmission.message);
    this.#shelfOf(transmission).remove(transmission);
    this.repairs.forget(transmission);
  }

  #shelfOf({ message }: Transmission): MulticastShelf {
    return this.#shelves[message.options.priority];
  }
}

import type { Subscription } from 'rxjs';
import type { Failure } from '../../message/errors.js';
import { PRIORITIES, rankOf, type Priority } from '../../message/message.js';
import type { GroupContext } from '../context.js';
import type { Peer } from '../membership/peer.js';
import type { Timer } from '../timers.js';
import type { PacketBody } from '../wire/packet.js';
import { MulticastRate, Path } from './multicast-rate.js';
import type { Outgoing } from './outgoing.js';
import { RepairRounds } from './repair-rounds.js';
import { Transmission } from './transmission.js';
import { TransmissionQueue } from './transmission-queue.js';

/** Members that echo marks. */
const PANEL = 3;
/** Milliseconds of the rate that may be made up after a late timer. */
const CATCH_UP = 5;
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
  probe: (peer: Peer) => void;
}

/** Sends messages to the multicast address, a packet at a time, the most urgent first, at the channel's rate. */
export class MulticastSender {
  readonly repairs: RepairRounds;
  readonly control: MulticastRate;

  readonly #transmissions = new Map<Outgoing, Transmission>();
  readonly #queues = {
    urgent: new TransmissionQueue(),
    normal: new TransmissionQueue(),
    bulk: new TransmissionQueue(),
  };
  readonly #paths = new WeakMap<Peer, Path>();
  readonly #paceTimer: Timer;
  readonly #reviewTimer: Timer;
  #turn: Subscription | undefined;
  #nextAt = -Infinity;

  /** @param fallBack Takes over the members that multicast no longer reaches. */
  constructor(
    private readonly context: GroupContext,
    private readonly options: MulticastOptions,
    private readonly fallBack: (message: Outgoing, peers: Peer[]) => void,
  ) {
    this.control = new MulticastRate(options);
    this.#paceTimer = context.timers.create(() => this.#pump(false));
    this.#reviewTimer = context.timers.create((now) => this.#review(now));
    this.repairs = new RepairRounds(context, {
      probe: options.probe,
      owes: (transmission) => {
        this.#queueOf(transmission).addRepair(transmission);
        this.#wake();
      },
    });
  }

  add(message: Outgoing, listeners: readonly Peer[]): void {
    const transmission = new Transmission(message, new Set(listeners));
    if (listeners.length > 0 || this.context.roster.size === 0) this.#hold(transmission);
    if (message.size > LONG_MESSAGE && this.#nextAt < this.context.timers.now() - REVIEW_INTERVAL)
      this.control.beginBurst();
    this.#transmissions.set(message, transmission);
    this.#queueOf(transmission).addFresh(transmission);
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
    if (body.type === 'nack' && body.origin === id) this.repairs.request(peer, body);
    if (body.type === 'alive') this.repairs.sounded();
    if (body.type !== 'echo') return;
    const roundTrip = this.control.echo(timers.now(), this.#pathOf(peer), body.number, body.symbols);
    if (roundTrip !== undefined) tempo.measure(roundTrip);
    this.#wake();
  }

  stop(): void {
    for (const transmission of this.#transmissions.values()) this.#drop(transmission);
    this.#turn?.unsubscribe();
  }

  #wake(): void {
    this.#paceTimer.by(Math.max(this.#nextAt, this.context.timers.now()));
  }

  #pump(hasTurn: boolean): void {
    const { timers, transmitter } = this.context;
    this.#turn?.unsubscribe();
    for (; ; hasTurn = false) {
      const now = timers.now();
      const priority = PRIORITIES.find((each) => !this.#queues[each].empty);
      if (!priority) return;
      const panel = this.control.markDue(now) ? this.#panel(now) : [];
      const allowedAt = Math.max(
        this.#nextAt,
        this.control.restUntil,
        panel.length > 0 ? this.control.markAllowedAt : -Infinity,
      );
      if (now < allowedAt) return this.#paceTimer.by(allowedAt);
      if (!hasTurn && !transmitter.gate.isOpen(rankOf(priority))) {
        this.#turn = transmitter.gate.request(rankOf(priority), () => this.#pump(true));
        return;
      }
      // A mark goes just before a packet, when a channel that keeps up has nothing of ours queued.
      if (panel.length > 0) this.#mark(now, panel, priority);
      this.#sendOne(now, priority);
    }
  }

  #mark(now: number, panel: Peer[], priority: Priority): void {
    for (const peer of panel) this.#pathOf(peer).missed++;
    this.context.transmitter.multicastNow(
      { type: 'mark', number: this.control.mark(now, panel.length) },
      priority,
      panel,
    );
  }

  #sendOne(now: number, priority: Priority): void {
    const { transmitter, counters } = this.context;
    const queue = this.#queues[priority];
    const transmission = queue.next();
    const { message, passed: isRepair } = transmission;
    if (message.finished && now >= message.expiresAt) return this.#drop(transmission);
    if (!transmission.started) transmission.start(transmitter.multicastRoom);
    message.begun = true;
    const symbol = isRepair ? transmission.nextRepair(now) : transmission.nextFresh();
    transmitter.multicastNow(symbol, priority);
    counters[isRepair ? 'repairPackets' : 'dataPackets']++;

    const bytes = symbol.data.length + this.options.packetOverhead;
    const rate = this.control.rate * (isRepair || transmission.holding ? 1 : UNHEARD_SHARE);
    this.control.sent(bytes);
    this.#nextAt = Math.max(this.#nextAt, now - CATCH_UP) + (bytes * 8000) / rate;

    if (!transmission.passed || transmission.owesRepair) return;
    queue.delete(transmission);
    if (message.finished) return this.#drop(transmission);
    if (message.assured) this.repairs.await(transmission, isRepair);
    if (transmission.holding) message.goneAt = Math.min(message.goneAt, now);
    this.#release(transmission);
  }

  /** The members that have answered best. They stay the same while they answer. */
  #panel(now: number): Peer[] {
    const absence = (peer: Peer): number => Math.floor(this.#pathOf(peer).missed / 4);
    const listeners = this.context.roster.ring.filter((peer) => peer.onMulticast(now));
    return listeners.sort((a, b) => absence(a) - absence(b)).slice(0, PANEL);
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
    this.#queueOf(transmission).delete(transmission);
    this.repairs.forget(transmission);
  }

  #queueOf({ message }: Transmission): TransmissionQueue {
    return this.#queues[message.options.priority];
  }

  #pathOf(peer: Peer): Path {
    if (!this.#paths.has(peer)) this.#paths.set(peer, new Path());
    return this.#paths.get(peer)!;
  }
}

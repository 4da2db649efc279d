import { Alarm } from '../../core/clock.js';
import { sameAddress, type Address } from '../../core/datagram.js';
import { RateControl } from '../control/rate-control.js';
import type { Failure } from '../errors.js';
import { rankOf, type Priority } from '../message.js';
import { CONTROL_RANK } from '../send-gate.js';
import { encodedSize } from '../wire/codec.js';
import {
  probeChunks,
  type AckPacket,
  type ChallengePacket,
  type Chunk,
  type DataPacket,
  type FeedbackPacket,
  type ResetPacket,
} from '../wire/packet.js';
import { BlackHoleDetector } from './black-hole.js';
import { Contact, longestWait } from './contact.js';
import { blackHole, refused, restarted, unreachable } from './failures.js';
import { GateTurn } from './gate-turn.js';
import { HandshakeWait } from './handshake-wait.js';
import { MAX_PACKETS_IN_FLIGHT, type LedgerListener, type SentPacket } from './ledger.js';
import type { Outbound, Piece } from './outbound.js';
import { Outbox } from './outbox.js';
import type { PeerContext, PeerStats } from './peer-context.js';
import { Session } from './session.js';
import type { Shelf } from './shelf.js';

/** Half of the time for which a receiver remembers us. */
const FORGET_AFTER = 300_000;

/** How often a receiver whose window is shut is asked, in case its own word was lost. */
const PERSIST = 5000;
/** The most that a packet's header, a chunk's and an envelope add to a message. */
const MAX_HEADERS = 40;

/** Sends to one peer: joins its outbox, its session and its rate control, and keeps the one timer that they need. */
export class Peer implements LedgerListener {
  readonly outbox: Outbox;
  readonly #control: RateControl;
  readonly #contact = new Contact();
  readonly #blackHoles = new BlackHoleDetector();
  readonly #alarm: Alarm;
  readonly #turn: GateTurn;
  readonly #handshake: HandshakeWait;
  /** IP bytes around each of our packets. */
  readonly #wrapping: number;
  #session: Session;
  #answersFrom: Address;
  /** The challenge that is still to be answered. */
  #challenge: ChallengePacket | undefined;
  #working = false;
  #stopped = false;
  /** Best-effort data has drawn no answer, so it goes on without. */
  #oneWay = false;
  #heardAt: number;
  #usedAt: number;
  #now = 0;
  #inFlightBefore = 0;
  #silenceEndedAt = -Infinity;
  #retransmissions = 0;
  #probes = 0;

  constructor(
    /** It changes when the peer has proved that it moved. */
    public address: Address,
    private readonly context: PeerContext,
    private readonly forget: () => void,
  ) {
    const room = context.packetRoom(address);
    this.outbox = new Outbox(room, context);
    this.#wrapping = context.mtu - room;
    this.#control = new RateControl(context.mtu, context.hints);
    this.#session = new Session(context.random, this);
    this.#answersFrom = address;
    this.#alarm = new Alarm(context.scheduler, this.work);
    this.#turn = new GateTurn(context.gate, this.work);
    const { path } = this.#control;
    this.#handshake = new HandshakeWait({ address, outbox: this.outbox, contact: this.#contact, path }, context);
    this.#heardAt = this.#usedAt = context.scheduler.now();
  }

  get stats(): PeerStats {
    const { roundTrip, capacity, loss } = this.#control.path;
    return {
      address: this.address,
      state: this.#contact.state,
      roundTrip: roundTrip.measured ? roundTrip.smoothed : undefined,
      rate: Math.round(capacity * 8000),
      loss: loss.overall,
      queuedBytes: this.outbox.queuedBytes,
      retransmissions: this.#retransmissions,
      probes: this.#probes,
    };
  }

  get idle(): boolean {
    return this.outbox.idle;
  }

  /** Whether the packet answers ours, wherever it comes from. A refusal's token alone is too little to go by. */
  recognises(packet: FeedbackPacket): boolean {
    if (!this.#session.recognises(packet)) return false;
    return packet.type !== 'refusal' || sameAddress(packet.address, this.#answersFrom);
  }

  receive(packet: FeedbackPacket): void {
    this.#now = this.context.scheduler.now();
    if (packet.type === 'ack') this.#onAck(packet);
    else if (packet.type === 'reset') this.#onReset(packet);
    else if (packet.type === 'challenge') this.#challenge = this.recognises(packet) ? packet : this.#challenge;
    else if (packet.token === this.#session.token) {
      const attempt = this.outbox.attemptOf(packet.id);
      if (attempt) this.outbox.withdraw(attempt.message, refused(packet));
    }
    this.work();
  }

  /** Fails every message and sends nothing more. */
  stop(failure: Failure): void {
    this.#stopped = true;
    this.#alarm.cancel();
    this.#turn.leave();
    this.outbox.restart((message) => failure(message.attempt?.exposed !== undefined, this.outbox.refusal));
  }

  readonly withdraw = (message: Outbound, failure: Failure): void => {
    this.outbox.withdraw(message, failure);
    this.work();
  };

  /** Does all that is due, and sets the timer for what comes next. */
  readonly work = (): void => {
    if (this.#working || this.#stopped) return;
    this.#working = true;
    let wakeAt: number;
    try {
      do wakeAt = this.#step();
      while (wakeAt <= this.#now && !this.#stopped);
    } finally {
      this.#working = false;
    }
    if (!this.#stopped) this.#alarm.set(wakeAt);
    this.context.calm();
  };

  arrived(packet: SentPacket, wasGivenUp: boolean): void {
    const { ledger } = this.#session;
    const { roundTrip } = this.#control.path;
    if (wasGivenUp && packet.kind === 'assured')
      ledger.patience = Math.min(roundTrip.smoothed, ledger.patience + roundTrip.minimum / 8 + 1);
    this.#blackHoles.arrived(packet.stamp.size);
    // A small packet passes where large ones are refused for their size.
    if (this.outbox.refusal?.code !== 'EMSGSIZE' || packet.stamp.size === this.context.mtu)
      this.outbox.refusal = undefined;
    if (packet.kind !== 'probe') this.#control.settled(packet.stamp, false, this.#inFlightBefore);
    if (packet.kind !== 'assured') return;
    this.context.counters.progress++;
    for (const piece of packet.pieces) this.outbox.arrived(piece);
  }

  lost(packet: SentPacket): void {
    if (packet.kind === 'probe') return;
    // What an outage took says nothing of the link that has come back.
    if (packet.stamp.sentAt > this.#silenceEndedAt) this.#control.settled(packet.stamp, true, this.#inFlightBefore);
    if (packet.kind !== 'assured') return;
    this.#blackHoles.lost(packet.stamp.size, packet.stamp.sentAt, this.#now);
    for (const piece of packet.pieces) this.outbox.lost(piece);
  }

  /** Does one thing. Returns when there may be another to do. */
  #step(): number {
    const now = (this.#now = this.context.scheduler.now());
    const { ledger } = this.#session;
    if (now >= ledger.lossAt) this.#detectLoss();
    const giveUpAt = this.#giveUpAt();
    if (now >= giveUpAt) return this.#giveUp();
    const heldUntil = this.#handshake.until(now);
    if (heldUntil !== undefined) return Math.min(heldUntil, giveUpAt);
    if (this.#challenge) return this.#prove(this.#challenge) ? now : giveUpAt;
    if (now >= this.#session.requests.owedAt) return this.#askLate() ? now : giveUpAt;
    const probeAt = this.#probeAt();
    if (now >= probeAt) return this.#onSilence() ? now : giveUpAt;

    const shelf = this.outbox.nextShelf(!this.#contact.silent, ledger.bytesInFlight < this.#session.window);
    const sendAt = shelf ? this.#sendAt(shelf) : Infinity;
    if (!shelf) this.#control.ranDry();
    else if (sendAt <= now && this.#turn.mayPass(rankOf(shelf.priority))) {
      this.#sendData(shelf);
      return now;
    }
    const forgetAt = this.idle && this.context.keepAlive === undefined ? this.#usedAt + FORGET_AFTER : Infinity;
    if (now >= forgetAt) this.forget();
    return Math.min(
      sendAt > now ? sendAt : Infinity,
      probeAt,
      giveUpAt,
      ledger.lossAt,
      this.#session.requests.owedAt,
      forgetAt,
    );
  }

  #sendAt(shelf: Shelf): number {
    const urgent = shelf.priority === 'urgent';
    if (!this.#oneWay || shelf.assured) return this.#hasWindow(urgent) ? this.#control.sendAt(urgent) : Infinity;
    return this.#control.blindSendAt(urgent);
  }

  #hasWindow(urgent: boolean): boolean {
    const { bytesInFlight, span } = this.#session.ledger;
    const allowance = urgent ? 2 * this.context.mtu : 0;
    return bytesInFlight + this.context.mtu / 2 <= this.#control.window + allowance && span < MAX_PACKETS_IN_FLIGHT;
  }

  #sendData(shelf: Shelf): void {
    const { assured, priority } = shelf;
    const { requests, token } = this.#session;
    if (shelf.nextRepair() && shelf.nextRepair()!.chunk.type !== 'cancel') {
      this.#retransmissions++;
      this.context.counters.retransmissions++;
    }
    this.context.counters.progress++;
    const pieces = this.outbox.fill(
      shelf,
      !assured || token === undefined,
      this.#now + this.context.asleep.atLeast(this.#now),
    );
    const packet = this.#record(
      assured ? 'assured' : 'best-effort',
      priority,
      pieces,
      pieces.map((piece) => piece.chunk),
    );
    this.#usedAt = this.#now;
    if (!assured) packet.done = this.context.departures?.watch(pieces, this.withdraw);

    const { bytesInFlight } = this.#session.ledger;
    // The last packet before a pause must ask, or nothing would tell what became of those before it.
    const isLast = assured && (!shelf.hasWork || bytesInFlight >= this.#session.window);
    const { roundTrip, capacity } = this.#control.path;
    const isTurn = requests.isTurn(assured, this.#now, roundTrip.smoothed, capacity && this.context.mtu / capacity);
    const isBlocked = !this.#hasWindow(false) && !this.#oneWay;
    if (isTurn || isLast || isBlocked || this.#control.wantsAck) {
      const interval = this.#control.wayBack.interval(this.#now);
      const allowedAt = requests.allowedAt(isTurn, this.#now, roundTrip.smoothed, interval);
      if (allowedAt <= this.#now || (isLast && priority === 'urgent')) this.#ask(packet, assured);
      else if (isLast || (isBlocked && assured && !requests.pending)) requests.owedAt = allowedAt;
    }
    if (this.#oneWay && !assured && !this.outbox.awaitsPeer) this.#session.ledger.writeOffBestEffort();
    this.context.send(packet);
  }

  #record(kind: SentPacket['kind'], priority: Priority, pieces: Piece[], chunks: Chunk[]): DataPacket {
    const { id, token, ledger } = this.#session;
    const type = kind === 'best-effort' ? kind : token === undefined ? 'opening' : 'data';
    const tag = type === 'data' ? token! : id;
    const packet: DataPacket = {
      type,
      address: this.address,
      priority,
      tag,
      number: ledger.nextNumber,
      wantsAck: false,
      chunks,
    };
    const size = encodedSize(packet) + this.#wrapping;
    const stamp = this.#control.sent(size, this.#now, kind === 'probe');
    ledger.add({
      stamp,
      priority,
      lane: this.context.lanes[priority],
      kind,
      pieces: kind === 'assured' ? pieces : [],
      state: 'flying',
    });
    return packet;
  }

  #ask(packet: DataPacket, assured: boolean): void {
    packet.wantsAck = true;
    if (this.#oneWay && !assured) return this.#session.requests.asked(packet.number, this.#now);
    if (assured) this.#contact.asked(this.#now);
    this.#session.requests.asked(packet.number, this.#now, Math.max(this.#now, this.#control.freeAt) + this.#timeout);
  }

  get #timeout(): number {
    const { timeout, path } = this.#control;
    return path.roundTrip.measured ? timeout : (this.context.retransmissionDelay ?? timeout);
  }

  #probeAt(): number {
    const { requests, ledger, window } = this.#session;
    const { keepAlive } = this.context;
    if (this.#contact.probes > 0) return this.#contact.retryAt;
    if (requests.pending) return requests.dueAt;
    if (ledger.lossAt < Infinity) return Infinity;
    if (this.outbox.awaitsPeer && window === 0)
      return Math.max(this.#heardAt, this.#usedAt) + Math.max(PERSIST, this.#timeout);
    // Packets are out, none is being waited for, and no more will follow: their request was answered by an overtaker.
    const stalled =
      !this.#hasWindow(false) ||
      ledger.bytesInFlight >= window ||
      (this.outbox.hasOpen && !this.outbox.nextShelf(true, true));
    if (
      stalled &&
      this.outbox.messages.size + Number(this.outbox.hasOpen) > 0 &&
      !(this.#oneWay && !this.outbox.awaitsPeer)
    ) {
      return Math.max(this.#heardAt, this.#usedAt) + this.#timeout;
    }
    return keepAlive === undefined || !this.idle ? Infinity : Math.max(this.#heardAt, this.#usedAt) + keepAlive;
  }

  /** An answer is overdue. Data is not repeated on a guess: a probe asks what is missing. Returns false if it must wait. */
  #onSilence(): boolean {
    const { ledger, requests } = this.#session;
    const waits = this.outbox.awaitsPeer || (this.context.keepAlive !== undefined && this.idle);
    if (waits && !this.#turn.mayPass(CONTROL_RANK)) return false;
    requests.clear();
    if (!waits || this.#contact.silent) {
      this.#oneWay = true;
      ledger.writeOffBestEffort();
    }
    if (!waits) {
      this.#contact.stopWaiting();
      return true;
    }

    const packet = this.#record('probe', ledger.mostUrgent() ?? 'normal', [], probeChunks(ledger.span));
    packet.wantsAck = true;
    this.#probes++;
    const longest = longestWait(this.#control.path, encodedSize(packet) + this.#wrapping);
    if (this.#contact.probed(this.#now, this.#timeout, longest))
      this.context.emit({ type: 'unreachable', address: this.address });
    this.context.send(packet);
    return true;
  }

  /** Makes the request that the last data could not, for the sake of the way back. Returns false if it must wait. */
  #askLate(): boolean {
    if (!this.#turn.mayPass(CONTROL_RANK)) return false;
    const packet = this.#record('probe', this.#session.ledger.mostUrgent() ?? 'normal', [], probeChunks(0));
    this.#ask(packet, true);
    this.context.send(packet);
    return true;
  }

  /** Returns false if it must wait. */
  #prove({ nonce }: ChallengePacket): boolean {
    if (!this.#turn.mayPass(CONTROL_RANK)) return false;
    this.#challenge = undefined;
    const { id: session, ledger } = this.#session;
    this.context.send({
      type: 'proof',
      address: this.address,
      priority: ledger.mostUrgent() ?? 'normal',
      session,
      nonce,
    });
    return true;
  }

  #onAck(ack: AckPacket): void {
    const session = this.#session;
    const { ledger, token } = session;
    if (!session.accepts(ack, !this.outbox.hasOpen)) return;
    if (token !== undefined && token !== session.token) this.#onNewLife();
    const now = this.#now;
    const largest = ledger.expand(ack.largest);
    const newest = largest > ledger.largestArrived ? ledger.get(largest) : undefined;
    if (largest >= ledger.largestArrived) session.window = this.outbox.window = ack.window;
    if (this.#contact.silent || this.#oneWay) this.#control.interrupted(now);
    if (this.#contact.probes > 0 && newest?.kind === 'probe') this.#silenceEndedAt = now;

    if (newest) session.provenAt = newest.stamp.sentAt + this.context.asleep.atLeast(now);
    const overtook = newest !== undefined && ledger.mayOvertake(newest.lane);
    this.#inFlightBefore = ledger.bytesInFlight;
    ledger.acknowledge(largest, ack.runs, now);
    const requests = session.requests.answered(largest);
    this.#detectLoss();
    if (newest && newest.stamp.sentAt < this.context.asleep.wokeAt) this.#control.path.interrupt();
    else if (newest && !overtook)
      this.#control.acknowledged(
        newest.stamp,
        ack.timestamp,
        Math.max(0.01, now - newest.stamp.sentAt - ack.delay),
        now,
        requests,
      );

    const { backQueue, noticeable } = this.#control.path;
    if (backQueue > noticeable) session.requests.patientUntil = now + this.#timeout;
    this.#heardAt = now;
    this.#answersFrom = ack.address;
    this.#oneWay = false;
    if (this.#contact.answered()) this.context.emit({ type: 'reachable', address: this.address });
    if (session.requests.pending && this.outbox.awaitsPeer) this.#contact.asked(now);
  }

  #detectLoss(): void {
    const { roundTrip, jitter } = this.#control.path;
    this.#session.ledger.detectLoss(this.#now, Math.min(roundTrip.minimum, roundTrip.smoothed) / 16 + 2 * jitter + 1);
    const dropped = this.#blackHoles.verdict();
    if (dropped === undefined) return;
    const failure = blackHole(this.address, dropped, this.context.mtu);
    const begun = [...this.outbox.messages].filter(({ assured, attempt }) => assured && attempt && !attempt.arrived);
    const large = begun.filter(({ size }) => size + this.#wrapping + MAX_HEADERS >= dropped);
    // With no large one, it is small ones that share the packets that are lost.
    for (const message of large.length > 0 ? large : begun) this.outbox.withdraw(message, failure);
  }

  /** The receiver has lost the session. A message starts again unless the old receiver may have had it. */
  #onReset(reset: ResetPacket): void {
    const safeFrom = this.#session.endedBy(reset, this.#now, this.context.asleep.exactly, this.#control.path);
    if (safeFrom === undefined) return;
    this.#restart(({ assured, attempt }) => {
      const exposed = assured ? attempt?.exposed : undefined;
      const mayHaveHad = exposed && (exposed.opening || exposed.at < safeFrom || attempt!.arrived);
      return mayHaveHad ? restarted(this.address) : undefined;
    });
    this.#onNewLife();
    this.#heardAt = this.#now;
    if (this.#contact.answered()) this.context.emit({ type: 'reachable', address: this.address });
  }

  #onNewLife(): void {
    this.#control.path.restart();
    this.context.emit({ type: 'restarted', address: this.address });
  }

  /** A message that is sent during a silence has the whole deadline too. */
  #giveUpAt(): number {
    const { deadline } = this.context;
    const { waitingSince } = this.#contact;
    if (this.#now < waitingSince + deadline) return waitingSince + deadline;
    return Math.max(waitingSince, this.outbox.oldestAssured?.queuedAt ?? -Infinity) + deadline;
  }

  #giveUp(): number {
    const failure = unreachable(this.address, this.context.deadline);
    for (const message of this.outbox.messages) {
      if (!message.assured) continue;
      if (this.#now < message.queuedAt + this.context.deadline) return this.#now;
      this.outbox.withdraw(message, failure);
    }
    this.#restart(() => undefined);
    this.#control.path.restart();
    this.#contact.stopWaiting();
    if (this.#contact.lose()) this.context.emit({ type: 'unreachable', address: this.address });
    if (this.idle && this.context.keepAlive !== undefined) this.forget();
    return this.#now;
  }

  #restart(verdict: (message: Outbound) => Error | undefined): void {
    this.outbox.restart(verdict);
    this.#session = new Session(this.context.random, this);
    this.#challenge = undefined;
    this.#control.interrupted(this.#now);
  }
}

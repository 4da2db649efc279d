import type { Alarm } from '../../core/clock.js';
import type { Datagram } from '../../core/datagram.js';
import type { Delivery, Priority } from '../../message/message.js';
import { RangeSet } from '../../core/range-set.js';
import type { GroupContext } from '../context.js';
import type { Peer } from '../membership/peer.js';
import type { CodedSymbol, PacketBody, Pair } from '../wire/packet.js';
import type { Piece } from '../wire/parcel.js';
import { laneOf, MAX_SEAL_SIZE, unseal, type Opened } from '../wire/seal.js';
import { stampOf } from '../wire/stamp.js';
import { DeliveryOrder, type Held } from './delivery-order.js';
import { Feedback, type Standing } from './feedback.js';
import { SignOfLife } from './sign-of-life.js';
import type { Underway } from './underway.js';

const MAX_RUNS = 4096;
const MAX_QUESTIONS = 64;
const LONGEST_WAIT = 15_000;
/** How long a silent member, who cannot ask, waits for the repair that others may ask for. */
const SILENT_WAIT = 3000;

/** A message to a group. Its `address` and `publicKey` are the origin's, whoever relayed it. */
export interface GroupMessage extends Datagram {
  channel: number;
  priority: Priority;
  delivery: Delivery;
  publicKey?: string;
}

/** The reader's queue. */
export interface Reader {
  readonly full: boolean;
  push(message: GroupMessage): void;
}

/** What all origins share. */
export interface Destination {
  readonly reader: Reader;
  readonly underway: Underway;
  /** Whether there is room for a message that has to wait. */
  canHold(size: number): boolean;
}

type Fragment = Pick<CodedSymbol, 'assured' | 'sequence' | 'size'>;

/** Takes in the messages of one origin, and delivers each once and in order. */
export class Intake {
  readonly order = new DeliveryOrder();
  readonly feedback: Feedback;

  /** The numbers that have been delivered. */
  readonly #assured = new RangeSet(MAX_RUNS);
  readonly #bestEffort = new RangeSet(MAX_RUNS);
  readonly #timer: Alarm;
  readonly #signOfLife: SignOfLife;
  #symbols = 0;
  #questions = 0;
  #refusedAt = -Infinity;
  #draining = false;
  #lacksDictionary = false;

  constructor(
    private readonly context: GroupContext,
    readonly origin: Peer,
    private readonly destination: Destination,
  ) {
    this.feedback = new Feedback(context, origin, destination.underway, (sequence) => this.#standingOf(sequence));
    this.#timer = context.timers.create((now) => this.#unblock(now));
    this.#signOfLife = new SignOfLife(context, origin);
  }

  receive(body: PacketBody, to: readonly number[]): void {
    if (body.type === 'symbol') {
      this.#symbols = (this.#symbols + 1) % 2 ** 16;
      if (this.#wants(body)) this.#open(body, this.destination.underway.add(this.origin, body));
    } else if (body.type === 'mark') {
      const stamp = stampOf(this.context.timers.now());
      this.context.transmitter.tell(this.origin, { type: 'echo', number: body.number, symbols: this.#symbols, stamp });
    } else if (body.type === 'poll') {
      if (!this.context.silent) this.feedback.poll(body, to);
    } else if (body.type === 'inquiry') {
      this.feedback.inquire(body);
    } else if (body.type === 'order') {
      for (const [sequence, previous] of body.rows) this.order.follow(sequence, previous);
      this.drain();
    }
  }

  /** Returns false if an assured piece came by a route that is no longer needed. */
  addPiece(piece: Piece): boolean {
    const { underway } = this.destination;
    if (!this.#wants(piece)) return !piece.assured || piece.route.length > 0;
    const current = piece.attempt >= (underway.get(this.origin, piece.sequence)?.attempt ?? 0);
    this.#open(piece, underway.add(this.origin, piece));
    if (this.context.tempo.isRadio) this.feedback.flush(false);
    else if (piece.assured) this.#signOfLife.piece(underway.get(this.origin, piece.sequence) === undefined);
    return !piece.assured || current;
  }

  /** Delivers what can be. A reader may call back into this from its handler. */
  drain(): void {
    if (this.#draining) return;
    this.#draining = true;
    for (let next; !this.destination.reader.full && (next = this.order.take());) {
      this.#questions = 0;
      this.#assured.add(next.sequence);
      this.feedback.confirm(next.sequence);
      this.#deliver(next, 'assured');
    }
    this.#draining = false;
    if (this.order.heldBytes > 0) this.#timer.by(this.#nextQuestionAt);
    else this.#timer.set(Infinity);
  }

  #standingOf(sequence: number): Standing {
    if (this.#assured.has(sequence)) return 'delivered';
    if (!this.#assured.isNew(sequence)) return 'written-off';
    return this.order.has(sequence) || this.destination.reader.full ? 'parked' : 'wanted';
  }

  #wants(fragment: Fragment): boolean {
    const { assured, sequence, size } = fragment;
    if (size <= this.context.maxMessageSize + MAX_SEAL_SIZE) {
      return assured ? this.#assured.isNew(sequence) && !this.order.has(sequence) : this.#bestEffort.isNew(sequence);
    }
    this.#refuse(fragment);
    return false;
  }

  #refuse({ assured, sequence, size }: Fragment): void {
    const { timers, tempo, transmitter } = this.context;
    if (!assured || timers.now() < this.#refusedAt + tempo.roundTrip) return;
    this.#refusedAt = timers.now();
    transmitter.tell(this.origin, { type: 'refusal', sequence, size });
  }

  /** A refusal cannot name a best-effort message, so it then names 0, which is no message's number. */
  #askForPlain(fragment: Fragment): void {
    this.#refuse(fragment.assured ? fragment : { assured: true, sequence: 0, size: 0 });
    if (this.#lacksDictionary) return;
    this.#lacksDictionary = true;
    this.context.mismatches$.next({ type: 'dictionary-mismatch', ...this.origin.member, direction: 'receiving' });
  }

  #open(fragment: Fragment, sealed: Buffer | undefined): void {
    if (!sealed) return;
    const { name: group, maxMessageSize, signer, timers, roster, counters } = this.context;
    const { origin, destination } = this;
    const { assured, sequence } = fragment;
    const name = { group, origin: origin.id, assured, sequence };
    const opened = unseal(
      name,
      sealed,
      maxMessageSize,
      { signer, publicKey: origin.publicKey },
      this.context.dictionaries,
    );
    if (opened === 'unknown-dictionary') return this.#askForPlain(fragment);
    if (typeof opened === 'string') {
      this.context.malformed(origin.address, `a group message that is ${opened.replace('-', ' ')}`);
      // A forgery is a relay's doing, and the real message may still come.
      return opened === 'forged' ? undefined : this.#refuse(fragment);
    }
    if (opened.publicKey !== origin.publicKey) {
      // Only a silent member gets here: it learns whose id this is from the first signature.
      origin.publicKey = opened.publicKey;
      roster.put(origin, origin.address);
    }
    if (assured) {
      const message = { ...opened, sequence, heldAt: timers.now() };
      return this.order.isOvertaken(message) ? this.#refuse(fragment) : this.#hold(message);
    }
    this.#bestEffort.add(sequence);
    if (destination.reader.full) counters.messagesDropped++;
    else this.#deliver(opened, 'best-effort');
  }

  #hold(message: Held): void {
    const { order, destination } = this;
    const passesThrough = order.isReady(message) && !destination.reader.full;
    if (!passesThrough && !destination.canHold(message.data.length)) return;
    order.add(message);
    this.drain();
  }

  #deliver({ data, channel, priority, publicKey }: Opened, delivery: Delivery): void {
    const { address } = this.origin;
    this.context.counters.messagesReceived++;
    this.destination.reader.push({ data, address, channel, priority, delivery, ...(publicKey && { publicKey }) });
  }

  get #nextQuestionAt(): number {
    const { timers, tempo, roster } = this.context;
    const wait = 2 * tempo.answerTime(roster.size);
    return timers.now() + tempo.jitter(Math.min(wait * 2 ** this.#questions, Math.max(LONGEST_WAIT, wait)));
  }

  /** Only the origin knows whether a missing message is still to come. */
  #unblock(now: number): void {
    const { silent, transmitter, deadline, tempo, roster } = this.context;
    const { origin, order } = this;
    const { blocked } = order;
    if (silent || origin.state === 'left') {
      const wait = SILENT_WAIT + 4 * tempo.answerTime(roster.size);
      for (const { sequence, previous, heldAt } of blocked) {
        const touchedAt = this.destination.underway.get(origin, previous)?.touchedAt;
        if (now - Math.max(heldAt, touchedAt ?? -Infinity) >= wait) order.follow(sequence, 0);
      }
    } else if (origin.state === 'lost') {
      if (now - origin.heardAt > deadline) order.clear();
    } else if (blocked.length > 0) {
      const rows = blocked.slice(0, MAX_QUESTIONS).map((message): Pair => [message.sequence, laneOf(message)]);
      transmitter.tell(origin, { type: 'blocked', rows });
    }
    if (!silent) this.#questions++;
    this.drain();
  }
}

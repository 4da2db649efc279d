import type { Alarm } from '../../core/clock.js';
import type { GroupContext } from '../context.js';
import type { Peer } from '../membership/peer.js';
import { pieceCount, SMALLEST_PIECE, type Piece } from '../wire/parcel.js';
import { stampOf } from '../wire/stamp.js';
import { Backlog, latestKeyOf, type HopOptions, type Waiting } from './backlog.js';
import type { Crowding } from './crowding.js';
import type { Throughput } from './throughput.js';

/** Bytes that an open way carries between two looks at it. */
const LOOK_AFTER = 16_384;
/** So many bytes, sent at once by all relays of one level, nearly fill what a radio queues. */
const STAMPEDE = 12_000;
const STAMPS_KEPT = 8;

/** What the hops of one member share. */
export interface Neighbours {
  readonly throughput: Throughput;
  /** Whether we get too little through for a queue to be our own. */
  readonly starved: boolean;
  /** Whether any hop has lately been crowded. */
  readonly crowded: boolean;
  /** When this hop, which has nothing under way, may look for a gap. */
  turnAt(hop: Hop): number;
  /** It has asked, and nobody else should until then. */
  looking(until: number): void;
  looked(clear: boolean): void;
  /** Something has changed that others may be waiting for. */
  wake(): void;
}

/** Passes pieces to one member: as fast as it takes them, or while the way is crowded, when a probe finds no queue. */
export class Hop {
  /** When it last began to look for a gap. The hop that has waited longest is next. */
  lookedAt = -Infinity;

  readonly #backlog: Backlog;
  readonly #timer: Alarm;
  /** Bytes that the socket has and the member has not confirmed, by lane and in all. */
  readonly #lanes = new Map<number, number>();
  #flying = 0;
  #posted = 0;
  #confirmed = 0;
  /** What the last clear reading still lets go, and until when. */
  #credit = { bytes: 0, until: -Infinity };
  #reading = { at: -Infinity, posted: 0 };
  #unanswered = 0;
  #probeAllowedAt = -Infinity;
  /** When a piece last went, or was confirmed, or found the hop idle. */
  #movedAt = -Infinity;
  /** Whether a waiting piece wants a reading first, although the way has not been found crowded. */
  #wary = false;
  /** Whether the last piece told the member that the next may be long in coming. */
  #warned = false;

  constructor(
    private readonly context: GroupContext,
    private readonly peer: Peer,
    readonly crowding: Crowding,
    private readonly neighbours: Neighbours,
  ) {
    this.#backlog = new Backlog(context.timers.lifetime);
    this.#timer = context.timers.create(() => this.#pump());
  }

  get busy(): boolean {
    return this.#flying > 0 || !this.#backlog.empty;
  }

  /** Whether it would look for a gap now, if it were its turn. */
  get seeksGap(): boolean {
    const { neighbours, crowding, context } = this;
    const held = crowding.crowded || (this.#wary && neighbours.crowded);
    return held && this.#waits && context.timers.now() >= this.#probeAllowedAt;
  }

  get #waits(): boolean {
    return this.#flying === 0 && !this.#backlog.empty;
  }

  /** Until when it has the turn, unless its piece gets through sooner. */
  get holdsUntil(): number {
    const { limit, pieceTime } = this.crowding;
    const sparing = this.#flying > 0 && (limit < 2 * SMALLEST_PIECE || this.#flying <= SMALLEST_PIECE);
    return sparing ? this.#movedAt + 3 * pieceTime : -Infinity;
  }

  wake(): void {
    if (this.busy) this.#timer.by(this.context.timers.now());
  }

  send(piece: Piece, options: HopOptions): Promise<void> {
    const now = this.context.timers.now();
    if (!this.busy) this.#movedAt = now;
    if (this.#flying === 0) this.#wary ||= this.#wantsReading(piece, now);
    return new Promise((settle) => {
      this.#backlog.add(piece, options, settle);
      this.#pump();
    });
  }

  /** The member has answered a probe. */
  measured(roundTrip: number): void {
    const { timers } = this.context;
    const { crowding, neighbours } = this;
    const now = timers.now();
    // Probes that stood in one queue tell of it once, and those of an idle hop tell of nothing that we could hold back.
    if (!this.busy || now - roundTrip < this.#reading.at - crowding.base / 2) return;
    const clear = crowding.read(roundTrip, this.#flying, now, this.#flying > 0 && !neighbours.starved);
    if (this.#waits) neighbours.looked(clear);
    this.#reading = { at: now, posted: this.#posted };
    this.#credit = { bytes: clear ? crowding.limit : 0, until: now + crowding.pieceTime };
    this.#probeAllowedAt = now;
    [this.#unanswered, this.#wary] = [0, false];
    this.#pump();
    neighbours.wake();
  }

  /** A relay looks first if its parent had to wait, or if it may be one of many that start on a slow channel. */
  #wantsReading({ origin, index, route, data, crowded }: Piece, now: number): boolean {
    const { roster, tempo, id } = this.context;
    const { base, pieceTime, longestWait } = this.crowding;
    const age = now - this.#reading.at;
    if (crowded || this.neighbours.crowded) return age > pieceTime;
    const rivals = roster.size / 2 / (route.length + 1);
    const slow = tempo.bytesTime(data.length) > 3 * base;
    return origin !== id && index === 0 && slow && rivals * data.length > STAMPEDE && age > longestWait;
  }

  #pump(): void {
    const now = this.context.timers.now();
    for (let next; (next = this.#backlog.take((waiting) => this.#mayGo(waiting, now)));) this.#post(next, now);
    if (this.#backlog.empty) this.#wary = false;
    if (now >= this.#probeAt) this.#probe(now);
    this.#timer.set(Math.min(this.#probeAt, this.#waits ? this.#forcedAt : Infinity));
  }

  #mayGo({ piece, options, channelKey }: Waiting, now: number): boolean {
    const { crowded, window } = this.crowding;
    const inLane = this.#lanes.get(channelKey) ?? 0;
    // On a radio the socket itself gives its peers turns.
    if (this.context.tempo.isRadio) return true;
    if (options.priority === 'urgent' && pieceCount(piece.size) === 1) return true;
    if (inLane > piece.data.length && inLane + piece.data.length > window) return false;
    if (!crowded && !this.#wary) return true;
    if (this.#flying === 0 && now >= this.#forcedAt) return true;
    return now <= this.#credit.until && this.#credit.bytes >= Math.min(piece.data.length, SMALLEST_PIECE);
  }

  /** A member that has not been warned drops what it has once the deadline has passed. */
  get #forcedAt(): number {
    const { deadline } = this.context;
    return this.#movedAt + Math.min(this.crowding.longestWait, this.#warned ? Infinity : deadline / 2);
  }

  get #probeAt(): number {
    const { crowded, limit, base, pieceTime } = this.crowding;
    if (!this.busy || this.context.tempo.isRadio) return Infinity;
    if (crowded || this.#wary) {
      if (this.#waits) return this.seeksGap ? this.neighbours.turnAt(this) : this.#probeAllowedAt;
      const hasRoom = limit >= 2 * SMALLEST_PIECE && this.#flying <= limit;
      return hasRoom && !this.#backlog.empty ? this.#probeAllowedAt : Infinity;
    }
    // An open way is looked at now and then, and when a piece is late even for a link that two hops share.
    const due = this.#posted - this.#reading.posted >= LOOK_AFTER * (pieceTime > 2 * base ? 2 : 1);
    const lateAt = Math.max(this.#movedAt, this.#reading.at) + 3 * pieceTime;
    return Math.max(this.#probeAllowedAt, due ? -Infinity : lateAt);
  }

  #probe(now: number): void {
    const { transmitter, tempo } = this.context;
    const { base, pieceTime, longestWait } = this.crowding;
    const wait = (this.#wary ? 2 * base : 2 * pieceTime) * 2 ** this.#unanswered++;
    this.#probeAllowedAt = now + tempo.jitter(Math.min(wait + 20, longestWait));
    transmitter.probe(this.peer);
    if (this.#flying > 0) this.peer.loadedStamps = [stampOf(now), ...this.peer.loadedStamps].slice(0, STAMPS_KEPT);
    if (!this.#waits) return;
    this.lookedAt = now;
    this.neighbours.looking(now + 2 * pieceTime);
  }

  #post({ piece, options, channelKey, expiresAt, settle }: Waiting, now: number): void {
    const { transmitter, timers } = this.context;
    const { assured, redundancy, data } = piece;
    const lifetime = expiresAt === Infinity ? undefined : Math.max(1, expiresAt - timers.lifetime.now());
    const delivery = assured ? 'assured' : 'best-effort';
    let taken = 0;
    const onProgress = ({ bytes }: { bytes: number }): void => {
      this.neighbours.throughput.confirm(bytes - taken, timers.now());
      taken = bytes;
      options.onProgress();
    };
    const confirmedBefore = this.#confirmed;
    const alone = this.#flying === 0;
    if (alone) this.#movedAt = now;
    this.#posted += data.length;
    this.#credit.bytes -= data.length;
    this.#charge(channelKey, data.length);
    this.#warned = piece.crowded || this.crowding.shared;
    const sent = transmitter.post(
      this.peer,
      { ...piece, lifetime, crowded: this.#warned },
      { ...options, onProgress, delivery, redundancy, expiresAfter: lifetime, latest: latestKeyOf(piece) },
    );
    const settled = (): void => {
      this.#charge(channelKey, -data.length);
      this.#movedAt = timers.now();
      // After those who wait for the piece, who may give up the ones behind it.
      this.neighbours.wake();
    };
    settle(sent);
    sent.then(() => {
      this.#confirmed += data.length;
      // A best-effort piece has only left, which shows no rate above the one that we expect.
      const time = Math.max(timers.now() - now, assured ? 0 : this.crowding.pieceTime);
      this.crowding.carried(this.#confirmed - confirmedBefore, { size: data.length, time, alone });
      settled();
    }, settled);
  }

  #charge(lane: number, bytes: number): void {
    const inLane = (this.#lanes.get(lane) ?? 0) + bytes;
    this.#flying += bytes;
    this.neighbours.throughput.charge(bytes, this.context.timers.now());
    if (inLane > 0) this.#lanes.set(lane, inLane);
    else this.#lanes.delete(lane);
  }
}

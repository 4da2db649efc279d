import { RangeSet } from '../../message/range-set.js';
import { Assembly } from '../../message/receiver/assembly.js';
import { CodedAssembly } from '../../message/receiver/coded-assembly.js';
import type { GroupContext } from '../context.js';
import { MAX_PARTIAL_BYTES, MESSAGE_COST } from '../limits.js';
import type { Peer } from '../membership/peer.js';
import type { Timer } from '../timers.js';
import type { CodedSymbol } from '../wire/packet.js';
import { pieceSize, type Piece } from '../wire/parcel.js';

const MAX_PARTIALS = 16_384;
/** After this long an incomplete message is the first to make room, and a best-effort one is given up. */
const STALE = 60_000;

interface Name {
  assured: boolean;
  sequence: number;
}

/** What has come of one message. Symbols and pieces are kept apart, and either may complete it. */
export interface PartialMessage {
  readonly origin: Peer;
  readonly assured: boolean;
  coded?: CodedAssembly | undefined;
  pieces?: { size: number; assembly: Assembly; indexes: RangeSet } | undefined;
  /** The newest route by which a piece has come. */
  attempt: number;
  touchedAt: number;
  cost: number;
}

/** The incomplete messages of all members, within one budget. None has been confirmed, so any may be dropped. */
export class Partials {
  heldBytes = 0;

  readonly #partials = new Map<string, PartialMessage>();
  readonly #timer: Timer;

  constructor(private readonly context: GroupContext) {
    this.#timer = context.timers.create((now) => this.#expire(now));
  }

  get(origin: Peer, name: Name): PartialMessage | undefined {
    return this.#partials.get(keyOf(origin, name));
  }

  /** Returns the sealed message once it is whole. What contradicts the rest starts the message afresh. */
  addSymbol(origin: Peer, symbol: CodedSymbol): Buffer | undefined {
    const { size, position, data } = symbol;
    return this.#update(origin, symbol, (partial) => {
      partial.coded ??= new CodedAssembly(size, data.length);
      if (!partial.coded.add(size, position, data)) partial.coded = undefined;
      return partial.coded?.result;
    });
  }

  addPiece(origin: Peer, piece: Piece): Buffer | undefined {
    const { size, index, data } = piece;
    return this.#update(origin, piece, (partial) => {
      if (partial.pieces?.size !== size) partial.pieces = { size, assembly: new Assembly(), indexes: new RangeSet() };
      const { assembly, indexes } = partial.pieces;
      partial.attempt = Math.max(partial.attempt, piece.attempt);
      assembly.setSize(size);
      if (indexes.add(index) > 0) assembly.add(index * pieceSize(size), data);
      return assembly.result;
    });
  }

  clear(): void {
    for (const key of this.#partials.keys()) this.#delete(key);
  }

  #update(origin: Peer, name: Name, add: (partial: PartialMessage) => Buffer | undefined): Buffer | undefined {
    const now = this.context.timers.now();
    const key = keyOf(origin, name);
    const partial = this.#partials.get(key) ?? { origin, assured: name.assured, attempt: 0, touchedAt: now, cost: 0 };
    const whole = add(partial);
    if (whole) {
      this.#delete(key);
      return whole;
    }
    const cost = MESSAGE_COST + (partial.coded?.heldBytes ?? 0) + (partial.pieces?.assembly.heldBytes ?? 0);
    this.heldBytes += cost - partial.cost;
    partial.cost = cost;
    partial.touchedAt = now;
    this.#partials.set(key, partial);
    this.#timer.by(now + STALE);
    if (this.#overfull(1)) this.#makeRoom(now);
    return undefined;
  }

  #overfull(share: number): boolean {
    const budget = share * MAX_PARTIAL_BYTES + this.context.maxMessageSize;
    return this.heldBytes > budget || this.#partials.size > share * MAX_PARTIALS;
  }

  /** The stale go first, then the newest of whoever has most, so that an old message always gets to finish. */
  #makeRoom(now: number): void {
    const usage = new Map<Peer, number>();
    for (const { origin, cost } of this.#partials.values()) usage.set(origin, (usage.get(origin) ?? 0) + cost);
    const rank = ({ origin, touchedAt }: PartialMessage): number =>
      now - touchedAt > STALE ? 2 ** 50 : usage.get(origin)!;
    const [oldest, ...others] = this.#partials;
    const victims = others.reverse().sort(([, a], [, b]) => rank(b) - rank(a));
    if (now - oldest![1].touchedAt > STALE) victims.unshift(oldest!);
    for (const [key] of [...victims, oldest!]) if (this.#overfull(0.9)) this.#delete(key);
  }

  #expire(now: number): void {
    for (const [key, { assured, touchedAt, origin }] of this.#partials) {
      const lifetime = assured && origin.state !== 'left' ? Math.max(STALE, this.context.deadline) : STALE;
      if (now - touchedAt >= lifetime) this.#delete(key);
    }
    if (this.#partials.size > 0) this.#timer.set(now + STALE / 2);
  }

  #delete(key: string): void {
    this.heldBytes -= this.#partials.get(key)?.cost ?? 0;
    this.#partials.delete(key);
  }
}

function keyOf({ id }: Peer, { assured, sequence }: Name): string {
  return `${id} ${assured} ${sequence}`;
}

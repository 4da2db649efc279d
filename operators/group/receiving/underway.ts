import type { Alarm } from '../../core/clock.js';
import type { Assembly } from '../../message/receiver/assembly.js';
import type { CodedAssembly } from '../../message/receiver/coded-assembly.js';
import { Partials } from '../../message/receiver/partials.js';
import { MESSAGE_COST } from '../../message/sender/taken.js';
import type { GroupContext } from '../context.js';
import { MAX_PARTIAL_BYTES } from '../limits.js';
import type { Peer } from '../membership/peer.js';
import type { CodedSymbol } from '../wire/packet.js';
import { pieceSize, type Piece } from '../wire/parcel.js';

const MAX_MESSAGES = 16_384;
/** After this long an incomplete message is the first to make room, and a best-effort one is given up. */
const STALE = 60_000;
/** How many deadlines a message is kept for if its pieces wait their turn on a channel that all share. */
const SHARED_DEADLINES = 10;

interface Incomplete {
  readonly origin: Peer;
  readonly assured: boolean;
  /** The newest route by which a piece has come. */
  attempt: number;
  touchedAt: number;
  crowded: boolean;
}

/**
 * Which messages of which members are on their way here, within one budget. Each may come by two ways at once, and
 * either may complete it. None has been confirmed, so any may be dropped.
 */
export class Underway {
  readonly #messages = new Map<string, Incomplete>();
  readonly #symbols = new Partials<string, CodedAssembly>();
  readonly #pieces = new Partials<string, Assembly>();
  readonly #timer: Alarm;

  constructor(private readonly context: GroupContext) {
    this.#timer = context.timers.create((now) => this.#expire(now));
  }

  get heldBytes(): number {
    return MESSAGE_COST * this.#messages.size + this.#symbols.heldBytes + this.#pieces.heldBytes;
  }

  /** An assured message. */
  get(origin: Peer, sequence: number): Incomplete | undefined {
    return this.#messages.get(keyOf(origin, sequence));
  }

  /** Each of its blocks with the symbols that it lacks. A lone 0 stands for all of them. */
  symbolsLacking(origin: Peer, sequence: number): Iterable<[block: number, symbols: number]> {
    return this.#symbols.get(keyOf(origin, sequence))?.lacking() ?? [[0, 0]];
  }

  firstPieceLacking(origin: Peer, sequence: number): number {
    const pieces = this.#pieces.get(keyOf(origin, sequence));
    return pieces ? pieces.unbroken / pieceSize(pieces.size!) : 0;
  }

  /** Returns the sealed message once it is whole. What contradicts the rest starts that way afresh. */
  add(origin: Peer, part: CodedSymbol | Piece): Buffer | undefined {
    const now = this.context.timers.now();
    const key = keyOf(origin, part.sequence, part.assured);
    const whole = part.type === 'symbol' ? this.#symbols.add(key, part) : this.#addPiece(key, part);
    if (typeof whole === 'object') {
      this.#delete(key);
      return whole;
    }
    const attempt = Math.max(this.#messages.get(key)?.attempt ?? 0, part.type === 'piece' ? part.attempt : 0);
    const crowded = this.#messages.get(key)?.crowded || (part.type === 'piece' && part.crowded === true);
    this.#messages.set(key, { origin, assured: part.assured, attempt, touchedAt: now, crowded });
    this.#timer.by(now + STALE);
    if (this.#overfull(1)) this.#makeRoom(now);
    return undefined;
  }

  clear(): void {
    for (const key of this.#messages.keys()) this.#delete(key);
  }

  #addPiece(key: string, { index, size, data }: Piece): Buffer | 'unreadable' | undefined {
    if (this.#pieces.get(key)?.size !== size) this.#pieces.drop(key);
    return this.#pieces.add(key, { type: 'fragment', position: index * pieceSize(size), size, data });
  }

  #overfull(share: number): boolean {
    const budget = share * MAX_PARTIAL_BYTES + this.context.maxMessageSize;
    return this.heldBytes > budget || this.#messages.size > share * MAX_MESSAGES;
  }

  /** The stale go first, then the newest of whoever has most, so that an old message always gets to finish. */
  #makeRoom(now: number): void {
    const usage = new Map<Peer, number>();
    for (const [key, { origin }] of this.#messages) {
      const cost = MESSAGE_COST + (this.#symbols.get(key)?.heldBytes ?? 0) + (this.#pieces.get(key)?.heldBytes ?? 0);
      usage.set(origin, (usage.get(origin) ?? 0) + cost);
    }
    const rank = ({ origin, touchedAt }: Incomplete): number =>
      now - touchedAt > STALE ? 2 ** 50 : usage.get(origin)!;
    const [oldest, ...others] = this.#messages;
    const victims = others.reverse().sort(([, a], [, b]) => rank(b) - rank(a));
    if (now - oldest![1].touchedAt > STALE) victims.unshift(oldest!);
    for (const [key] of [...victims, oldest!]) if (this.#overfull(0.9)) this.#delete(key);
  }

  #expire(now: number): void {
    for (const [key, { assured, touchedAt, origin, crowded }] of this.#messages) {
      const { deadline, tempo } = this.context;
      const deadlines = origin.state === 'present' && (crowded || tempo.isRadio) ? SHARED_DEADLINES : 1;
      const lifetime = assured && origin.state !== 'left' ? Math.max(STALE, deadlines * deadline) : STALE;
      if (now - touchedAt >= lifetime) this.#delete(key);
    }
    if (this.#messages.size > 0) this.#timer.set(now + STALE / 2);
  }

  #delete(key: string): void {
    this.#messages.delete(key);
    this.#symbols.drop(key);
    this.#pieces.drop(key);
  }
}

function keyOf({ id }: Peer, sequence: number, assured = true): string {
  return `${id} ${assured} ${sequence}`;
}

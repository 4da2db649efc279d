import { createHash } from 'node:crypto';
import { sameAddress, type Address } from '../../core/datagram.js';
import type { GroupContext } from '../context.js';
import type { Hops } from '../hops/hops.js';
import type { Peer } from '../membership/peer.js';
import { pieceCount, pieceSize, type Piece } from '../wire/parcel.js';
import type { Outgoing } from './outgoing.js';
import type { Branch } from './tree.js';

/** Bytes handed to the socket ahead of what the head has taken. */
const WINDOW = 4 * 2 ** 20;

/** A piece expires so many milliseconds before its message, whose error can then name what kept the piece back. */
const HEAD_START = 2;

interface FeedPlan extends Branch<Peer> {
  attempt: number;
  firstPiece: number;
}

/** Sends a message of ours, piece by piece, to the head of one branch. */
export class Feed {
  readonly startedAt: number;
  readonly #end: number;
  /** The pieces that the socket has, and the address that they are for. */
  readonly #posted = new Set<number>();
  #address: Address;
  #stop = new AbortController();
  #next: number;

  /** @param ended Called once, unless the feed is stopped. */
  constructor(
    private readonly context: GroupContext,
    private readonly hops: Hops,
    private readonly message: Outgoing,
    readonly plan: FeedPlan,
    private readonly ended: (error?: unknown) => void,
  ) {
    this.startedAt = context.timers.now();
    this.#address = plan.head.address;
    this.#end = pieceCount(message.sealed.length);
    this.#next = Math.min(plan.firstPiece, this.#end - 1);
    this.#fill();
  }

  stop(): void {
    this.#stop.abort();
  }

  /** If the head has moved, sends what it has not taken to its new address. */
  follow(): void {
    const { address } = this.plan.head;
    if (sameAddress(address, this.#address) || !this.message.assured) return;
    this.stop();
    [this.#address, this.#stop] = [address, new AbortController()];
    for (const index of this.#posted) this.#post(index);
  }

  #fill(): void {
    while (this.#next < this.#end && this.#posted.size * pieceSize(this.message.sealed.length) < WINDOW) {
      this.#posted.add(this.#next);
      this.#post(this.#next++);
    }
  }

  #post(index: number): void {
    const { timers } = this.context;
    const { priority, channel } = this.message.options;
    const { head } = this.plan;
    const { signal } = this.#stop;
    const onProgress = (): void => {
      head.progressAt = timers.now();
      // A radio serves its peers in turn, so this one's turn is the others' wait.
      if (this.context.tempo.isRadio) this.message.crowdedAt = head.progressAt;
    };
    this.hops.send(head, this.#piece(index), { priority, channel, signal, onProgress }).then(
      () => {
        if (signal.aborted) return;
        onProgress();
        this.#posted.delete(index);
        const taken = this.#next - this.#posted.size;
        this.message.progressed(taken / this.#end);
        if (taken === this.#end) this.ended();
        else this.#fill();
      },
      (error: unknown) => {
        if (signal.aborted) return;
        this.stop();
        this.ended(error);
      },
    );
  }

  #piece(index: number): Piece {
    const { sealed, assured, sequence, expiresAt, options } = this.message;
    const { attempt, rest } = this.plan;
    const size = pieceSize(sealed.length);
    return {
      type: 'piece',
      origin: this.context.id,
      assured,
      sequence,
      size: sealed.length,
      index,
      attempt,
      lifetime:
        expiresAt === Infinity ? undefined : Math.max(1, expiresAt - this.context.timers.lifetime.now() - HEAD_START),
      redundancy: options.redundancy,
      latest: options.latest === undefined || this.message.superseded ? undefined : hashOf(options.latest),
      route: rest.map(({ id }) => id),
      data: sealed.subarray(index * size, (index + 1) * size),
    };
  }
}

function hashOf(key: string | number): number {
  return createHash('sha256')
    .update(`${typeof key} ${key}`)
    .digest()
    .readUInt32BE(0);
}

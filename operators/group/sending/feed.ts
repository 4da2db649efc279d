import { createHash } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import type { GroupContext } from '../context.js';
import type { Peer } from '../membership/peer.js';
import { pieceCount, pieceSize, type Piece } from '../wire/parcel.js';
import type { Outgoing } from './outgoing.js';
import { hopOptions, type Branch } from './tree.js';

/** Bytes handed to the socket ahead of what the head has taken. */
const WINDOW = 4 * 2 ** 20;

export interface FeedPlan extends Branch<Peer> {
  attempt: number;
  firstPiece: number;
}

/** Sends a message of ours, piece by piece, to the head of one branch. */
export class Feed {
  readonly startedAt: number;
  readonly #stop = new AbortController();
  readonly #end: number;
  #next: number;
  #taken: number;

  /** @param ended Called once, unless the feed is stopped. */
  constructor(
    private readonly context: GroupContext,
    private readonly message: Outgoing,
    readonly plan: FeedPlan,
    private readonly ended: (error?: unknown) => void,
  ) {
    setMaxListeners(0, this.#stop.signal);
    this.startedAt = context.timers.now();
    this.#end = pieceCount(message.sealed.length);
    this.#next = this.#taken = Math.min(plan.firstPiece, this.#end - 1);
    this.#fill();
  }

  stop(): void {
    this.#stop.abort();
  }

  #fill(): void {
    const { transmitter, timers } = this.context;
    const { head } = this.plan;
    const { signal } = this.#stop;
    const onProgress = (): void => void (head.progressAt = timers.now());
    while (this.#next < this.#end && (this.#next - this.#taken) * pieceSize(this.message.sealed.length) < WINDOW) {
      const piece = this.#piece(this.#next++);
      transmitter.post(head, piece, { ...hopOptions(piece, this.message.options), signal, onProgress }).then(
        () => {
          if (signal.aborted) return;
          onProgress();
          this.message.report(++this.#taken / this.#end);
          if (this.#taken === this.#end) this.ended();
          else this.#fill();
        },
        (error: unknown) => {
          if (signal.aborted) return;
          this.stop();
          this.ended(error);
        },
      );
    }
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
      lifetime: expiresAt === Infinity ? undefined : Math.max(1, expiresAt - this.context.timers.lifetime.now()),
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

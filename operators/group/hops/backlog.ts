import type { SchedulerLike, Subscription } from 'rxjs';
import { listenForAbort } from '../../core/abort.js';
import type { Failure } from '../../message/errors.js';
import { PRIORITIES, type Priority } from '../../message/message.js';
import { ChannelQueue } from '../../message/sender/channel-queue.js';
import { aborted } from '../../message/sender/failures.js';
import { expired, replaced } from '../failures.js';
import type { Piece } from '../wire/parcel.js';
import { laneOf } from '../wire/seal.js';

export interface HopOptions {
  priority: Priority;
  channel: number;
  signal: AbortSignal;
  onProgress: () => void;
}

/** A piece that the socket has not been given yet. */
export interface Waiting {
  previous: Waiting | undefined;
  next: Waiting | undefined;
  queued: boolean;
  /** Its lane. */
  readonly channelKey: number;
  readonly piece: Piece;
  readonly options: HopOptions;
  readonly expiresAt: number;
  readonly settle: (outcome: Promise<void>) => void;
  stopWatching(): void;
}

/** Pieces go in order, so while the first can be replaced none has gone. */
export function latestKeyOf({ latest, index, origin }: Piece): string | undefined {
  return latest === undefined || index > 0 ? undefined : `${origin} ${latest}`;
}

/** The pieces that wait for one member. As in the socket, they take turns by lane, expire and replace each other. */
export class Backlog {
  readonly #queues = PRIORITIES.map(() => new ChannelQueue<Waiting>());
  readonly #latest = new Map<string, Waiting>();

  /** @param lifetime The clock that counts time asleep. */
  constructor(private readonly lifetime: SchedulerLike) {}

  get empty(): boolean {
    return this.#queues.every(({ front }) => !front);
  }

  add(piece: Piece, options: HopOptions, settle: Waiting['settle']): void {
    const { signal } = options;
    const stopListening = listenForAbort(signal, () => this.#fail(waiting, aborted(signal.reason)));
    const expiry: Subscription | undefined =
      piece.lifetime === undefined
        ? undefined
        : this.lifetime.schedule(() => this.#fail(waiting, expired), piece.lifetime);
    const waiting: Waiting = {
      ...{ previous: undefined, next: undefined, queued: false, channelKey: laneOf(options), piece, options, settle },
      expiresAt: this.lifetime.now() + (piece.lifetime ?? Infinity),
      stopWatching: () => (stopListening(), expiry?.unsubscribe()),
    };
    const key = latestKeyOf(piece);
    const older = key === undefined ? undefined : this.#latest.get(key);
    // It inherits the place, or a key that changes often might never reach the front.
    this.#queueOf(waiting).add(waiting, older?.channelKey === waiting.channelKey ? older : undefined);
    if (older) this.#fail(older, replaced);
    if (key !== undefined) this.#latest.set(key, waiting);
  }

  /** Takes out the foremost piece that is first in its lane and may go. */
  take(mayGo: (waiting: Waiting) => boolean): Waiting | undefined {
    for (const queue of this.#queues) {
      for (let lane = queue.front; lane; lane = lane.next) {
        const waiting = lane.messages.first!;
        if (!mayGo(waiting)) continue;
        queue.endTurn(waiting);
        this.#remove(waiting);
        return waiting;
      }
    }
    return undefined;
  }

  #fail(waiting: Waiting, failure: Failure): void {
    this.#remove(waiting);
    waiting.settle(Promise.reject(failure(false)));
  }

  #remove(waiting: Waiting): void {
    const key = latestKeyOf(waiting.piece);
    if (key !== undefined) this.#latest.delete(key);
    this.#queueOf(waiting).remove(waiting);
    waiting.stopWatching();
  }

  #queueOf({ options }: Waiting): ChannelQueue<Waiting> {
    return this.#queues[PRIORITIES.indexOf(options.priority)]!;
  }
}

import { BoundedSet } from '../core/bounded.js';
import { sameAddress, type Address } from '../core/datagram.js';
import { MESSAGE_COST } from '../message/sender/taken.js';
import type { GroupContext } from './context.js';
import type { HopOptions } from './hops/backlog.js';
import type { Hops } from './hops/hops.js';
import { MAX_RELAYED_BYTES, MAX_RELAYED_BYTES_PER_MEMBER } from './limits.js';
import type { Peer } from './membership/peer.js';
import { branchesOf } from './sending/tree.js';
import type { BodyOf } from './wire/packet.js';
import type { Piece } from './wire/parcel.js';

const MAX_STOPPED = 1024;

/** The pieces of one message that are queued for one member. */
interface Batch {
  peer: Peer;
  origin: number;
  assured: boolean;
  sequence: number;
  address: Address;
  pieces: number;
  stop: AbortController;
}

/** Passes each piece on as it comes. What it has no room for it drops, and the origin finds another way. */
export class Relay {
  queuedBytes = 0;
  /** Changes whenever a piece gets further. */
  progress = 0;

  readonly #batches = new Map<string, Batch>();
  readonly #queued = new WeakMap<Peer, number>();
  /** When each origin was last told that its pieces wait. */
  readonly #toldAt = new WeakMap<Peer, number>();
  readonly #stopped = new BoundedSet<string>(MAX_STOPPED);

  /** @param track Is given each send, to wait for when the member leaves. */
  constructor(
    private readonly context: GroupContext,
    private readonly hops: Hops,
    private readonly track: (work: Promise<unknown>) => void,
  ) {
    context.roster.changes$.subscribe((peer) => {
      for (const [key, batch] of this.#batches) {
        if (batch.peer !== peer) continue;
        if (peer.state !== 'present' || !sameAddress(batch.address, peer.address)) this.#abort(key);
      }
    });
  }

  forward(piece: Piece, options: Pick<HopOptions, 'priority' | 'channel'>): void {
    const { roster, counters } = this.context;
    const reachable = piece.route.flatMap((id) => roster.get(id) ?? []).filter((peer) => peer.proven);
    const cost = piece.data.length + MESSAGE_COST;
    for (const { head: peer, rest } of branchesOf(reachable)) {
      const key = keyOf(peer, piece, piece.assured);
      const full =
        (this.#queued.get(peer) ?? 0) >= MAX_RELAYED_BYTES_PER_MEMBER || this.queuedBytes >= MAX_RELAYED_BYTES;
      if (full || this.#stopped.has(key)) continue;

      const { origin, assured, sequence } = piece;
      const batch = this.#batches.get(key) ?? {
        peer,
        origin,
        assured,
        sequence,
        address: peer.address,
        pieces: 0,
        stop: new AbortController(),
      };
      const { signal } = batch.stop;
      this.#batches.set(key, batch);
      batch.pieces++;
      this.#charge(peer, cost);
      counters.piecesRelayed++;
      const settled = (): void => {
        this.#charge(peer, -cost);
        if (--batch.pieces === 0 && this.#batches.get(key) === batch) this.#batches.delete(key);
      };
      const onward = { ...piece, route: rest.map(({ id }) => id) };
      const hop = { ...options, signal, onProgress: () => void this.progress++ };
      this.track(this.hops.send(peer, onward, hop).then(settled, settled));
    }
  }

  /** The way to a member crosses a crowded channel. Origins are told, or they would add new routes to the crowd. */
  explainWait(peer: Peer): void {
    const { roster, timers, transmitter } = this.context;
    for (const batch of [...this.#batches.values()].sort((a, b) => a.sequence - b.sequence)) {
      const origin = batch.peer === peer && batch.assured && roster.get(batch.origin);
      if (!origin || timers.now() < (this.#toldAt.get(origin) ?? -Infinity) + this.hops.round / 2) continue;
      this.#toldAt.set(origin, timers.now());
      transmitter.tell(origin, { type: 'waiting', digest: roster.digest, sequence: batch.sequence });
    }
  }

  /** The member is now served by a newer route. */
  stop(peer: Peer, request: BodyOf<'stop'>): void {
    const key = keyOf(peer, request, true);
    this.#abort(key);
    this.#stopped.add(key);
  }

  abandon(): void {
    for (const key of this.#batches.keys()) this.#abort(key);
  }

  #abort(key: string): void {
    this.#batches.get(key)?.stop.abort();
    this.#batches.delete(key);
  }

  #charge(peer: Peer, bytes: number): void {
    this.queuedBytes += bytes;
    this.#queued.set(peer, (this.#queued.get(peer) ?? 0) + bytes);
  }
}

function keyOf(peer: Peer, { origin, sequence, attempt }: Omit<BodyOf<'stop'>, 'type'>, assured: boolean): string {
  return `${peer.id} ${origin} ${assured} ${sequence} ${attempt}`;
}

import { sameAddress, type Address } from '../../core/datagram.js';
import type { DeliveryError, Failure } from '../../message/errors.js';
import { TakenMessage, type Offer } from '../../message/sender/taken.js';
import type { Member, Peer } from '../membership/peer.js';
import { laneOf } from '../wire/seal.js';

export interface FailedMember extends Member {
  /** Why. Its `maybeDelivered` says whether the member may have the message all the same. */
  readonly error: DeliveryError;
}

/** Each member that the group had when a message was sent is in one list. A best-effort message has neither. */
export interface GroupSendResult {
  delivered: Member[];
  failed: FailedMember[];
}

interface OutgoingHooks {
  /** Called when the message starts to go, since only then is it known which message it follows. */
  seal(): Buffer;
  /** Called once. The failure is what ended it early, or kept a best-effort message from going. */
  finished(failure: Failure | undefined): void;
}

/** One message of ours, from `send` until its fate is known for every member. */
export class Outgoing extends TakenMessage {
  /** Its lane. */
  readonly channelKey: number;
  readonly result: GroupSendResult = { delivered: [], failed: [] };
  /** Members that have yet to confirm it. */
  readonly pending = new Set<Peer>();
  /** Whether any of it may have left. */
  begun = false;
  /** When it had all left once, by some way. */
  goneAt = Infinity;
  /** When sending it to a member first failed. */
  thwartedAt = Infinity;
  /** When repair that it could reasonably need last went. */
  repairedAt = -Infinity;
  /** When it last had to wait for a crowded channel, on which a member's turn may be long in coming. */
  crowdedAt = -Infinity;
  /** The OS's last refusal of one of its packets. */
  refusal: Error | undefined;
  /** A newer message has its `latest` key, so it is not worth a new route. */
  superseded = false;
  /** Ended early, so whatever of it is still queued must not go. */
  cancelled = false;
  finished = false;
  /** Settled when it is first sealed, and given up if a member lacks the dictionary. */
  usesDictionary: boolean | undefined;

  #sealed: Buffer | undefined;
  /** What must still happen before it is finished, besides confirmations. The first is its launch. */
  #holds = 1;
  #lastFailure: Failure | undefined;

  constructor(
    offer: Offer,
    readonly sequence: number,
    /** By the clock that counts time asleep. */
    readonly expiresAt: number,
    private readonly hooks: OutgoingHooks,
  ) {
    super(offer);
    this.channelKey = laneOf(offer.options);
  }

  get sealed(): Buffer {
    this.#sealed ??= this.hooks.seal();
    if (!this.usesDictionary) this.body = undefined;
    return this.#sealed;
  }

  /** From now on it has other bytes, of another size, under the same number. */
  forgoDictionary(): void {
    this.usesDictionary = false;
    this.#sealed = undefined;
  }

  isFor(address: Address): boolean {
    const { delivered, failed } = this.result;
    return [...this.pending, ...delivered, ...failed].some((member) => sameAddress(member.address, address));
  }

  hold(): void {
    this.#holds++;
  }

  /** @param failure Why this way did not carry it. */
  release(failure?: Failure): void {
    this.#holds--;
    this.#lastFailure = failure ?? this.#lastFailure;
    this.#finishIfDone();
  }

  confirm(peer: Peer): void {
    if (!this.pending.delete(peer)) return;
    this.result.delivered.push(peer.member);
    this.#finishIfDone();
  }

  /** While the message is still to go to others, even a member that is given up may hear it. */
  fail(peer: Peer, failure: Failure, maybeDelivered = this.begun || !this.cancelled): void {
    if (!this.pending.delete(peer)) return;
    this.result.failed.push({ ...peer.member, error: failure(maybeDelivered, this.refusal) });
    this.#finishIfDone();
  }

  cancel(failure: Failure): void {
    if (this.finished) return;
    this.cancelled = this.finished = true;
    for (const peer of this.pending) this.fail(peer, failure);
    this.hooks.finished(failure);
  }

  /** That share of it has left. The user hears apart from the protocol's own work, which a send must not disturb. */
  progressed(share: number): void {
    if (!this.finished) this.report(share, queueMicrotask);
  }

  #finishIfDone(): void {
    if (this.finished || this.#holds > 0 || this.pending.size > 0) return;
    const went = this.goneAt < Infinity || this.result.delivered.length > 0;
    if (went) this.progressed(1);
    this.finished = true;
    this.hooks.finished(went ? undefined : this.#lastFailure);
  }
}

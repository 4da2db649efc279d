import type { Address } from '../../core/datagram.js';
import type { Delivery, Priority } from '../message.js';
import { dictionaryIdIn } from '../wire/envelope.js';
import type { Chunk } from '../wire/packet.js';
import { Arrivals } from './arrivals.js';
import { AssuredIntake } from './assured-intake.js';
import { BestEffortIntake, type DiscardReason } from './best-effort-intake.js';
import type { Admission, Unpacked } from './intake.js';

export interface FlowOwner extends Admission {
  deliver(message: Unpacked, priority: Priority, delivery: Delivery): void;
  discarded(address: Address, reason: DiscardReason): void;
  onDictionaryMismatch(address: Address): void;
}

/** All that a receiver knows of one session of one sender. */
export class Flow {
  readonly arrivals = new Arrivals();
  readonly assured: AssuredIntake;
  readonly bestEffort: BestEffortIntake;
  /** The sender has used the token, so it is really at this address. */
  confirmed = false;
  /** Assured data has come, so the session must be remembered when the flow is forgotten. */
  hadAssured = false;
  heardAt: number;
  /** Of its latest assured data. An answer that no packet has asked for takes its TOS. */
  priority: Priority = 'normal';
  /** Bytes that may still be sent in answer. */
  credit = 0;
  /** Whether we have the dictionary that the sender uses, once it has named one. */
  hasDictionary: boolean | undefined;

  constructor(
    /** It changes only through the flow table. */
    public address: Address,
    readonly session: number,
    readonly token: number,
    readonly createdAt: number,
    /** What the session had delivered is forgotten or under another address, so only its best-effort data can be taken. */
    readonly retired: boolean,
    private readonly owner: FlowOwner,
  ) {
    this.heardAt = createdAt;
    this.assured = new AssuredIntake(owner, (message, priority) => owner.deliver(message, priority, 'assured'));
    this.bestEffort = new BestEffortIntake(
      owner,
      (message, priority) => owner.deliver(message, priority, 'best-effort'),
      (reason) => owner.discarded(this.address, reason),
    );
  }

  get heldBytes(): number {
    return this.assured.heldBytes + this.bestEffort.heldBytes;
  }

  /** Takes note of the dictionary that a chunk names, and returns whether it is one that we lack. */
  lacksDictionaryFor(chunk: Chunk): boolean {
    const id = dictionaryIdIn(chunk);
    if (id === undefined) return false;
    const had = this.hasDictionary;
    this.hasDictionary = this.owner.dictionaries.some((dictionary) => dictionary.id === id);
    if (!this.hasDictionary && had === undefined) this.owner.onDictionaryMismatch(this.address);
    return !this.hasDictionary;
  }
}

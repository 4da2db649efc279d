import type { Address } from '../../core/datagram.js';
import type { Delivery, Priority } from '../message.js';
import { Arrivals } from './arrivals.js';
import { AssuredIntake } from './assured-intake.js';
import { BestEffortIntake, type DiscardReason } from './best-effort-intake.js';
import type { Admission, Unpacked } from './intake.js';

export interface FlowOwner extends Admission {
  deliver(message: Unpacked, priority: Priority, delivery: Delivery): void;
  discarded(address: Address, reason: DiscardReason): void;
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

  constructor(
    /** It changes only through the flow table. */
    public address: Address,
    readonly session: number,
    readonly token: number,
    readonly createdAt: number,
    /** What the session had delivered is forgotten or under another address, so only its best-effort data can be taken. */
    readonly retired: boolean,
    owner: FlowOwner,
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
}

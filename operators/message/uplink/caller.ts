import type { Priority } from '../message.js';
import type { Claim } from './ration.js';
import type { Uplink } from './uplink.js';

/** Probes that are retries. Later ones keep a vigil. */
const RETRIES = 3;
/** Packets of a new urgent message that go ahead of every call. */
const URGENT_PACKETS = 4;

/** One peer's claims on the ration, while it is not known to be there. */
export class Caller {
  /** How long its first unanswered packet has waited, if that shares a link with those before it. */
  wait: number | undefined;
  /** What it has cost the ration since it last answered. */
  spent = 0;
  #hasCalled = false;
  #claim: { claim: Claim; bytes: number; given: boolean } | undefined;

  /** @param hasOwnLink Whether it has shown that it takes nothing from the others. */
  constructor(
    private readonly uplink: Uplink,
    private readonly hasOwnLink: () => boolean,
    private readonly wake: () => void,
  ) {}

  /** Whether data may go, after so many probes. */
  mayVenture(priority: Priority, probes: number): boolean {
    const { busy, ration, mtu } = this.uplink;
    if (busy <= 1 || this.hasOwnLink()) return true;
    const jumpsTheLine = priority === 'urgent' && !this.#hasCalled && this.spent < URGENT_PACKETS * mtu;
    return probes === 0 && (ration.isOpen('data') || (jumpsTheLine && ration.admitsUrgent));
  }

  ventured(size: number): void {
    this.#charge('data', Math.max(0, size - (this.#claim?.given ? this.#claim.bytes : 0)));
    this.called();
  }

  /** Whether a probe or a first call of this size may go, after so many others. If not, it is woken at its turn. */
  mayCall(bytes: number, unanswered: number, isUrgent: boolean): boolean {
    const { ration, busy } = this.uplink;
    const claim = unanswered > RETRIES ? 'vigil' : unanswered === 0 || isUrgent ? 'call' : 'retry';
    if (this.#claim?.given || this.#claim?.claim === claim) return this.#claim.given;
    this.called();
    const isFree = this.hasOwnLink() && claim !== 'vigil';
    const given = isFree || busy <= 1 || ration.isOpen(claim);
    this.#claim = { claim, bytes, given };
    this.#hasCalled = true;
    if (!given) ration.wait(claim, this.#onTurn);
    else if (!isFree) this.#charge(claim, bytes);
    return given;
  }

  /** Whether one more probe may follow the last at once. It never waits for a turn. */
  mayAdd(bytes: number): boolean {
    const { ration, busy } = this.uplink;
    if (busy <= 1) return true;
    if (!ration.isOpen('vigil')) return false;
    this.#charge('retry', bytes);
    return true;
  }

  /** The call has gone, or is needless. */
  called(): void {
    if (this.#claim?.given === false) this.uplink.ration.leave(this.#onTurn);
    this.#claim = undefined;
  }

  answered(wasProbed: boolean): void {
    this.reset();
    if (wasProbed) this.uplink.ration.silenceEnded();
  }

  reset(): void {
    this.called();
    this.wait = undefined;
    this.spent = 0;
    this.#hasCalled = false;
  }

  #charge(claim: Claim, bytes: number, isGift = false): void {
    const { ration } = this.uplink;
    // After a retry, the answer may be to either packet.
    this.wait = claim === 'retry' || claim === 'vigil' ? undefined : (this.wait ?? ration.backlog);
    if (isGift) return;
    this.spent += bytes;
    ration.charge(claim, bytes);
  }

  readonly #onTurn = (isGift: boolean): void => {
    const claim = this.#claim!;
    claim.given = true;
    this.#charge(claim.claim, claim.bytes, isGift);
    this.wake();
  };
}

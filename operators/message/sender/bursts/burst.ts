import type { Radio } from '../../radio/radio.js';
import { SLOT } from '../../radio/timing.js';
import type { Company } from '../../wire/turns.js';

/** While urgent messages are about, a transmission is this share of the longest. */
export const BRIEF = 0.3;
/** With the channel to itself, a burst is several transmissions: a pause costs less than an answer. These bound it. */
const ALONE = { transmissions: 3, orPackets: 12, time: 60_000 };
/**
 * When nobody else is known: up to how many packets a burst goes on after a pause, and its gap as a share of a
 * transmission. A scouting one finds out who is there. A radio that is late breaks off or hesitates by itself, which lets others in, and a pause
 * would not fall where it was meant to.
 */
const STYLES = {
  usual: { packets: 96, gap: 0.015 },
  scouting: { packets: 0, gap: 0.05 },
  late: { packets: 9, gap: 0 },
};
/** A turn may take this many times its length to finish, which saves waiting a round for a few packets. */
const OVERTIME = 1.15;
/** The widest gap, and the one while urgent messages are about, in milliseconds. */
export const WIDE_GAP = 3 * SLOT;

/** The packets that go to one peer between two answers, and when they are enough. Times are milliseconds on the air. */
export class Burst {
  air = 0;
  bytes = 0;
  isAssured = false;
  /** The radio's count as it began. */
  readonly overheard: number | undefined;

  constructor(
    private readonly radio: Radio,
    /** Nobody has given it a turn. */
    readonly isCall: boolean,
    private budget: number,
    readonly begunAt: number,
    private readonly style: keyof typeof STYLES = 'usual',
  ) {
    this.overheard = radio.overheard?.();
  }

  /** Whether it holds the channel as a turn does. A scouting call takes one unasked. */
  get isTurn(): boolean {
    return !this.isCall || (this.style === 'scouting' && this.air > this.radio.timing.longest / 2);
  }

  add(size: number, isAssured: boolean): void {
    this.air += this.radio.timing.airTime(size);
    this.bytes += size;
    this.isAssured ||= isAssured;
  }

  limitTo(air: number): void {
    this.budget = Math.min(this.budget, air);
  }

  /**
   * Whether one more full packet completes it, when at most so many bytes are left. It ends where a transmission does,
   * so that no key-up is wasted.
   */
  isNearlyFull(company: Company, left: number): boolean {
    const { timing, modem } = this.radio;
    const length = timing.longest * (company === 'urgent' ? BRIEF : 1);
    const planned = length * (company === 'alone' ? this.#transmissions : 1);
    const air = this.air + timing.packet;
    if (air >= Math.min(this.budget, timing.longestBurst)) return true;
    if (this.air + timing.airTime(left) < planned * OVERTIME && company === 'shared') return false;
    if (air >= planned) return true;
    return modem.onAir + timing.packet >= length && air > planned - length / 2;
  }

  /** How long the channel is left to others after it. */
  gap(company: Company): number {
    if (!this.isTurn) return 0;
    const { gap } = STYLES[company === 'alone' || this.isCall ? this.style : 'usual'];
    return company === 'urgent' ? WIDE_GAP : Math.min(gap * Math.min(this.air, this.radio.timing.longest), WIDE_GAP);
  }

  get #transmissions(): number {
    const { longest, packet } = this.radio.timing;
    if (this.radio.floor.isWanted) return 1;
    const most = Math.min(
      Math.max(ALONE.transmissions, (ALONE.orPackets * packet) / longest),
      Math.min(STYLES[this.style].packets * packet, ALONE.time) / longest,
    );
    return Math.max(1, Math.floor(most));
  }
}

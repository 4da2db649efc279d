import type { Company } from '../../wire/turns.js';
import type { Radio } from '../../radio/radio.js';
import { SLOT } from '../../radio/timing.js';

/** While urgent messages are about, a transmission is this share of the longest. */
export const BRIEF = 1 / 3;
/** With the channel to itself, a burst is several transmissions: a pause costs less than an answer. These bound it. */
const ALONE = { transmissions: 3, packets: 96, time: 60_000 };
/** The gap before an answer, as a share of the transmission, and in milliseconds while urgent messages are about. */
const GAP_SHARE = 0.015;
export const WIDE_GAP = 3 * SLOT;

/** The packets that go to one peer between two answers, and when they are enough. Times are milliseconds on the air. */
export class Burst {
  air = 0;
  bytes = 0;
  isAssured = false;

  constructor(
    private readonly radio: Radio,
    /** Nobody has given it a turn. */
    readonly isCall: boolean,
    private budget: number,
    readonly begunAt: number,
    /** One transmission at most, whoever else is about. */
    private readonly isSingle = true,
  ) {}

  add(size: number, isAssured: boolean): void {
    this.air += this.radio.timing.airTime(size);
    this.bytes += size;
    this.isAssured ||= isAssured;
  }

  limitTo(air: number): void {
    this.budget = Math.min(this.budget, air);
  }

  /** Whether one more full packet completes it. It ends where a transmission does, so that no key-up is wasted. */
  isNearlyFull(company: Company): boolean {
    const { timing, modem } = this.radio;
    const length = timing.longest * (company === 'urgent' ? BRIEF : 1);
    const planned = length * (company === 'alone' ? this.#transmissions : 1);
    const air = this.air + timing.packet;
    if (air >= Math.min(this.budget, planned)) return true;
    return modem.onAir + timing.packet >= length && air > planned - length / 2;
  }

  /** How long the channel is left to others after it. */
  gap(company: Company): number {
    if (this.isCall) return 0;
    return company === 'urgent' ? WIDE_GAP : GAP_SHARE * Math.min(this.air, this.radio.timing.longest);
  }

  get #transmissions(): number {
    const { longest, packet, rateIsTold } = this.radio.timing;
    if (this.isSingle || !rateIsTold || this.radio.floor.isWanted) return 1;
    const most = Math.min(ALONE.transmissions, Math.min(ALONE.packets * packet, ALONE.time) / longest);
    return Math.max(1, Math.floor(most));
  }
}

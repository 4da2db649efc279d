import { INITIATION_SIZE, RESPONSE_SIZE } from './wire.js';

/** Of a link whose rate nobody has told, until an answer comes sooner than such a link could bring it. */
const ASSUMED_RATE = 16_000;
const SHARE_OF_LINK = 1 / 2;
/** A burst fills the link for no longer than this many milliseconds, within these numbers of packets. */
const BURST = { time: 300, least: 2, most: 8 };
/** How many more may go for urgent messages. */
const RESERVE = 2;
/** Round trips that differ by less than this many milliseconds show no queue. */
const NOISE = 20;

/** On a shared radio channel: the usual wait for a quiet slot, and the wait behind another station's whole burst. */
export const CHANNEL_WAIT = { usual: 100, behindBurst: 10_000 };

/** What the two transmissions of a handshake cost beside their air time, on a channel with this key-up if there is one. */
export function turnaroundOf(keyUp: number | undefined): number {
  return keyUp === undefined ? 0 : 2 * (keyUp + CHANNEL_WAIT.usual);
}

/** Milliseconds between the initiations that a link of this rate is given, when many peers are called together. */
export function initiationSpacing(headers: number, rate = ASSUMED_RATE): number {
  return ((INITIATION_SIZE + headers) * 8000) / rate / SHARE_OF_LINK;
}

/**
 * Spreads out the initiations to many peers, which may all be behind one uplink. An answer that has waited in no queue
 * lets two more go, so peers on links of their own are soon all called.
 */
export class HandshakePace {
  #freeAt = -Infinity;
  #quickest = Infinity;

  /**
   * @param headers Bytes that the carrier adds to a packet.
   * @param isCeiling Whether the rate must hold whatever the links could carry.
   */
  constructor(
    private readonly headers: number,
    private readonly rate: number | undefined,
    private readonly isCeiling: boolean,
  ) {}

  /** When the next may go. */
  readyAt(urgent: boolean): number {
    const spacing = this.#spacing;
    const burst = Math.min(Math.max(BURST.time / (spacing * SHARE_OF_LINK), BURST.least), BURST.most);
    return this.#freeAt - (burst - 1 + (urgent ? RESERVE : 0)) * spacing;
  }

  /** A repeat counts twice, since it is likely for a peer that is not there. */
  charge(now: number, isRepeat: boolean): void {
    this.#freeAt = Math.max(this.#freeAt, now) + this.#spacing * (isRepeat ? 2 : 1);
  }

  answered(roundTrip: number, now: number): void {
    const before = this.#spacing;
    this.#quickest = Math.min(this.#quickest, roundTrip);
    const spacing = this.#spacing;
    if (this.#freeAt > now) this.#freeAt = now + ((this.#freeAt - now) * spacing) / before;
    const hasQueued = roundTrip - this.#quickest > Math.max((spacing * SHARE_OF_LINK) / 2, NOISE);
    if (!hasQueued && !this.isCeiling) this.#freeAt -= 2 * spacing;
  }

  get #spacing(): number {
    const bytes = INITIATION_SIZE + RESPONSE_SIZE + 2 * this.headers;
    return initiationSpacing(
      this.headers,
      this.rate ?? Math.max(ASSUMED_RATE, (bytes * 8000) / Math.max(this.#quickest, 1)),
    );
  }
}

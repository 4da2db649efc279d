import type { SchedulerLike } from 'rxjs';
import { Alarm } from '../../core/clock.js';
import type { LinkHints } from '../control/path-model.js';

/**
 * What is sent to a peer that may not be there, from the best claim to the least:
 * - `call`: the first packet that asks whether it is.
 * - `data`: more data, before it has answered.
 * - `retry`: the next few probes.
 * - `vigil`: the probes after those.
 */
export type Claim = keyof typeof CLAIMS;

/** The queue in round trips up to which each may go, and the share of the link that it may take. */
const CLAIMS = {
  call: { queue: 2, share: 0.8 },
  data: { queue: 0.75, share: 1 },
  retry: { queue: 0.2, share: 0.5 },
  vigil: { queue: 0, share: 0.1 },
};
const WAITING = ['call', 'retry', 'vigil'] as const;

const MIN_ROUND_TRIP = 100;
const MAX_ROUND_TRIP = 1000;
/** Bytes a millisecond, where no rate is told. */
const UNKNOWN_RATE = 64_000 / 8000;
/** Further calls that may go at once for each answer that shows room for them, as at the end of an outage. */
const PER_ANSWER = 3;

/** Takes its turn, and charges for it unless it is a gift. */
type Claimant = (isGift: boolean) => void;

/** Keeps what goes to peers that may be switched off within one link, however many they are. */
export class Ration {
  /** Bytes a millisecond that the link is taken to carry. */
  readonly rate: number;
  /** When the link will have carried it all. */
  #freeAt = -Infinity;
  /** The same, if it had the whole link. */
  #clearAt = -Infinity;
  readonly #roundTrip: number;
  #gifts = 0;
  readonly #lines = { call: new Set<Claimant>(), retry: new Set<Claimant>(), vigil: new Set<Claimant>() };
  readonly #alarm: Alarm;

  constructor(
    mtu: number,
    { rate, delay }: LinkHints,
    private readonly scheduler: SchedulerLike,
  ) {
    this.rate = rate === undefined ? UNKNOWN_RATE : rate / 8000;
    this.#roundTrip =
      delay === undefined
        ? MAX_ROUND_TRIP
        : Math.max(MIN_ROUND_TRIP, Math.min(2 * delay + (2 * mtu) / this.rate, MAX_ROUND_TRIP));
    this.#alarm = new Alarm(scheduler, () => this.#serve());
  }

  /** Milliseconds that a packet sent now would wait, if all that went before it shares its link. */
  get backlog(): number {
    return Math.max(0, this.#clearAt - this.scheduler.now());
  }

  get #queue(): number {
    return Math.max(0, this.#freeAt - this.scheduler.now());
  }

  /** Urgent data may wait a little longer than any call. */
  get admitsUrgent(): boolean {
    return this.#queue <= this.#longest('call') + this.#longest('data');
  }

  isOpen(claim: Claim): boolean {
    const ahead = claim === 'data' ? this.#lines.call.size + this.#lines.retry.size : this.#lines[claim].size;
    return ahead === 0 && this.#queue <= this.#longest(claim);
  }

  charge(claim: Claim, bytes: number): void {
    const now = this.scheduler.now();
    const time = bytes / this.rate;
    // A lone peer's data is never refused, and its link may be far faster than is thought.
    const most = now + this.#longest('call') + this.#longest('data');
    this.#clearAt = Math.min(Math.max(this.#clearAt, now), most) + time;
    this.#freeAt = Math.min(Math.max(this.#freeAt, now), most) + time / CLAIMS[claim].share;
  }

  wait(claim: (typeof WAITING)[number], claimant: Claimant): void {
    this.#lines[claim].add(claimant);
    this.#arm();
  }

  leave(claimant: Claimant): void {
    for (const claim of WAITING) if (this.#lines[claim].delete(claimant)) this.#arm();
  }

  /** These bytes have turned out to share no link with the others, and more may be like them. */
  refund(bytes: number): void {
    this.#clearAt -= bytes / this.rate;
    this.#freeAt -= ((1 + PER_ANSWER) * bytes) / this.rate;
    this.#arm();
  }

  silenceEnded(): void {
    this.#gifts += PER_ANSWER;
    this.#arm();
  }

  #longest(claim: Claim): number {
    return CLAIMS[claim].queue * this.#roundTrip;
  }

  #serve(): void {
    for (const claim of WAITING) {
      for (const claimant of this.#lines[claim]) {
        const isDue = this.#queue <= this.#longest(claim);
        if (!isDue && this.#gifts === 0) return this.#arm();
        this.#lines[claim].delete(claimant);
        if (!isDue) this.#gifts--;
        claimant(!isDue);
      }
    }
    this.#arm();
  }

  #arm(): void {
    const first = WAITING.find((claim) => this.#lines[claim].size > 0);
    if (!first) this.#gifts = 0;
    // A hair late, so that rounding cannot ring it before its time for ever.
    this.#alarm.set(
      !first ? Infinity : this.#gifts > 0 ? this.scheduler.now() : this.#freeAt - this.#longest(first) + 0.01,
    );
  }
}

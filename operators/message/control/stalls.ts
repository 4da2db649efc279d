/** Below this many milliseconds, a jump of the round trip does no lasting harm. */
const LEAST_JUMP = 250;
/** Small packets draw answers that are larger than they are, and so come back further apart than they went. */
const LEAST_SIZE = 256;
/** Bytes a millisecond that a link is taken to carry at least, while its rate is unknown. */
export const SLOWEST_RATE = 1200 / 8000;

interface Sample {
  packet: { sentAt: number; size: number; sentTotal: number };
  roundTrip: number;
}

/** Keeps out of the estimates the round trips that only measure a stall: a peer that was stopped, or a link that held its packets. */
export class Stalls {
  #last: Sample | undefined;
  #quickest: Sample | undefined;
  #doubt: { since: number; latest: Sample } | undefined;

  /** Whether the round trip is so far below all before it that those were all measured across a stall. */
  disproves(sample: Sample, capacity: number, jitter: number): boolean {
    const quickest = this.#quickest;
    if (quickest && sample.roundTrip >= quickest.roundTrip) return false;
    this.#quickest = sample;
    if (!quickest) return false;
    const bySize = Math.max(0, quickest.packet.size - sample.packet.size) / (capacity || SLOWEST_RATE);
    return quickest.roundTrip > 2 * sample.roundTrip + bySize + 4 * jitter + LEAST_JUMP;
  }

  /** A jump is believed once later packets wait longer still, as on a link that has slowed, or one sent after it takes as long. */
  believes(sample: Sample, capacity: number, jitter: number): boolean {
    const last = this.#last;
    const { packet, roundTrip } = sample;
    const jumped =
      last && roundTrip > 1.5 * last.roundTrip + slackAfter(last, sample, capacity) + 4 * jitter + LEAST_JUMP;
    if (jumped && !this.#confirms(sample, capacity)) {
      this.#doubt = { since: this.#doubt?.since ?? packet.sentAt + roundTrip, latest: sample };
      return false;
    }
    this.#last = sample;
    this.#doubt = undefined;
    return true;
  }

  #confirms(sample: Sample, capacity: number): boolean {
    if (!this.#doubt) return false;
    const { since, latest } = this.#doubt;
    const { sentAt, size } = sample.packet;
    const growth = (sentAt - latest.packet.sentAt) / 2 + Math.max(size, LEAST_SIZE) / (capacity || SLOWEST_RATE);
    return sentAt >= since || sample.roundTrip - latest.roundTrip > growth;
  }
}

/** What a packet's own size, and the queue of those between the two, can add to its round trip. */
function slackAfter({ packet: earlier }: Sample, { packet }: Sample, capacity: number): number {
  const rate = capacity || SLOWEST_RATE;
  return Math.max(packet.size / rate, (packet.sentTotal - earlier.sentTotal) / rate - (packet.sentAt - earlier.sentAt));
}

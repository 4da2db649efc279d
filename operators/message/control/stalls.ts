/** Below this many milliseconds, a jump of the round trip does no lasting harm. */
const LEAST_JUMP = 250;

interface Sample {
  sentAt: number;
  roundTrip: number;
}

/**
 * Keeps out of the estimates the round trips that only measure a stall: a peer that was stopped, or a link that held its
 * packets. A jump is believed once later packets wait longer still, as on a link that has slowed, or once a packet sent
 * after it takes as long.
 */
export class Stalls {
  #last: Sample | undefined;
  #doubt: { since: number; latest: Sample } | undefined;

  /** `slack` is what a packet's own size and the link's jitter can add. */
  believes(sample: Sample, slack: number): boolean {
    const last = this.#last;
    const { sentAt, roundTrip } = sample;
    const jumped = last !== undefined && roundTrip > 1.5 * last.roundTrip + slack + LEAST_JUMP;
    if (jumped && !this.#confirms(sample, slack)) {
      this.#doubt = { since: this.#doubt?.since ?? sentAt + roundTrip, latest: sample };
      return false;
    }
    this.#last = sample;
    this.#doubt = undefined;
    return true;
  }

  #confirms({ sentAt, roundTrip }: Sample, slack: number): boolean {
    if (!this.#doubt) return false;
    const { since, latest } = this.#doubt;
    return sentAt >= since || roundTrip - latest.roundTrip > (sentAt - latest.sentAt) / 2 + slack;
  }
}

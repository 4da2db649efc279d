import { Fifo } from '../../core/fifo.js';

/** A packet that an acknowledgement named as its largest. */
interface Landmark {
  sentAt: number;
  /** On the receiver's clock. */
  arrivedAt: number;
  size: number;
  /** Bytes sent up to and including it, and bytes known by then to have arrived. */
  sentTotal: number;
  arrivedTotal: number;
  /** How many times the sender had run out of data before it. */
  pauses: number;
}

/** What happened between two landmarks. */
export interface Stretch {
  sendSpan: number;
  arrivalSpan: number;
  sent: number;
  arrived: number;
  /** The sender ran out of data in it, so it says only that the link can carry at least this. */
  paused: boolean;
  /** Its last packet is larger than its first, which on a slow link looks like a growing queue. */
  widens: boolean;
}

const MAX_LANDMARKS = 1024;

/** Measures stretches of sending by the receiver's own timestamps, so that late or bunched answers distort nothing. */
export class DeliveryHistory {
  readonly #landmarks = new Fifo<Landmark>();

  /** The stretch from the landmark before this one. */
  step(to: Landmark): Stretch | undefined {
    const from = this.#landmarks.at(this.#landmarks.length - 1);
    return from && between(from, to);
  }

  /** Returns the shortest stretch up to `to` that has this span and these bytes, or else the longest that there is. */
  add(to: Landmark, minSpan: number, minBytes: number): Stretch | undefined {
    const landmarks = this.#landmarks;
    const suffices = (from: Landmark | undefined): boolean =>
      from !== undefined && to.arrivedAt - from.arrivedAt >= minSpan && to.sentTotal - from.sentTotal >= minBytes;
    while (suffices(landmarks.at(1)) || landmarks.length > MAX_LANDMARKS) landmarks.shift();
    const from = landmarks.peek();
    landmarks.push(to);
    return from && between(from, to);
  }

  clear(): void {
    this.#landmarks.clear();
  }
}

function between(from: Landmark, to: Landmark): Stretch {
  const sent = to.sentTotal - from.sentTotal;
  return {
    sendSpan: to.sentAt - from.sentAt,
    arrivalSpan: to.arrivedAt - from.arrivedAt,
    sent,
    arrived: Math.min(sent, to.arrivedTotal - from.arrivedTotal),
    paused: to.pauses !== from.pauses,
    widens: to.size > from.size * 1.1,
  };
}

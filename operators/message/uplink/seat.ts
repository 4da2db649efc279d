import type { Stamp } from '../control/path-model.js';
import type { Priority } from '../message.js';
import { Caller } from './caller.js';
import { QueueGauge } from './queue-gauge.js';
import type { Uplink } from './uplink.js';

/** What a sender is doing about a peer: nothing, calling it, or sending to it while it answers. */
export type Standing = 'idle' | 'calling' | 'active';

/** What a trial allows in flight outside the window. It doubles each round trip in which it meets no queue. */
const TRIAL_PACKETS = 2;
/** A call that waits so many times less than a shared link would make it has passed such a trial. */
const LEAD = 8;
/** Packets that a path must hold of a peer's for its own rate control to steer by. */
const STEERABLE = 4;
const HEAVY_LOSS = 0.4;

/** One peer's place on the uplink: its turns within the shared window, and what it has earned outside it. */
export class Seat {
  readonly caller: Caller;
  readonly #gauge: QueueGauge;
  #standing: Standing = 'idle';
  /** Bytes that may be in flight outside the shared window. */
  #own = 0;
  /** Bytes in flight within it, and the room that is kept for a turn that was given. */
  #shared = 0;
  #turn = 0;
  #waitsAs: Priority | undefined;
  /** Since it was last idle. */
  #hadTurn = false;
  #hadTrial = false;
  #metQueue = false;
  #loss = 0;

  constructor(
    private readonly uplink: Uplink,
    private readonly wake: () => void,
  ) {
    this.#gauge = new QueueGauge(uplink);
    this.caller = new Caller(uplink, () => this.#own > 0, wake);
  }

  get idle(): boolean {
    return this.#standing === 'idle';
  }

  /** Whether it waits for a turn. */
  get waits(): boolean {
    return this.#waitsAs !== undefined;
  }

  /** Milliseconds that a packet may wait behind those to other peers, of which this one's own estimates know nothing. */
  get othersQueue(): number {
    const { busy, crowded, ration, queue } = this.uplink;
    return busy <= 1 || this.#own > 0 ? 0 : ration.backlog + (crowded ? 2 * queue : 0);
  }

  /** Called whenever the peer has done what it can, with the bytes in flight that may still be on their way. */
  update(standing: Standing, inFlight: number): void {
    const { uplink } = this;
    uplink.busy += Number(standing !== 'idle') - Number(this.#standing !== 'idle');
    uplink.active += Number(standing === 'active') - Number(this.#standing === 'active');
    this.#standing = standing;
    this.#share(Math.min(this.#shared, inFlight));
    if (standing === 'active') return;
    this.stepAside();
    if (standing !== 'idle') return;
    this.#own = 0;
    this.#hadTurn = this.#hadTrial = false;
    this.caller.reset();
  }

  /** Whether a packet may go to a peer that answers. If not, it is woken at its turn. */
  mayPass(priority: Priority, inFlight: number): boolean {
    const { uplink } = this;
    if (this.#turn > 0 || this.isFree(inFlight)) return true;
    if (this.#waitsAs === priority) return false;
    this.stepAside();
    if (uplink.isOpen(priority, !this.#hadTurn)) {
      this.#keepRoom();
      return true;
    }
    if (this.#own === 0 && this.#beginsTrial() && this.isFree(inFlight)) return true;
    this.#waitsAs = priority;
    uplink.wait(priority, !this.#hadTurn, this.#onTurn);
    return false;
  }

  /** Whether another packet needs no turn. */
  isFree(inFlight: number): boolean {
    return !this.uplink.crowded || inFlight - this.#shared + this.uplink.mtu / 2 <= this.#own;
  }

  /** A packet of data has gone. */
  sent(size: number, peerAnswers: boolean): void {
    if (peerAnswers) this.#hadTurn = true;
    else this.caller.ventured(size);
    if (this.#turn > 0 || !peerAnswers) this.#share(this.#shared + size);
    this.stepAside();
  }

  /** Gives up its place in the line, or its turn. */
  stepAside(): void {
    if (this.#waitsAs) this.uplink.leave(this.#onTurn);
    this.#waitsAs = undefined;
    this.uplink.charge(-this.#turn);
    this.#turn = 0;
  }

  settled({ sentAt, size }: Stamp, lost: boolean): void {
    if (this.#shared > 0) this.uplink.window.settled(sentAt, size, lost);
    this.#loss += (Number(lost) - this.#loss) / 8;
  }

  /** `roundTrip` leaves out any queue on the way back, and `noise` is the least change in it that means something. */
  measured(packet: Stamp, roundTrip: number, noise: number, inFlight: number, now: number): void {
    const { uplink } = this;
    const { sentAt, size } = packet;
    const queue = this.#gauge.read(roundTrip, size, noise, now);
    if (this.#standing === 'calling') this.#onFirstAnswer(packet, roundTrip, queue === undefined, now);
    if (queue === undefined) return;
    const isQueued = (this.#metQueue = queue > (roundTrip - queue) / 4 + noise);
    if (this.#shared > 0) uplink.answered({ sentAt, roundTrip, queue, isQueued }, inFlight, now);
    const holds = (inFlight * (roundTrip - queue) * (1 - this.#loss)) / roundTrip;
    if (this.#loss > HEAVY_LOSS || (isQueued && holds < STEERABLE * uplink.mtu)) this.#rejoin(holds);
    else if (isQueued) this.#own &&= Math.max(this.#own, inFlight);
    // To meet no queue proves little while the others meet none either.
    else if (this.#own > 0 || !uplink.crowded || uplink.window.wasQueued(sentAt))
      this.#own = Math.max(this.#own, 2 * inFlight);
  }

  #onFirstAnswer({ sentAt, size }: Stamp, roundTrip: number, isFirstEver: boolean, now: number): void {
    const { mtu, rollCall, ration, window, crowded, queue } = this.uplink;
    const { wait, spent } = this.caller;
    const call = { sentAt, size, roundTrip, wait: wait ?? 0 };
    const lead = rollCall.lead(call) / LEAD;
    // Whatever its path, one that is back before a shared link could have sent it did not wait there.
    if (lead >= 1 || roundTrip < 0.8 * call.wait) {
      this.#own = Math.max(this.#own, Math.max(TRIAL_PACKETS, lead ** 2) * mtu);
      return ration.refund(spent);
    }
    const link = wait === undefined ? undefined : rollCall.trail(call, now);
    if (link) window.begin(link.rate, link.roundTrip);
    const slower = Math.max(1, ration.rate / (link?.rate ?? Infinity));
    if (isFirstEver) this.#gauge.doubt = call.wait * slower + (crowded ? queue : 0);
  }

  /** It brings along what its path was holding. If that is a link of its own after all, the others lose nothing. */
  #rejoin(holds: number): void {
    if (this.#own > 0 && this.uplink.crowded) this.uplink.window.bytes += Math.min(holds, STEERABLE * this.uplink.mtu);
    this.#own = 0;
  }

  /** A peer whose round trip is far shorter than the others' is likely to have a link of its own, so it need not wait. */
  #beginsTrial(): boolean {
    const isNear = !this.#metQueue && this.#gauge.least < this.uplink.roundTrip / 2;
    if (!isNear && !this.uplink.grantsTrial(!this.#hadTrial)) return false;
    this.#hadTrial = true;
    this.#own = TRIAL_PACKETS * this.uplink.mtu;
    return true;
  }

  #share(bytes: number): void {
    this.uplink.charge(bytes - this.#shared);
    this.#shared = bytes;
  }

  #keepRoom(): void {
    this.uplink.charge((this.#turn = this.uplink.mtu));
  }

  readonly #onTurn = (): void => {
    this.#waitsAs = undefined;
    this.#keepRoom();
    this.wake();
  };
}

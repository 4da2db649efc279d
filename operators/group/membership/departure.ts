import type { Alarm } from '../../core/clock.js';
import type { GroupContext } from '../context.js';
import type { GroupPacket } from '../wire/packet.js';
import type { Peer } from './peer.js';

const ROUNDS = 4;
const MULTICAST_ROUNDS = 3;

/** Tells the others that this member is leaving. One that never hears it finds out as it would of a crash. */
export class Departure {
  readonly #unaware: Set<Peer>;
  readonly #timer: Alarm;
  #rounds = 0;

  constructor(
    private readonly context: GroupContext,
    private readonly done: () => void,
  ) {
    this.#unaware = new Set([...context.roster].filter((peer) => peer.proven));
    this.#timer = context.timers.create((now) => this.#round(now));
    this.#round(context.timers.now());
  }

  /** All that matters now is who has answered, and who is leaving too. */
  receive({ sender, body: { type }, multicast }: GroupPacket): void {
    const { roster, transmitter, timers } = this.context;
    const peer = roster.get(sender);
    if (!peer?.proven || multicast || (type !== 'farewell' && type !== 'leave')) return;
    if (type === 'leave') transmitter.tell(peer, { type: 'farewell' });
    if (this.#unaware.delete(peer) && this.#unaware.size === 0) this.#timer.by(timers.now());
  }

  #round(now: number): void {
    const { transmitter, tempo, hasMulticast } = this.context;
    const multicasts = hasMulticast && this.#rounds < MULTICAST_ROUNDS;
    if (this.#rounds++ === ROUNDS || (this.#unaware.size === 0 && !multicasts)) return this.done();
    if (multicasts) transmitter.multicast({ type: 'leave' });
    for (const peer of this.#unaware) transmitter.tell(peer, { type: 'leave' });
    const answers = Math.max(2 * this.#unaware.size, this.context.roster.size);
    this.#timer.set(now + tempo.jitter(this.#unaware.size > 0 ? tempo.answerTime(answers) : 20 + tempo.airTime(2)));
  }
}

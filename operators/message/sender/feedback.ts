import { sameAddress } from '../../core/datagram.js';
import type { AckPacket, FeedbackPacket, RefusalPacket, ResetPacket } from '../wire/packet.js';
import { BlackHoleDetector } from './black-hole.js';
import type { Dialogue } from './dialogue.js';
import type { Driver } from './driver.js';
import { blackHole, refused, restarted } from './failures.js';
import type { SentPacket } from './ledger.js';
import { PROBE_SIZE } from './prober.js';
import { SizeTrial } from './size-trial.js';

/** The most that a packet's header, a chunk's and an envelope add to a message. */
const MAX_HEADERS = 40;
/** A round trip so many times the expected may be a full queue's. */
const QUEUED = 2;

/** Takes one peer's answers, and tells the outbox and the driver what they show. */
export class Feedback {
  readonly #blackHoles = new BlackHoleDetector();
  #silenceEndedAt = -Infinity;

  constructor(
    private readonly peer: Dialogue,
    private readonly driver: Driver,
  ) {}

  /** Whether the packet answers ours, wherever it comes from. A refusal's token alone is too little to go by. */
  recognises(packet: FeedbackPacket): boolean {
    if (!this.peer.session.recognises(packet)) return false;
    return packet.type !== 'refusal' || sameAddress(packet.address, this.peer.answersFrom);
  }

  receive(packet: FeedbackPacket): void {
    const { session } = this.peer;
    if (packet.type === 'ack') this.#onAck(packet);
    else if (packet.type === 'reset') this.#onReset(packet);
    else if (packet.type === 'challenge') {
      if (session.recognises(packet)) this.peer.challenge = packet;
    } else this.#onRefusal(packet);
  }

  arrived(packet: SentPacket, wasGivenUp: boolean): void {
    const { session, control, outbox, context } = this.peer;
    const { ledger } = session;
    const { roundTrip } = control.path;
    if (wasGivenUp && packet.kind === 'assured')
      ledger.patience = Math.min(roundTrip.smoothed, ledger.patience + roundTrip.minimum / 8 + 1);
    this.#blackHoles.arrived(packet.stamp.size);
    // A small packet passes where large ones are refused for their size.
    if (outbox.refusal?.code !== 'EMSGSIZE' || packet.stamp.size === context.mtu) outbox.refusal = undefined;
    if (packet.kind === 'probe') this.peer.sizeTrial?.settled(packet.stamp, false);
    else this.driver.settled(packet.stamp, false);
    if (packet.kind !== 'assured') return;
    context.counters.progress++;
    this.peer.backoff.arrived();
    for (const piece of packet.pieces) outbox.arrived(piece);
  }

  lost({ kind, stamp, pieces }: SentPacket): void {
    const { outbox, now } = this.peer;
    if (kind === 'probe') return this.peer.sizeTrial?.settled(stamp, true);
    // What an outage took says nothing of the link that has come back.
    if (stamp.sentAt > this.#silenceEndedAt) this.driver.settled(stamp, true);
    if (kind !== 'assured') return;
    this.peer.backoff.lost(stamp, now, this.peer.control.path);
    this.#blackHoles.lost(stamp.size, stamp.sentAt, now);
    for (const piece of pieces) outbox.lost(piece);
  }

  detectLoss(): void {
    const { session, outbox, address, context, wrapping, now } = this.peer;
    session.ledger.detectLoss(now, this.driver.reordering);
    const dropped = this.#sizeToBlame();
    if (dropped === undefined) return;
    const failure = blackHole(address, dropped, context.mtu);
    const begun = [...outbox.messages].filter(({ assured, attempt }) => assured && attempt && !attempt.arrived);
    const large = begun.filter(({ size }) => size + wrapping + MAX_HEADERS >= dropped);
    // With no large one, it is small ones that share the packets that are lost.
    for (const message of large.length > 0 ? large : begun) outbox.withdraw(message, failure);
  }

  #sizeToBlame(): number | undefined {
    const { peer } = this;
    const { sizeTrial, outbox, control, context, now } = peer;
    const suspect = this.#blackHoles.verdict();
    if (suspect !== undefined && outbox.refusal?.code === 'EMSGSIZE') return suspect;
    if (suspect !== undefined)
      peer.sizeTrial = new SizeTrial(suspect, peer.wrapping + PROBE_SIZE, this.#blackHoles.largestArrived);
    if (!sizeTrial?.proven) return undefined;
    if (peer.sizeTrial === sizeTrial) peer.sizeTrial = undefined;
    const { roundTrip, expectedRoundTrip } = control.path;
    const slowness = roundTrip.smoothed / expectedRoundTrip;
    const { size } = sizeTrial;
    if (slowness > QUEUED && !sizeTrial.isClean) return undefined;
    // Once all have backed off, probes pass again while data still collides.
    const { isContended, suspectsCollisions } = peer.backoff;
    const mayCollide = isContended || (suspectsCollisions && this.#blackHoles.hasNearlyPassed(size));
    return this.#blackHoles.convicts(size, slowness, now, context.deadline, mayCollide) ? size : undefined;
  }

  #onAck(ack: AckPacket): void {
    const { peer } = this;
    const { session, outbox, control, contact, context, now } = peer;
    const { ledger, token } = session;
    if (!session.accepts(ack, !outbox.hasOpen)) return;
    if (token !== undefined && token !== session.token) {
      control.path.restart();
      peer.report('restarted');
    }
    const largest = ledger.expand(ack.largest);
    const newest = largest > ledger.largestArrived ? ledger.get(largest) : undefined;
    if (largest >= ledger.largestArrived) session.window = outbox.window = ack.window;
    this.driver.answering(ack, largest);
    if (contact.probes > 0 && newest?.kind === 'probe') this.#silenceEndedAt = now;
    if (newest) session.provenAt = newest.stamp.sentAt + context.asleep.atLeast(now);

    const overtook = newest !== undefined && ledger.mayOvertake(newest.lane);
    ledger.acknowledge(largest, ack.runs, now);
    this.detectLoss();
    this.driver.answered(ack, largest, overtook ? undefined : newest?.stamp);
    for (const refusal of peer.dictionaryCheck?.acknowledged(ack) ?? []) this.#onRefusal(refusal);

    peer.answersFrom = ack.address;
    peer.oneWay = false;
    this.#heard();
    if (session.requests.pending && outbox.awaitsPeer) contact.asked(now);
  }

  #onRefusal(refusal: RefusalPacket): void {
    const { session, outbox, dictionaryCheck, now } = this.peer;
    const attempt = outbox.attemptOf(refusal.id);
    if (!attempt || attempt.standIn) return;
    const { message, usesDictionary } = attempt;
    const isOurs = refusal.token === session.token;
    if (!usesDictionary || refusal.reason !== 'unreadable') {
      if (isOurs) outbox.withdraw(message, refused(refusal, message.service));
    } else if (isOurs) {
      dictionaryCheck!.refused(message.service);
      outbox.sendWithoutDictionary(attempt, now);
    } else if (session.token === undefined && dictionaryCheck!.defer(refusal)) {
      // A refused packet is not acknowledged, so nothing else would bring the token before a timeout.
      session.requests.owedAt = now;
    }
  }

  /** The receiver has lost the session. A message starts again unless the old receiver may have had it. */
  #onReset(reset: ResetPacket): void {
    const { peer } = this;
    const safeFrom = peer.session.endedBy(reset, peer.now, peer.context.asleep.read(), peer.control.path);
    if (safeFrom === undefined) return;
    peer.restart(({ assured, attempt }) => {
      const exposed = assured ? attempt?.exposed : undefined;
      const mayHaveHad = exposed && (exposed.opening || exposed.at < safeFrom || attempt!.arrived);
      return mayHaveHad ? restarted(peer.address) : undefined;
    });
    peer.report('restarted');
    this.#heard();
  }

  #heard(): void {
    const { peer } = this;
    this.driver.heard?.();
    peer.heardAt = peer.now;
    peer.answers = true;
    if (peer.contact.answered()) peer.report('reachable');
  }
}

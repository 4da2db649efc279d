import type { Alarm } from '../../core/clock.js';
import { TokenBucket } from '../../core/token-bucket.js';
import {
  DeliveryError,
  MessageReplacedError,
  PathMtuError,
  PeerUnreachableError,
  type Failure,
} from '../../message/errors.js';
import type { GroupContext } from '../context.js';
import type { Hops } from '../hops/hops.js';
import type { Peer } from '../membership/peer.js';
import { CAUTIOUS_RATE } from '../tempo.js';
import { pieceCount, pieceSize } from '../wire/parcel.js';
import { toRuns } from '../wire/runs.js';
import { Congestion } from './congestion.js';
import { replaced } from '../failures.js';
import { Feed } from './feed.js';
import type { Outgoing } from './outgoing.js';
import { branchesOf, FANOUT, parentsIn } from './tree.js';

const LONGEST_WAIT = 15_000;
const LONGEST_HOP = 3000;
/** The share of the link that copies beyond a tree's may take, and for how many milliseconds they may fill it. */
const SPARE = { share: 0.25, burst: 4000 };
/** IP bytes of a piece besides its message, and of their acknowledgement, roughly. */
const COPY_COST = 100;

/** One message on its way through relays. */
interface Journey {
  message: Outgoing;
  /** Each member that is served this way, and who passes the message to it: a relay, or we. */
  parents: Map<Peer, Peer | undefined>;
  feeds: Map<Peer, Feed>;
  attempts: number;
  /** How long the quickest feed of the latest attempt took. */
  feedTime: number | undefined;
  /** The latest sign that it is getting on. */
  advancedAt: number;
  inquiries: number;
  /** A random factor for the wait before the next. */
  stretch: number;
  congestion: Congestion;
  /** Members that have said that they lack it, and from which piece. */
  lacking: Map<Peer, number>;
  rerouteAt: number;
}

/**
 * Sends a message down a tree of members. Relays keep nothing and answer for nothing: when receipts stop coming, the
 * origin asks who lacks what, and sends that down a new tree in which those who held it up are leaves.
 */
export class TreeSender {
  readonly #journeys = new Map<Outgoing, Journey>();
  readonly #timer: Alarm;
  readonly #spare = new TokenBucket();

  constructor(
    private readonly context: GroupContext,
    private readonly hops: Hops,
    private readonly rate = CAUTIOUS_RATE,
  ) {
    this.#timer = context.timers.create((now) => this.#check(now));
    context.roster.changes$.subscribe((peer) => {
      if (peer.state === 'present') return this.#journeys.forEach(({ feeds }) => feeds.get(peer)?.follow());
      const gone = new PeerUnreachableError('the first relay has gone', true);
      for (const journey of this.#journeys.values()) {
        journey.feeds.get(peer)?.stop();
        if (journey.feeds.has(peer)) this.#fed(journey, peer, gone);
      }
    });
  }

  add(message: Outgoing, peers: readonly Peer[]): void {
    const journey: Journey = this.#journeys.get(message) ?? {
      message,
      parents: new Map(),
      feeds: new Map(),
      attempts: 0,
      feedTime: undefined,
      advancedAt: 0,
      inquiries: 0,
      stretch: 1,
      congestion: new Congestion(this.context, this.hops),
      lacking: new Map(),
      rerouteAt: Infinity,
    };
    this.#journeys.set(message, journey);
    message.begun = true;
    this.#plant(journey, peers, 0, FANOUT);
  }

  remove(message: Outgoing): void {
    for (const feed of this.#journeys.get(message)?.feeds.values() ?? []) feed.stop();
    this.#journeys.delete(message);
  }

  /** The message's bytes have changed, so it starts again for those that have not confirmed it. */
  resend(message: Outgoing): void {
    const journey = this.#journeys.get(message);
    if (!journey) return;
    for (const feed of journey.feeds.values()) feed.stop();
    journey.feeds.clear();
    journey.lacking.clear();
    journey.rerouteAt = Infinity;
    const peers = this.#missing(journey);
    if (peers.length > 0) this.#plant(journey, peers, 0, FANOUT);
  }

  serves(message: Outgoing, peer: Peer): boolean {
    return this.#journeys.get(message)?.parents.has(peer) ?? false;
  }

  /** It is getting on, as when a member has confirmed it. */
  advanced(message: Outgoing): void {
    const journey = this.#journeys.get(message);
    if (!journey) return;
    journey.advancedAt = this.context.timers.now();
    if (!journey.congestion.shared) return;
    message.crowdedAt = journey.advancedAt;
    journey.inquiries = 0;
    journey.congestion.advanced();
    journey.rerouteAt = Infinity;
    journey.lacking.clear();
  }

  /** A member says that pieces reach it. On one channel, that is why others get none. */
  flowing(peer: Peer): void {
    const [journey, another] = [...this.#journeys.values()].filter(({ message }) => message.pending.has(peer));
    // It does not say of which message, and one that is stuck must not hide behind the next.
    if (journey?.congestion.shared && !another) this.advanced(journey.message);
  }

  /** A relay says that this message waits for a crowded channel, and so do those behind it. */
  waitsAt(relay: Peer, sequence: number): void {
    for (const { message, parents, congestion } of this.#journeys.values()) {
      if (!message.assured || message.sequence < sequence || !parents.has(relay)) continue;
      congestion.reported();
      this.advanced(message);
    }
  }

  /** Our own pieces for this member wait for a crowded channel. */
  heldUp(head: Peer): void {
    for (const { message, feeds } of this.#journeys.values()) if (feeds.has(head)) this.advanced(message);
  }

  lacks(message: Outgoing | undefined, peer: Peer, piece: number): void {
    const { timers, tempo } = this.context;
    const journey = message && this.#journeys.get(message);
    if (!journey?.inquiries || !journey.parents.has(peer)) return;
    const waits = journey.congestion.explains(timers.now(), journey.parents.size);
    if (waits && journey.congestion.busy) journey.message.crowdedAt = timers.now();
    if (waits) return;
    // The first answer shows how long answers take, and the rest come close behind it.
    if (journey.lacking.size === 0) journey.rerouteAt = timers.now() + tempo.answerTime(this.#missing(journey).length);
    journey.lacking.set(peer, piece);
    this.#timer.by(journey.rerouteAt);
  }

  #plant(journey: Journey, peers: readonly Peer[], firstPiece: number, fanout: number): void {
    const { message, parents, feeds } = journey;
    const attempt = journey.attempts++;
    for (const branch of branchesOf(byRecord(peers), this.#goesStraight(message, peers) ? peers.length : fanout)) {
      parents.set(branch.head, undefined);
      for (const [member, parent] of parentsIn(branch)) parents.set(member, parent);
      if (!message.assured) message.hold();
      const ended = (error?: unknown): void => this.#fed(journey, branch.head, error);
      feeds.set(branch.head, new Feed(this.context, this.hops, message, { ...branch, attempt, firstPiece }, ended));
    }
    journey.feedTime = undefined;
    journey.inquiries = 0;
    journey.congestion.advanced();
    journey.advancedAt = this.context.timers.now();
    this.#timer.by(this.#inquiryAt(journey));
  }

  /**
   * A short urgent message goes straight to each member, so that no relay that is switched off holds it up. That is
   * rationed, since a stream of them would fill a link that a tree leaves room on.
   */
  #goesStraight({ options, sealed }: Outgoing, { length }: readonly Peer[]): boolean {
    // On one radio channel a relay's copy costs what ours does, and the relay may not hear those that we hear.
    if (this.context.tempo.isRadio) return true;
    if (options.priority !== 'urgent' || pieceCount(sealed.length) > 1) return false;
    const airTime = (Math.max(0, length - FANOUT) * (sealed.length + COPY_COST) * 8000) / this.rate;
    return this.#spare.take(this.context.timers.now(), airTime / SPARE.share, (SPARE.burst - airTime) / SPARE.share);
  }

  #fed(journey: Journey, head: Peer, error: unknown): void {
    const { message, feeds } = journey;
    const now = this.context.timers.now();
    const { startedAt, plan } = feeds.get(head)!;
    feeds.delete(head);
    if (error instanceof DeliveryError && error.cause instanceof Error) message.refusal = error.cause;
    if (error === undefined) {
      message.goneAt = Math.min(message.goneAt, now);
      journey.feedTime ??= now - startedAt;
      journey.advancedAt = now;
    } else if (error instanceof MessageReplacedError) {
      for (const peer of [head, ...plan.rest])
        message.fail(peer, replaced, plan.attempt > 0 || this.context.hasMulticast);
    } else {
      message.thwartedAt = Math.min(message.thwartedAt, now);
      if (error instanceof PathMtuError) message.fail(head, () => error);
    }
    this.#timer.by(this.#inquiryAt(journey));
    if (!message.assured) message.release(error === undefined ? undefined : failureOf(error));
  }

  /** Those that should have it by now. One that we are feeding ourselves has the best route there is. */
  #missing({ message, parents, feeds }: Journey): Peer[] {
    return [...message.pending].filter((peer) => parents.has(peer) && !feeds.has(peer));
  }

  #inquiryAt(journey: Journey): number {
    const { message, feeds, feedTime, parents, inquiries } = journey;
    if (!message.assured || message.finished) return Infinity;
    const { tempo } = this.context;
    const depth = tempo.isRadio ? 0 : Math.ceil(Math.log2(parents.size + 2));
    const { length } = message.sealed;
    // A feed that sat out an outage says little about the next hop.
    const longestHop = LONGEST_HOP + 4 * tempo.bytesTime(Math.min(length, pieceSize(length)));
    const hop = Math.max(tempo.roundTrip / 2, Math.min(longestHop, (feedTime ?? 0) / pieceCount(length)));
    const wait = 250 + tempo.answerTime(parents.size) + depth * hop + Math.min(LONGEST_WAIT, (feedTime ?? 0) / 2);
    const backedOff =
      journey.congestion.allowance +
      Math.min(wait * 2 ** (inquiries + journey.attempts - 1), Math.max(LONGEST_WAIT, 2 * wait));
    if (feedTime !== undefined || feeds.size === 0) return journey.advancedAt + journey.stretch * backedOff;
    // Our own uplink is still at work on it, unless every head has stopped taking anything.
    const movedAt = Math.max(journey.advancedAt, ...[...feeds.keys()].map((head) => head.progressAt));
    return movedAt + backedOff + tempo.bytesTime(pieceSize(0)) + 2000;
  }

  #check(now: number): void {
    const inquiries = new Map<Peer, number[]>();
    for (const journey of this.#journeys.values()) {
      if (now >= journey.rerouteAt) this.#reroute(journey, now);
      else if (now >= this.#inquiryAt(journey)) {
        journey.inquiries++;
        journey.advancedAt = now;
        journey.congestion.inquired(now, journey.inquiries > 1);
        journey.stretch = this.context.tempo.jitter(1);
        for (const peer of this.#missing(journey)) {
          if (!inquiries.has(peer)) inquiries.set(peer, []);
          inquiries.get(peer)!.push(journey.message.sequence);
        }
      }
      this.#timer.by(Math.min(journey.rerouteAt, this.#inquiryAt(journey)));
    }
    for (const [peer, sequences] of inquiries)
      this.context.transmitter.tell(peer, { type: 'inquiry', rows: toRuns(sequences) });
  }

  #reroute(journey: Journey, now: number): void {
    const { message, parents, lacking } = journey;
    const peers = this.#missing(journey).filter((peer) => lacking.has(peer));
    const firstPiece = Math.min(...peers.map((peer) => lacking.get(peer)!));
    lacking.clear();
    journey.rerouteAt = Infinity;
    if (peers.length === 0) return;

    // The message stopped between a member that has it and one that has not. Either may be the cause.
    for (const peer of message.pending) {
      const parent = parents.get(peer);
      if (!parents.has(peer) || (parent && message.pending.has(parent))) continue;
      peer.blamedAt = now;
      if (parent) parent.blamedAt = now - 1;
    }
    if (message.superseded) return peers.forEach((peer) => message.fail(peer, replaced));
    this.context.counters.reroutes++;
    this.#plant(journey, peers, firstPiece, peers.some(({ blamedAt }) => blamedAt < now - 1) ? 1 : FANOUT);
  }
}

function byRecord(peers: readonly Peer[]): Peer[] {
  return peers.toSorted((a, b) => (a.blamedAt === b.blamedAt ? 0 : a.blamedAt - b.blamedAt));
}

function failureOf(error: unknown): Failure {
  if (error instanceof DeliveryError) return () => error;
  return (maybe) => new PeerUnreachableError('the socket could not take the message', maybe, { cause: error });
}

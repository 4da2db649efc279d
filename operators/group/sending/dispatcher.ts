import type { Alarm } from '../../core/clock.js';
import type { Payload } from '../../core/datagram.js';
import { QueueFullError } from '../../core/errors.js';
import { NetworkRefusedError, type Failure } from '../../message/errors.js';
import type { SendOptions } from '../../message/message.js';
import { ChannelQueue } from '../../message/sender/channel-queue.js';
import { aborted } from '../../message/sender/failures.js';
import { checkOffer } from '../../message/sender/taken.js';
import type { GroupContext } from '../context.js';
import type { Hops } from '../hops/hops.js';
import { MAX_QUEUED_BYTES, MAX_QUEUED_MESSAGES } from '../limits.js';
import type { Membership } from '../membership/membership.js';
import type { Peer } from '../membership/peer.js';
import type { BodyOf, PacketBody, Pair } from '../wire/packet.js';
import { fromRuns } from '../wire/runs.js';
import { seal } from '../wire/seal.js';
import { DictionaryUse } from './dictionary-use.js';
import { elsewhere, expired, left, lost, refused, replaced, stalled, tooSlow } from '../failures.js';
import { MulticastSender, type MulticastOptions } from './multicast-sender.js';
import { Outgoing, type GroupSendResult } from './outgoing.js';
import { isStalled } from './stragglers.js';
import { TreeSender } from './tree-sender.js';

/** Between looks at the members that owe a receipt. */
const REVIEW_INTERVAL = 10_000;
/** Bytes of an urgent message that is worth a copy for each member. */
const SHORT = 512;

/** Our messages: numbers them, gives each member's copy to multicast or to a tree of relays, and keeps the tally. */
export class Dispatcher {
  readonly multicast: MulticastSender;
  readonly trees: TreeSender;
  queuedBytes = 0;

  readonly #dictionary: DictionaryUse;
  readonly #messages = new Set<Outgoing>();
  readonly #assured = new Map<number, Outgoing>();
  /** Those that keep their order. */
  readonly #lanes = new ChannelQueue<Outgoing>();
  /** By `latest` key, the unfinished messages, oldest first. */
  readonly #versions = new Map<string | number, Outgoing[]>();
  readonly #sequences = { assured: 0, 'best-effort': 0 };
  readonly #timer: Alarm;
  /** Messages sent before the members are known. */
  #early: Set<Outgoing> | undefined = new Set();
  /** Messages that have gone, and are owed to each member that our search of the group still turns up. */
  #open: Set<Outgoing> | undefined = new Set();
  /** Whether best-effort messages stay open too, for named members that only a copy of their own would reach. */
  #allOpen = false;

  constructor(
    private readonly context: GroupContext,
    private readonly membership: Membership,
    hops: Hops,
    options: MulticastOptions,
  ) {
    this.#dictionary = new DictionaryUse(context);
    this.trees = new TreeSender(context, hops, options.rate);
    this.multicast = new MulticastSender(context, options, (message, peers) => this.trees.add(message, peers));
    this.#timer = context.timers.create((now) => this.#review(now));
    context.roster.changes$.subscribe((peer) => {
      if (peer.state === 'present') return this.#include(peer);
      const failure = peer.state === 'left' ? left : this.#explain(peer, lost);
      for (const message of this.#assured.values()) message.fail(peer, failure);
    });
  }

  /** Changes whenever a message gets further. */
  get progress(): number {
    const { counters, roster } = this.context;
    let latest = Math.max(0, ...roster.ring.map((peer) => peer.progressAt));
    for (const { repairedAt } of this.#assured.values()) latest = Math.max(latest, repairedAt);
    return counters.dataPackets + latest;
  }

  send(payload: Payload, sendOptions: SendOptions): Promise<GroupSendResult> {
    const { maxMessageSize, timers, counters, deadline } = this.context;
    const offer = checkOffer(payload, sendOptions, maxMessageSize, this.context.dictionaries[0]);
    const { signal, latest, delivery, ordered, priority, expiresAfter = Infinity } = offer.options;
    const abort: Failure = (maybe) => aborted(signal?.reason)(maybe);
    this.#makeRoom(offer.bytes.length);
    if (latest !== undefined) this.#supersede(this.#versions.get(latest)?.at(-1));

    return new Promise((resolve, reject) => {
      const message: Outgoing = new Outgoing(offer, ++this.#sequences[delivery], timers.lifetime.now() + expiresAfter, {
        seal: () => this.#seal(message),
        finished: (failure) => {
          this.#remove(message);
          if (failure && (failure === abort || !message.assured)) reject(failure(message.begun, message.refusal));
          else resolve(message.result);
        },
      });
      message.watch(timers.lifetime, 0, (isLate) => (isLate ? this.#expire(message) : message.cancel(abort)));
      counters.messagesSent++;
      this.queuedBytes += message.size;
      this.#messages.add(message);
      if (message.assured) this.#assured.set(message.sequence, message);
      if (message.assured && ordered) this.#lanes.add(message);
      if (latest !== undefined) this.#versions.set(latest, [...this.#versionsOf(message), message]);
      this.#timer.by(timers.now() + Math.min(deadline / 10, REVIEW_INTERVAL));
      this.#address(message);
      if (!this.#early) return this.#launch(message);
      this.#early.add(message);
      if (priority !== 'urgent') return;
      this.membership.greeter.hurry();
      this.#launchUrgent();
    });
  }

  /** The members that answer promptly are known. */
  found(namesPending: boolean): void {
    const early = this.#early ?? [];
    this.#early = undefined;
    this.#allOpen = namesPending && !this.context.hasMulticast;
    for (const message of early) {
      this.#address(message);
      this.#launch(message);
    }
    if (this.#allOpen) return;
    for (const message of this.#open ?? []) if (!message.assured && this.#open!.delete(message)) message.release();
  }

  /** The members are known, as far as they will be. */
  settled(): void {
    const open = this.#open ?? [];
    this.#open = undefined;
    for (const message of open) message.release();
  }

  receive(peer: Peer, body: PacketBody): void {
    if (body.type === 'hello') {
      this.#include(peer);
    } else if (body.type === 'receipt') {
      peer.receiptAt = this.context.timers.now();
      this.multicast.repairs.answered(peer);
      for (const sequence of fromRuns(body.rows)) this.#confirm(peer, this.#assured.get(sequence));
    } else if (body.type === 'refusal') {
      this.#onRefusal(peer, body);
    } else if (body.type === 'blocked') {
      const rows = body.rows.map(([sequence, lane]): Pair => [sequence, this.#stillOwed(peer, sequence, lane)]);
      this.context.transmitter.tell(peer, { type: 'order', rows });
    } else if (body.type === 'agree') {
      this.trees.flowing(peer);
    } else if (body.type === 'waiting') {
      this.trees.waitsAt(peer, body.sequence);
    } else if (body.type === 'lack') {
      for (const [sequence, piece] of body.rows) this.trees.lacks(this.#assured.get(sequence), peer, piece);
    } else {
      this.multicast.receive(peer, body);
    }
  }

  abandon(failure: Failure): void {
    for (const message of this.#messages) message.cancel(failure);
    this.multicast.stop();
  }

  #onRefusal(peer: Peer, { sequence, size }: BodyOf<'refusal'>): void {
    const message = this.#assured.get(sequence);
    // Another size was a relay's invention, or the message before it gave up the dictionary.
    const isKnown = message?.begun && message.sealed.length === size;
    const lacksDictionary = (isKnown ? message.usesDictionary : sequence === 0) && this.#dictionary.refused(peer);
    if (isKnown && (message.superseded || !lacksDictionary))
      message.fail(peer, message.superseded ? replaced : refused);
    if (!lacksDictionary) return;
    // A member refuses only one message a round trip, so the others do not wait for theirs.
    for (const other of this.#assured.values()) {
      if (!other.usesDictionary || other.superseded || !other.pending.has(peer)) continue;
      other.forgoDictionary();
      this.trees.resend(other);
      this.multicast.resend(other);
    }
  }

  /** Puts the cause of a member's silence, if one is known, in place of `silence`. */
  #explain(peer: Peer, silence: Failure): Failure {
    const absence = this.context.absences.of(peer.address, peer.heardAt);
    if (absence && !absence.error) return elsewhere(absence.message);
    return (maybe, refusal) => silence(maybe, this.#refusalFor(peer) ?? refusal);
  }

  /** The OS's refusal of our last control packet for a member. */
  #refusalFor({ address, proven }: Peer): Error | undefined {
    const { absences, transmitter } = this.context;
    return absences.of(proven ? address : (transmitter.multicastAddress ?? address), -Infinity)?.error;
  }

  /** Why nobody could be found, if the OS let no greeting out. */
  get #shutIn(): Failure | undefined {
    const { absences, roster, hasMulticast } = this.context;
    const all = roster.size > 0 || hasMulticast ? [] : absences.all;
    const refusal = all.every(({ reason }) => reason === 'refused') ? all.at(-1)?.error : undefined;
    return refusal && (() => new NetworkRefusedError(refusal, false));
  }

  #address(message: Outgoing): void {
    if (!message.assured) return;
    message.result.failed = message.result.failed.filter(({ address }) => !this.context.roster.at(address));
    for (const peer of this.context.roster) message.pending.add(peer);
  }

  /** Short urgent messages go to each member as it is found, and wait for none that does not answer. */
  #launchUrgent(): void {
    const { roster, hasMulticast } = this.context;
    if (!this.#early?.size || !roster.ring.some((peer) => peer.isReady)) return;
    for (const message of this.#early) {
      if (message.options.priority !== 'urgent') continue;
      // Nothing would repeat a best-effort multicast for a member that was not ready for it.
      if (message.size > SHORT || (hasMulticast && !message.assured)) return;
      this.#early.delete(message);
      this.#address(message);
      this.#launch(message);
    }
  }

  #launch(message: Outgoing): void {
    const { roster, timers, hasMulticast } = this.context;
    const listens = (peer: Peer): boolean => peer.onMulticast(timers.now());
    const relayed = roster.ring.filter((peer) => !listens(peer) && (!this.#early || message.assured || peer.isReady));
    if (relayed.length > 0) this.trees.add(message, relayed);
    if (hasMulticast) this.multicast.add(message, roster.ring.filter(listens));
    if (this.#open && (message.assured || this.#early || this.#allOpen)) this.#open.add(message);
    else message.release(message.assured ? undefined : this.#shutIn);
  }

  #include(peer: Peer): void {
    for (const message of this.#open ?? []) {
      if (message.superseded || message.isFor(peer.address) || this.trees.serves(message, peer)) continue;
      if (message.assured) message.pending.add(peer);
      else if (!peer.isReady) continue;
      if (peer.onMulticast(this.context.timers.now())) this.multicast.include(message, peer);
      else this.trees.add(message, [peer]);
    }
    this.#launchUrgent();
  }

  #confirm(peer: Peer, message: Outgoing | undefined): void {
    if (!message?.begun || !message.pending.has(peer)) return;
    peer.progressAt = this.context.timers.now();
    this.trees.advanced(message);
    this.#dictionary.confirmed(peer, message);
    for (const older of this.#versionsOf(message)) if (older.sequence < message.sequence) older.fail(peer, replaced);
    message.confirm(peer);
  }

  #seal(message: Outgoing): Buffer {
    const { name: group, id: origin, signer, hasMulticast } = this.context;
    const { assured, sequence, channelKey, options, body } = message;
    const ordered = assured && options.ordered;
    const [previous] = ordered ? this.#before(sequence, channelKey) : [];
    const usesDictionary = (message.usesDictionary ??= this.#dictionary.suits(message));
    const label = { ...options, ordered, usesDictionary, previous: previous?.sequence ?? 0 };
    return seal({ group, origin, assured, sequence }, label, body!, signer, hasMulticast);
  }

  /** Those that a message must not overtake, the nearest first. It may overtake those that it replaces. */
  *#before(sequence: number, lane: number): Generator<Outgoing> {
    const own = this.#assured.get(sequence);
    const key = own?.queued ? own.options.latest : undefined;
    for (let link = own?.queued ? own : this.#lanes.lastOf(lane); link;) {
      const message = link;
      // Moved on first, because the caller may finish the message, which unlinks it.
      link = link.previous;
      if (message.sequence < sequence && (key === undefined || key !== message.options.latest)) yield message;
    }
  }

  /** The last message that a member must have before the one that it holds, or 0. */
  #stillOwed(peer: Peer, sequence: number, lane: number): number {
    for (const message of this.#before(sequence, lane)) {
      // A relay tells nobody when it replaces a message, but a later one has come through and this one has not.
      if (message.superseded && this.trees.serves(message, peer)) message.fail(peer, replaced);
      if (message.pending.has(peer)) return message.sequence;
    }
    return 0;
  }

  #versionsOf({ options: { latest } }: Outgoing): readonly Outgoing[] {
    return (latest !== undefined && this.#versions.get(latest)) || [];
  }

  #supersede(message: Outgoing | undefined): void {
    if (!message || message.superseded) return;
    message.superseded = true;
    if (message.begun) this.multicast.withdraw(message, replaced);
    else message.cancel(replaced);
  }

  /** A full queue first gives up on the stragglers of its oldest messages, so that they cannot stop the rest. */
  #makeRoom(size: number): void {
    const full = (): boolean =>
      this.#messages.size >= MAX_QUEUED_MESSAGES ||
      (this.#messages.size > 0 && this.queuedBytes + size > MAX_QUEUED_BYTES);
    const { timers, tempo, roster } = this.context;
    const longAgo = timers.now() - 4 * tempo.answerTime(roster.size);
    for (const message of this.#assured.values()) {
      if (!full()) return;
      if (message.goneAt <= longAgo && message.result.delivered.length > 0) message.cancel(tooSlow);
    }
    if (full())
      throw new QueueFullError(
        `the group has ${this.#messages.size} unfinished messages, of ${this.queuedBytes} bytes`,
      );
  }

  #remove(message: Outgoing): void {
    const { latest } = message.options;
    this.queuedBytes -= message.size;
    for (const messages of [this.#messages, this.#early, this.#open]) messages?.delete(message);
    if (message.assured) this.#assured.delete(message.sequence);
    this.#lanes.remove(message);
    message.unwatch();
    if (latest !== undefined) {
      const rest = this.#versionsOf(message).filter((version) => version !== message);
      if (rest.length > 0) this.#versions.set(latest, rest);
      else this.#versions.delete(latest);
    }
    if (this.#messages.size === 0) this.#timer.set(Infinity);
    this.trees.remove(message);
    this.multicast.remove(message);
  }

  #expire(message: Outgoing): void {
    for (const peer of message.pending) message.refusal ??= this.#refusalFor(peer);
    // A best-effort one that is only kept open for latecomers has gone.
    if (!message.assured && this.#open?.delete(message)) message.release();
    message.cancel(expired);
  }

  #review(now: number): void {
    const { detector } = this.membership;
    const nextAt = now + this.context.tempo.hasten(Math.min(this.context.deadline / 10, REVIEW_INTERVAL));
    for (const message of this.#messages) {
      for (const peer of message.pending) {
        if (isStalled(this.context, detector, message, peer)) message.fail(peer, this.#explain(peer, stalled));
      }
      if (!message.finished) this.#timer.by(nextAt);
    }
  }
}

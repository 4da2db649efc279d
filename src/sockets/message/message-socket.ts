import { filter, map, merge, mergeMap, share, Subject, Subscription, type Observable } from 'rxjs';
import { abortable, onAbort, throwIfAborted } from '../../../operators/core/abort.js';
import { checkInteger, checkOptionsObject } from '../../../operators/core/checks.js';
import type { Address, Payload } from '../../../operators/core/datagram.js';
import { InvalidArgumentError, SocketClosedError } from '../../../operators/core/errors.js';
import type { SteadyClock } from '../../../operators/core/steady-clock.js';
import { decodePackets } from '../../../operators/message/decode-packets.js';
import { checkPriorityTos, encodePackets } from '../../../operators/message/encode-packets.js';
import type { Message, PeerMove, SendOptions } from '../../../operators/message/message.js';
import { DEFAULT_BEST_EFFORT_TIMEOUT, receiveMessages } from '../../../operators/message/receive-messages.js';
import {
  DEFAULT_SEND_QUEUE_LIMIT,
  sendMessages,
  type SenderMonitor,
} from '../../../operators/message/send-messages.js';
import {
  checkTransportOptions,
  MIN_MESSAGE_MTU,
  type Transport,
} from '../../../operators/message/transport-options.js';
import { isGroupPacket } from '../../../operators/message/wire/codec.js';
import type { MessagePacket } from '../../../operators/message/wire/packet.js';
import type { NetworkKey } from '../../../operators/security/key-text.js';
import type { ListedPeer } from '../../../operators/security/peer-list.js';
import type { FullCarrier } from '../../carriers/carrier.js';
import type { FullPort } from '../../carriers/packet-port.js';
import { rulesOf } from '../../carriers/rules-of.js';
import { selectCarrier } from '../../carriers/select.js';
import { resolveSettings, type Settings } from '../../config/settings.js';
import { notKeyed, resolveCredentials } from '../../security/credentials.js';
import { noIdentity, type Identities } from '../../security/identities.js';
import type { Group } from '../group/group.js';
import { Groups } from '../group/groups.js';
import type { JoinOptions } from '../group/join-options.js';
import { clockFor } from '../shared/clock.js';
import { Destinations } from '../../carriers/destinations.js';
import { SocketEvents } from '../shared/events.js';
import { checkLinger, lingerUntil } from '../shared/linger.js';
import { openPort } from '../../carriers/open-port.js';
import type { CloseOptions, WaitOptions } from '../shared/options.js';
import { CLOSE_OPTIONS, strayOptions, WAIT_OPTIONS, type OptionNames } from '../shared/stray-options.js';
import { joinMulticast } from './join-multicast.js';
import { MessageInbox } from './message-inbox.js';
import { OPEN_OPTIONS, SEND_OPTIONS } from './option-names.js';
import { PacketPath } from './packet-path.js';
import { Protection } from './encryption.js';
import { Sends } from './sends.js';
import type { MessageSocketEvent, MessageSocketOptions, MessageStats } from './types.js';
import type { Move } from './whereabouts.js';

interface Parts {
  carrier: FullCarrier;
  port: FullPort;
  events: SocketEvents<MessageSocketEvent>;
  settings: Settings;
  scheduler: SteadyClock;
  protection: Protection | undefined;
}

/**
 * Sends messages of any size over UDP, with priorities, and repairs them until the peer has them. There is no
 * connection: any socket can send to any other, and the first packet carries data.
 *
 * @example
 * const socket = await MessageSocket.open({ bind: ['', 7000], profile: 'cnr' });
 * await socket.send('Contact, grid 4471', ['10.0.0.2', 7000], { priority: 'urgent' });
 */
export class MessageSocket implements AsyncIterable<Message>, AsyncDisposable {
  /** The local IP address and port. */
  readonly address: Address;
  readonly mtu: number;
  /** The largest message that it sends or takes. */
  readonly maxMessageSize: number;
  /** Every message that arrives while subscribed. It completes when the socket closes, and never errors. */
  readonly messages$: Observable<Message>;
  /** Peers that come and go, dropped packets, network errors, and settings that could not be applied. */
  readonly events$: Observable<MessageSocketEvent>;

  readonly #parts: Parts;
  readonly #transport: Transport;
  readonly #path: PacketPath;
  readonly #sends: Sends;
  readonly #inbox: MessageInbox;
  readonly #groups: Groups;
  readonly #serviceMessages = new Subject<Message>();
  readonly #lastWords = new Subject<void>();
  readonly #wiring = new Subscription();
  readonly #sender: SenderMonitor = { retransmissions: 0, progress: 0 };
  readonly #receiver = { duplicates: 0, bufferedBytes: 0, senders: 0 };
  readonly #counts = { messagesReceived: 0, malformed: 0, messagesLost: 0, queueDrops: 0 };
  #closing = false;
  #end: { reason: Error; closed: Promise<void> } | undefined;

  /** Binds a socket. Options that are out of range reject, and leave nothing open. */
  static async open(options: MessageSocketOptions = {}): Promise<MessageSocket> {
    const carrier = selectCarrier(checkOptionsObject(options).carrier);
    const settings = resolveSettings(options, { minMtu: MIN_MESSAGE_MTU, link: carrier.link });
    const credentials = resolveCredentials(options, settings);
    const strays = strayOptions(options, OPEN_OPTIONS);
    const { bind, signal, rekeyAfter } = options;
    const events = new SocketEvents<MessageSocketEvent>();
    const { random = carrier.random } = options;
    const scheduler = clockFor(carrier, options.scheduler);
    [...strays, ...credentials.warnings].forEach(events.warn);
    const port = await openPort(carrier, { bind, tos: settings.tos, warn: events.warn, signal, borrow: true });
    try {
      const host = { carrier, address: port.address, settings, scheduler, random, rekeyAfter, events };
      const protection = await abortable(Protection.open(credentials, host), signal);
      throwIfAborted(signal);
      return new MessageSocket({ carrier, port, events, settings, scheduler, protection }, options);
    } catch (error) {
      await port.close();
      throw error;
    }
  }

  private constructor(parts: Parts, options: MessageSocketOptions) {
    const { carrier, port, events, settings, scheduler, protection } = parts;
    const { random = carrier.random, maxMessageSize, deadline } = options;
    const { sendQueueLimit = DEFAULT_SEND_QUEUE_LIMIT } = options;
    const priorityTos = checkPriorityTos(options.priorityTos);

    const rules = rulesOf(carrier);
    const path = new PacketPath(port, rules, { rate: settings.rateCeiling, scheduler, protection });
    const { mtu } = settings;
    const overhead = protection?.overhead;
    const transport = checkTransportOptions({
      mtu,
      overhead,
      maxMessageSize,
      deadline,
      gate: path.gate,
      framing: rules,
      scheduler,
      random,
    });
    const destinations = new Destinations(carrier, port.address, scheduler);
    this.#parts = parts;
    this.#path = path;
    this.#transport = transport;
    this.#sends = new Sends(
      destinations,
      { maxMessageSize: transport.maxMessageSize, sendQueueLimit, scheduler },
      (found, asGiven) => protection?.handleFor(found, asGiven) ?? found,
      (sendOptions) => this.#heed(sendOptions, SEND_OPTIONS),
    );
    this.#inbox = new MessageInbox(options.receiveQueueLimit, ({ address, data }) => {
      this.#counts.queueDrops++;
      events.emit({ type: 'overflow', address, bytes: data.length });
    });
    this.address = port.address;
    this.mtu = mtu;
    this.maxMessageSize = transport.maxMessageSize;
    this.messages$ = this.#inbox.items$;
    this.events$ = events.events$;

    const replies$ = new Subject<MessagePacket>();
    const moves$ = new Subject<PeerMove>();
    const onMove = ({ from, to }: Move): void => events.emit({ type: 'moved', address: to, from });
    const packets$ = path.incoming$.pipe(
      filter(({ data }) => !isGroupPacket(data)),
      decodePackets({ onMalformed: this.#onMalformed }),
      share(),
    );
    const incoming$ = packets$.pipe(
      receiveMessages({
        ...transport,
        reply: (packet) => replies$.next(packet),
        maxBufferedBytes: options.maxBufferedBytes,
        bestEffortTimeout: Math.max(settings.fragmentTimeout, DEFAULT_BEST_EFFORT_TIMEOUT),
        room: () => this.#inbox.room,
        room$: this.#inbox.room$,
        closing$: this.#lastWords,
        counters: this.#receiver,
        onMove: (move) => moves$.next(move),
        onDiscard: (address, reason) => {
          this.#counts.messagesLost++;
          events.emit(this.#outward({ type: 'discard', address, reason }));
        },
      }),
    );
    const data$ = this.#sends.messages$.pipe(
      sendMessages({
        ...transport,
        lifetime: scheduler.lifetime,
        feedback$: packets$,
        expect: settings,
        retransmissionDelay: settings.retransmissionDelay,
        keepAlive: options.keepAlive,
        sendQueueLimit,
        priorityTos,
        monitor: this.#sender,
        prepare:
          protection?.identities &&
          ((address, priority) => protection.prepare(address, priorityTos[priority], priority)),
        prepared$: protection?.ready$,
        drops$: protection?.drops$,
        moves$,
        onMove,
        refusals$: port.errors$.pipe(
          mergeMap(({ error, address }) =>
            address ? [{ error, address: protection?.inward(address) ?? address }] : [],
          ),
        ),
        onPeer: (event) => events.emit(this.#outward(event)),
      }),
    );
    const outgoing$ = merge(data$, replies$).pipe(encodePackets({ priorityTos, spent: path.spent }));

    const fail = (error: Error): void => void this.#shut(error);
    this.#wiring.add(outgoing$.subscribe({ next: path.send, error: fail }));
    this.#wiring.add(incoming$.subscribe({ next: (message) => this.#onMessage(message), error: fail }));
    this.#wiring.add(port.errors$.subscribe((fault) => events.emit({ type: 'error', ...fault })));
    this.#wiring.add(merge(moves$, path.moves$).subscribe(onMove));
    this.#wiring.add(onAbort(options.signal, fail));
    this.#wiring.add(() => protection?.close());

    this.#groups = new Groups({
      ...transport,
      scheduler,
      address: port.address,
      rules,
      settings,
      protection,
      resolve: async (address) => destinations.resolve(address),
      send: (data, address, sendOptions = {}) =>
        this.#end ? Promise.reject(new SocketClosedError()) : this.#sends.send(data, address, sendOptions, true),
      messages$: this.#serviceMessages,
      sendPacket: (packet, priority = 'normal', done) =>
        path.send({
          ...packet,
          address: protection?.inward(packet.address) ?? packet.address,
          tos: priorityTos[priority],
          done,
        }),
      packets$: path.incoming$.pipe(
        filter(({ data }) => isGroupPacket(data)),
        map((packet) => ({ ...packet, data: Buffer.from(packet.data) })),
        map((packet) => (protection?.identities && !packet.publicKey ? packet : this.#outward(packet))),
      ),
      joinMulticast: (group, route) =>
        joinMulticast(path, rules, group, route, (bind) =>
          openPort(carrier, { bind, tos: settings.tos, warn: events.warn, reuseAddress: true }),
        ),
      warn: events.warn,
      malformed: this.#onMalformed,
    });
  }

  /** The TOS byte of every priority that has none of its own, as the kernel really uses it. */
  get tos(): number {
    return this.#parts.port.tos;
  }

  set tos(tos: number) {
    checkInteger('tos', tos, 0, 255);
    if (this.#end) throw new SocketClosedError();
    this.#parts.port.tos = tos;
  }

  /** The public key of this socket's identity, if it has one. */
  get publicKey(): string | undefined {
    return this.#parts.protection?.identities?.publicKey;
  }

  /** The identities that are heard, each with the address that it is at now if that is known. */
  get peers(): ListedPeer[] {
    return this.#parts.protection?.identities?.peers ?? [];
  }

  /** Replaces the list of peers. Those left out are cut off before the call returns; it waits only to look up names. */
  async setPeers(peers: readonly ListedPeer[]): Promise<void> {
    await this.#identities().setPeers(peers);
  }

  /** Lists a peer, or changes its address. */
  async addPeer(peer: ListedPeer): Promise<void> {
    await this.#identities().addPeer(peer);
  }

  /** Cuts a peer off before the call returns. Messages that wait for it reject with `UnknownPeerError`. */
  async removePeer(publicKey: string): Promise<void> {
    await this.#identities().removePeer(publicKey);
  }

  /** Replaces the network keys at once. The first encrypts, and all are accepted. */
  setKey(key: NetworkKey | readonly NetworkKey[]): void {
    if (!this.#parts.protection) throw notKeyed();
    this.#parts.protection.setKey(key);
  }

  /** A snapshot of the counters. */
  get stats(): MessageStats {
    const { protection } = this.#parts;
    const peers = this.#sender.peers!().map((peer) => this.#outward(peer));
    return {
      carrier: this.#parts.carrier.name,
      ...this.#path.counts,
      ...this.#sends.counts,
      ...this.#counts,
      ...this.#receiver,
      retransmissions: this.#sender.retransmissions,
      queuedBytes: peers.reduce((bytes, peer) => bytes + peer.queuedBytes, 0),
      unreadBytes: this.#inbox.queuedSize,
      peers,
      ...(protection && { security: protection.stats }),
      groups: this.#groups.stats,
    };
  }

  /**
   * Resolves when the peer has all of an assured message, or when a best-effort one has gone. `data` may be reused as
   * soon as the call returns.
   *
   * A message that is not taken rejects with `TooLargeError`, `QueueFullError` or `InvalidArgumentError`. One that fails
   * later rejects with a `DeliveryError`, whose `maybeDelivered` says whether the peer may have it.
   */
  send(data: Payload, address: Address, options: SendOptions = {}): Promise<void> {
    return this.#closing ? Promise.reject(new SocketClosedError()) : this.#sends.send(data, address, options);
  }

  /** Joins a group by naming any of its members, or a multicast address, or both. The first member names nothing. */
  async join(name: string, options?: JoinOptions): Promise<Group> {
    if (options?.silent && this.#parts.protection?.keyed === false) {
      throw new InvalidArgumentError(
        'a silent member cannot answer a handshake: it needs a network key beside its identity',
      );
    }
    return this.#groups.join(name, options);
  }

  /** The next message, from the queue that `for await` also reads. Rejects once the socket is closed and read dry. */
  async receive(options: WaitOptions = {}): Promise<Message> {
    const message = await this.#inbox.pull(this.#heed(options, WAIT_OPTIONS).signal);
    if (!message) throw this.#end!.reason;
    return message;
  }

  /** The next message if one is queued, without waiting. */
  poll(): Message | undefined {
    return this.#inbox.poll();
  }

  /** A loop that a signal can end. Leaving it leaves the socket open. */
  iterate(options: WaitOptions = {}): AsyncIterableIterator<Message> {
    return this.#inbox.iterate(this.#heed(options, WAIT_OPTIONS).signal);
  }

  [Symbol.asyncIterator](): AsyncIterableIterator<Message> {
    return this.iterate();
  }

  /** Waits until every message sent so far has settled. A failure goes to its own `send`, not here. */
  flush(options: WaitOptions = {}): Promise<void> {
    const { signal } = this.#heed(options, WAIT_OPTIONS);
    return abortable(
      Promise.all([this.#sends.flush(), this.#groups.flush()]).then(() => this.#path.drained()),
      signal,
    );
  }

  /**
   * Refuses new sends and lets the queued ones finish, until `linger` passes with no progress. The rest then reject. It
   * leaves each group.
   */
  async close(options: CloseOptions = {}): Promise<void> {
    checkLinger(this.#heed(options, CLOSE_OPTIONS));
    this.#closing = true;
    const left = this.#groups.leave(options);
    const drained = Promise.all([this.#sends.flush(), left]).then(() => {
      this.#lastWords.next();
      this.#lastWords.complete();
      return this.#path.drained();
    });
    await lingerUntil(drained, () => this.#sender.progress, this.#transport.scheduler, options);
    await left;
    await this.#shut(new SocketClosedError());
  }

  /** Closes at once. Unsettled sends reject, unread messages are dropped, and groups take it for a crash. */
  abort(): Promise<void> {
    this.#inbox.clear();
    this.#groups.end(true);
    return this.#shut(new SocketClosedError());
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #shut(reason: Error): Promise<void> {
    if (this.#end) return this.#end.closed;
    this.#closing = true;
    this.#end = { reason, closed: Promise.resolve() };
    this.#wiring.unsubscribe();
    this.#groups.end(false);
    this.#sends.abandon();
    this.#end.closed = this.#path.close();
    this.#serviceMessages.complete();
    this.#inbox.end();
    this.#parts.events.complete();
    return this.#end.closed;
  }

  #heed<Options extends object>(options: Options, names: OptionNames<Options>): Options {
    strayOptions(options, names, this.#parts.protection !== undefined).forEach(this.#parts.events.warn);
    return options;
  }

  #identities(): Identities {
    const identities = this.#parts.protection?.identities;
    if (!identities) throw noIdentity();
    return identities;
  }

  #outward<const T extends { address: Address }>(item: T): T {
    return this.#parts.protection?.present(item) ?? item;
  }

  #onMessage(received: Message): void {
    const message = this.#outward(received);
    // Its sender was removed by whoever took an earlier message of the same packet.
    if (this.#parts.protection?.identities && message.publicKey === undefined) return;
    if (message.service) return this.#serviceMessages.next(message);
    this.#counts.messagesReceived++;
    this.#inbox.push(message);
  }

  readonly #onMalformed = (address: Address, reason: string): void => {
    this.#counts.malformed++;
    this.#parts.events.emit(this.#outward({ type: 'malformed', address, reason }));
  };
}

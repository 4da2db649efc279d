import { identity, tap, type Observable, Subscription } from 'rxjs';
import { onAbort, throwIfAborted } from '../../../operators/core/abort.js';
import { checkInteger, checkOptionsObject } from '../../../operators/core/checks.js';
import type { Address, Datagram, Framing, Payload } from '../../../operators/core/datagram.js';
import { SocketClosedError } from '../../../operators/core/errors.js';
import { IP_FRAMING } from '../../../operators/core/ip.js';
import type { SteadyClock } from '../../../operators/core/steady-clock.js';
import { fragment } from '../../../operators/datagram/fragment.js';
import { pace } from '../../../operators/datagram/pace.js';
import { reassemble } from '../../../operators/datagram/reassemble.js';
import type { Discard } from '../../../operators/datagram/reassembly-table.js';
import { checkFits } from '../../../operators/datagram/split.js';
import { fragmentCapacity, MAX_DATAGRAM_SIZE, smallestMtu } from '../../../operators/datagram/wire.js';
import type { ReceivedDatagram } from '../../../operators/datagram/wire.js';
import { decrypt } from '../../../operators/security/decrypt.js';
import { encrypt } from '../../../operators/security/encrypt.js';
import type { NetworkKey } from '../../../operators/security/key-text.js';
import type { NetworkKeyring } from '../../../operators/security/network-keyring.js';
import { NETWORK_KEY_OVERHEAD } from '../../../operators/security/wire.js';
import type { FullCarrier } from '../../carriers/carrier.js';
import type { FullPort } from '../../carriers/packet-port.js';
import { rulesOf } from '../../carriers/rules-of.js';
import { selectCarrier } from '../../carriers/select.js';
import { resolveSettings, type Settings } from '../../config/settings.js';
import { notKeyed, resolveKeys } from '../../security/credentials.js';
import { RejectionLog } from '../../security/rejection-log.js';
import { networkKeyringFor } from '../../security/socket-keyring.js';
import { clockFor } from '../shared/clock.js';
import { Destinations } from '../../carriers/destinations.js';
import { SocketEvents } from '../shared/events.js';
import { Inbox } from '../shared/inbox.js';
import { checkLinger, lingerUntil } from '../shared/linger.js';
import { openPort } from '../../carriers/open-port.js';
import type { CloseOptions, WaitOptions } from '../shared/options.js';
import {
  CLOSE_OPTIONS,
  COMMON_OPTIONS,
  strayOptions,
  WAIT_OPTIONS,
  type OptionNames,
} from '../shared/stray-options.js';
import { Outbox } from './outbox.js';
import type { DatagramEvent, DatagramSocketOptions, DatagramStats } from './types.js';

/** What a queued datagram costs beyond its data. */
const DATAGRAM_COST = 256;

const OPEN_OPTIONS: OptionNames<DatagramSocketOptions> = {
  ...COMMON_OPTIONS,
  bind: true,
  sendQueueLimit: true,
  receiveQueueLimit: true,
};

interface Parts {
  carrier: FullCarrier;
  framing: Framing;
  port: FullPort;
  events: SocketEvents<DatagramEvent>;
  settings: Settings;
  keys: Buffer[] | undefined;
  /** What the pipelines add to each fragment. */
  overhead: number;
  sendQueueLimit: number;
  receiveQueueLimit: number;
}

/**
 * Sends and receives datagrams of up to 63,488 bytes over UDP, in packets that fit the MTU. As in UDP, a datagram
 * arrives whole or not at all, and may arrive out of order or twice.
 *
 * @example
 * const socket = await DatagramSocket.open({ bind: ['', 5005] });
 * for await (const { data, address } of socket) await socket.send(data, address);
 */
export class DatagramSocket implements AsyncIterable<ReceivedDatagram>, AsyncDisposable {
  /** The local IP address and port. */
  readonly address: Address;
  readonly mtu: number;
  /** The largest datagram that `send` takes. */
  readonly maxDatagramSize: number = MAX_DATAGRAM_SIZE;
  /** Every datagram that arrives while subscribed. It completes when the socket closes, and never errors. */
  readonly datagrams$: Observable<ReceivedDatagram>;
  /** Discards, overflows, network errors, and settings that could not be applied. */
  readonly events$: Observable<DatagramEvent>;

  readonly #parts: Parts;
  readonly #scheduler: SteadyClock;
  readonly #inbox: Inbox<ReceivedDatagram>;
  readonly #outbox: Outbox;
  readonly #rejections: RejectionLog;
  readonly #keyring: NetworkKeyring | undefined;
  readonly #wiring = new Subscription();
  readonly #counts = {
    packetsReceived: 0,
    bytesReceived: 0,
    datagramsReceived: 0,
    duplicates: 0,
    malformed: 0,
    queueDrops: 0,
    datagramsLost: 0,
  };
  #closing = false;
  #end: { reason: Error; closed: Promise<void> } | undefined;

  /** Binds a socket. Options that are out of range reject before anything is opened. */
  static async open(options: DatagramSocketOptions = {}): Promise<DatagramSocket> {
    const carrier = selectCarrier(checkOptionsObject(options).carrier);
    const framing = rulesOf(carrier);
    const settings = resolveSettings(options, { minMtu: smallestMtu(IP_FRAMING.overhead('')), link: carrier.link });
    const { keys, warnings } = resolveKeys('a datagram socket', options, settings);
    const strays = strayOptions(options, OPEN_OPTIONS);
    const overhead = keys ? NETWORK_KEY_OVERHEAD : 0;
    checkFits(0, '', { mtu: settings.mtu, overhead, framing });
    const { bind, signal, sendQueueLimit = 16 * 2 ** 20, receiveQueueLimit = 8 * 2 ** 20 } = options;
    checkInteger('sendQueueLimit', sendQueueLimit, 0, Number.MAX_SAFE_INTEGER);
    checkInteger('receiveQueueLimit', receiveQueueLimit, 0, Number.MAX_SAFE_INTEGER);
    if (typeof bind?.[0] === 'string') checkFits(0, bind[0], { mtu: settings.mtu, overhead, framing });

    const events = new SocketEvents<DatagramEvent>();
    [...strays, ...warnings].forEach(events.warn);
    const port = await openPort(carrier, { bind, tos: settings.tos, warn: events.warn, signal });
    const socket = new DatagramSocket(
      { carrier, framing, port, events, settings, keys, overhead, sendQueueLimit, receiveQueueLimit },
      options,
    );
    if (signal?.aborted) await socket.abort();
    throwIfAborted(signal);
    return socket;
  }

  private constructor(parts: Parts, options: DatagramSocketOptions) {
    const { carrier, framing, port, events, overhead } = parts;
    const { mtu, rate, fragmentTimeout } = parts.settings;
    const { random = carrier.random } = options;
    const scheduler = clockFor(carrier, options.scheduler);
    const destinations = new Destinations(carrier, port.address, scheduler);
    this.#parts = parts;
    this.#scheduler = scheduler;
    this.#outbox = new Outbox({ port, destinations, mtu, overhead, framing, limit: parts.sendQueueLimit });
    this.#inbox = new Inbox({
      limit: parts.receiveQueueLimit,
      sizeOf: ({ data }) => data.length + DATAGRAM_COST,
      onDrop: (datagram) => this.#onOverflow(datagram),
    });
    this.address = port.address;
    this.mtu = mtu;
    this.datagrams$ = this.#inbox.items$;
    this.events$ = events.events$;

    const log = (this.#rejections = new RejectionLog(scheduler, (event) => events.emit(event)));
    const host = { carrier, address: port.address, scheduler, log };
    const keyring = (this.#keyring = parts.keys && networkKeyringFor(parts.keys, host, { followPeers: false }));

    const outgoing$ = this.#outbox.datagrams$.pipe(
      fragment({ mtu, overhead, framing, random }),
      keyring ? encrypt(keyring) : identity,
      rate === undefined ? identity : pace({ rate, framing, scheduler }),
    );
    const incoming$ = port.packets$.pipe(
      tap((packet) => this.#onPacket(packet)),
      keyring ? decrypt(keyring) : identity,
      // Time asleep counts: a sender may restart meanwhile, and an id that it uses again must not meet old fragments.
      reassemble({
        timeout: fragmentTimeout,
        scheduler: scheduler.lifetime,
        onDiscard: (discard) => this.#onDiscard(discard),
      }),
    );

    const fail = (error: Error): void => void this.#shut(error);
    this.#wiring.add(outgoing$.subscribe({ next: this.#outbox.transmit, error: fail }));
    this.#wiring.add(incoming$.subscribe({ next: (datagram) => this.#onDatagram(datagram), error: fail }));
    this.#wiring.add(port.errors$.subscribe((fault) => events.emit({ type: 'error', ...fault })));
    this.#wiring.add(onAbort(options.signal, fail));
    this.#wiring.add(() => keyring?.close());
  }

  /** Replaces the keys at once. The first encrypts, and all are accepted. */
  setKey(key: NetworkKey | readonly NetworkKey[]): void {
    if (!this.#keyring) throw notKeyed();
    this.#keyring.setKey(key);
  }

  /** The TOS byte that the kernel really uses. A new one applies to the datagrams sent after it. */
  get tos(): number {
    return this.#outbox.tos;
  }

  set tos(tos: number) {
    checkInteger('tos', tos, 0, 255);
    if (this.#end) throw new SocketClosedError();
    this.#parts.port.tos = tos;
    this.#outbox.tos = this.#parts.port.tos;
  }

  /** The bytes of data in a full packet. A socket that reaches both families gives IPv4's: IPv6 has 20 fewer. */
  get maxFragmentSize(): number {
    const [host] = this.address;
    return fragmentCapacity(this.mtu, this.#parts.framing.overhead(host === '::' ? '' : host) + this.#parts.overhead);
  }

  /** @internal Whether a datagram sent now would not have to wait behind another. */
  get writable(): boolean {
    return this.#outbox.clear;
  }

  /** A snapshot of the counters. */
  get stats(): DatagramStats {
    const { datagramsLost, datagramsReceived } = this.#counts;
    return {
      carrier: this.#parts.carrier.name,
      ...this.#outbox.counts,
      ...this.#counts,
      unreadBytes: this.#inbox.queuedSize,
      loss: datagramsLost === 0 ? 0 : datagramsLost / (datagramsLost + datagramsReceived),
      ...(this.#keyring && { security: this.#rejections.stats }),
    };
  }

  /**
   * Resolves once the OS has every fragment. Those to one host leave in the order of the calls, and `data` may be reused as soon
   * as the call returns. An abort withdraws a datagram that is still waiting its turn; one that has begun is finished.
   *
   * Rejects with `TooLargeError`, `QueueFullError`, or the OS's error, such as ENETUNREACH. The socket stays usable.
   */
  send(data: Payload, address: Address, options?: WaitOptions): Promise<void> {
    return new Promise((resolve, reject) => {
      if (this.#closing) throw new SocketClosedError();
      if (options) throwIfAborted(this.#heed(options, WAIT_OPTIONS).signal);
      this.#outbox.offer(data, address, options?.signal, resolve, reject);
    });
  }

  /** The next datagram, from the queue that `for await` also reads. Rejects once the socket is closed and read dry. */
  async receive(options: WaitOptions = {}): Promise<ReceivedDatagram> {
    const datagram = await this.#inbox.pull(this.#heed(options, WAIT_OPTIONS).signal);
    if (!datagram) throw this.#end!.reason;
    return datagram;
  }

  /** The next datagram if one is queued, without waiting. */
  poll(): ReceivedDatagram | undefined {
    return this.#inbox.poll();
  }

  /** A loop that a signal can end. Leaving it leaves the socket open. */
  iterate(options: WaitOptions = {}): AsyncIterableIterator<ReceivedDatagram> {
    return this.#inbox.iterate(this.#heed(options, WAIT_OPTIONS).signal);
  }

  [Symbol.asyncIterator](): AsyncIterableIterator<ReceivedDatagram> {
    return this.iterate();
  }

  /** Waits until every datagram sent so far has gone or failed. */
  flush(options: WaitOptions = {}): Promise<void> {
    return this.#outbox.flush(this.#heed(options, WAIT_OPTIONS).signal);
  }

  /** Refuses new sends and lets the queued ones go, until `linger` passes with no packet sent. The rest then reject. */
  async close(options: CloseOptions = {}): Promise<void> {
    checkLinger(this.#heed(options, CLOSE_OPTIONS));
    this.#closing = true;
    await lingerUntil(this.flush(), () => this.#outbox.counts.queuedBytes, this.#scheduler, options);
    await this.#shut(new SocketClosedError());
  }

  /** Closes at once. Queued sends reject, and unread datagrams are dropped. */
  abort(): Promise<void> {
    this.#inbox.clear();
    return this.#shut(new SocketClosedError());
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #shut(reason: Error): Promise<void> {
    if (this.#end) return this.#end.closed;
    this.#closing = true;
    this.#wiring.unsubscribe();
    this.#outbox.abort(reason);
    this.#end = { reason, closed: this.#parts.port.close() };
    this.#inbox.end();
    this.#parts.events.complete();
    return this.#end.closed;
  }

  #heed<Options extends object>(options: Options, names: OptionNames<Options>): Options {
    strayOptions(options, names, this.#parts.keys !== undefined).forEach(this.#parts.events.warn);
    return options;
  }

  #onPacket({ data, address }: Datagram): void {
    this.#scheduler.catchUp();
    this.#counts.packetsReceived++;
    this.#counts.bytesReceived += data.length + this.#parts.framing.overhead(address[0]);
  }

  #onDatagram(datagram: ReceivedDatagram): void {
    this.#counts.datagramsReceived++;
    datagram.address = this.#senderAt(datagram.address);
    this.#inbox.push(datagram);
  }

  /** A copy, as a carrier gives every packet of one sender the same array, and a reader may change it to reply. */
  #senderAt(handle: Address): Address {
    const sender = this.#keyring?.outward(handle) ?? handle;
    return [sender[0], sender[1]];
  }

  #onDiscard(discard: Discard): void {
    const { reason } = discard;
    if (reason === 'duplicate') this.#counts.duplicates++;
    else if (reason === 'truncated' || reason === 'past-final' || reason === 'too-large') this.#counts.malformed++;
    else this.#counts.datagramsLost++;
    this.#parts.events.emit({ type: 'discard', ...discard, address: this.#senderAt(discard.address) });
  }

  #onOverflow({ data, address, id }: ReceivedDatagram): void {
    this.#counts.queueDrops++;
    this.#parts.events.emit({ type: 'overflow', address, id, bytes: data.length });
  }
}

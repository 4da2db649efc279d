import { getSystemErrorMap } from 'node:util';
import { filter, type SchedulerLike } from 'rxjs';
import { formatAddress, type Address } from '../../../../operators/core/datagram.js';
import { PeerUnreachableError } from '../../../../operators/message/errors.js';
import { longestTransmission } from '../../../../operators/message/radio/timing.js';
import { selectCarrier } from '../../../carriers/select.js';
import { MessageSocket } from '../../../sockets/message/message-socket.js';
import type { MessageSocketEvent } from '../../../sockets/message/types.js';
import { FilesError } from '../errors.js';
import type { EndpointOptions } from '../options.js';
import { bytesOf, expectedRoundTrip, LINGER, receiveEach, settingsFor } from './endpoint.js';
import type { Endpoint, Handler, Outgoing, PartOptions, Preview } from './endpoint.js';
import { Moves } from './moves.js';
import { PacketWatch } from './packet-watch.js';

/** Bytes of a file that are sent ahead of their acknowledgement: enough for 100 Mbit/s at a round trip of 600 ms. */
const UNDER_WAY = 8 * 1024 * 1024;
const SLOW_LINK = 100_000;
/** A socket forgets a sender after its deadline, which a listener should not do to one that only pauses. */
const LEAST_MEMORY = 600_000;
const LINGER_ROUND_TRIPS = 3;

export async function open(options: EndpointOptions): Promise<Endpoint> {
  return new MessageEndpoint(...(await openSocket(options)), options);
}

export async function openSocket(options: EndpointOptions): Promise<[MessageSocket, PacketWatch]> {
  const { socket, bind, timeout, answersOnly } = options;
  const watch = new PacketWatch(selectCarrier(socket.carrier));
  const deadline = answersOnly ? Math.max(timeout, LEAST_MEMORY) : timeout;
  return [await MessageSocket.open({ ...socket, carrier: watch.carrier, bind, deadline }), watch];
}

/** Assured messages to and from single peers, which a member of a group has as well. */
export class MessageEndpoint implements Endpoint {
  readonly address: Address;
  readonly scheduler: SchedulerLike;
  readonly maxPlain = 1024 * 1024;
  readonly chunkSize: number;
  readonly window: number;
  readonly turn: number | undefined;
  readonly moves$: Moves['moves$'];

  readonly #moves: Moves;
  readonly #expectedRoundTrip: number;
  #refusal: { error: FilesError; packetsHeard: number } | undefined;
  #unreachable = false;

  constructor(
    protected readonly socket: MessageSocket,
    protected readonly watch: PacketWatch,
    readonly options: EndpointOptions,
  ) {
    const settings = settingsFor(options);
    this.address = socket.address;
    this.scheduler = watch.carrier.scheduler;
    // The listener sees only whole records, so on a slow link smaller ones keep its progress bar moving.
    this.chunkSize = (settings.rate ?? Infinity) < SLOW_LINK ? 8 * 1024 : 64 * 1024;
    this.window = UNDER_WAY / this.chunkSize;
    this.#expectedRoundTrip = expectedRoundTrip(settings);
    this.turn =
      settings.keyUp === undefined ? undefined : longestTransmission(settings.keyUp) + this.#expectedRoundTrip;
    this.moves$ = socket.events$.pipe(filter((event) => event.type === 'moved'));
    this.#moves = new Moves(this.moves$);
    socket.events$.subscribe((event) => this.#report(event));
  }

  get roundTrip(): number {
    return Math.max(this.#expectedRoundTrip, ...this.socket.stats.peers.map(({ roundTrip = 0 }) => roundTrip));
  }

  movesOf(peer: Address): Address[] {
    return this.#moves.of(peer);
  }

  activity(peer: Address): number {
    return this.watch.latestFrom(peer, ...this.movesOf(peer));
  }

  send(part: Outgoing, to: Address, { signal, onProgress }: PartOptions = {}): Promise<void> {
    const isAnswer = part.type === 'receipt' || part.type === 'progress';
    // The few bytes that end a transfer would otherwise wait for a turn of every other sender.
    const isLastWord = part.type === 'receipt' || part.type === 'cancel';
    const priority = isLastWord && this.turn !== undefined ? 'urgent' : this.options.priority;
    const send = (address: Address, ended?: AbortSignal): Promise<void> =>
      this.socket.send(bytesOf(part), address, {
        priority,
        signal: ended,
        onProgress: onProgress && (({ bytes }) => onProgress(bytes)),
      });
    return (isAnswer ? this.#moves.follow(to, send, signal) : send(to, signal)).catch((cause: unknown) => {
      if (!this.options.peer || !(cause instanceof PeerUnreachableError)) throw cause;
      if (this.#neverHeard) throw new FilesError('ERR_NEVER_HEARD', cause.message, { cause });
      const refusal = cause.cause ? undefined : this.refusal;
      throw refusal ? new FilesError(refusal.code, `${cause.message}; ${refusal.message}`, { cause }) : cause;
    });
  }

  receive(handler: Handler, preview?: Preview): Promise<void> {
    return receiveEach([this.socket, this.socket.messages$], handler, preview);
  }

  finish(signal: AbortSignal): Promise<void> {
    return this.socket.flush({ signal });
  }

  close(): Promise<void> {
    return this.socket.close({ linger: LINGER + LINGER_ROUND_TRIPS * this.roundTrip + (this.turn ?? 0) });
  }

  /** The OS's last refusal, unless something has been heard since. */
  protected get refusal(): FilesError | undefined {
    return this.#refusal?.packetsHeard === this.watch.packets ? this.#refusal.error : undefined;
  }

  get #neverHeard(): boolean {
    return this.watch.packets === 0 && this.refusal === undefined;
  }

  #report(event: MessageSocketEvent): void {
    const { onEvent, peer } = this.options;
    if (event.type === 'authentication-failed') onEvent(event);
    else if (event.type === 'malformed') onEvent({ type: 'stranger', address: event.address });
    else if (event.type === 'dictionary-mismatch') onEvent({ type: 'unknown-dictionary', address: event.address });
    else if (event.type === 'error') {
      this.#refusal = { error: refusalBy(event.error, event.address), packetsHeard: this.watch.packets };
      onEvent({ type: 'os-refusal', error: this.#refusal.error });
    } else if (event.type === 'unreachable' && peer) {
      this.#unreachable = true;
      onEvent({ type: 'unreachable', address: event.address, neverHeard: this.#neverHeard });
    } else if (event.type === 'reachable' && this.#unreachable) {
      this.#unreachable = false;
      onEvent({ type: 'reachable-again', address: event.address });
    }
  }
}

function refusalBy({ code = '', errno = 0, message }: NodeJS.ErrnoException, to: Address | undefined): FilesError {
  const reason = getSystemErrorMap().get(errno)?.[1];
  const packets = to ? `packets for ${formatAddress(to)}` : 'packets';
  return new FilesError(code, `this machine refuses ${packets}: ${reason ? `${reason} (${code})` : message}`);
}

import { filter, take, type SchedulerLike } from 'rxjs';
import { formatAddress, type Address } from '../../../../operators/core/datagram.js';
import type { Priority } from '../../../../operators/message/message.js';
import { selectCarrier } from '../../../carriers/select.js';
import { resolveSettings } from '../../../config/settings.js';
import { MessageSocket } from '../../../sockets/message/message-socket.js';
import { describeRefusal } from '../../../cli/shared/failure.js';
import { reportKeyTrouble } from '../../../cli/shared/key-trouble.js';
import { note } from '../../../cli/shared/terminal.js';
import { bytesOf, expectedRoundTrip, previewEach, receiveEach } from './endpoint.js';
import type { Endpoint, EndpointOptions, Handler, Outgoing, PartOptions, Preview } from './endpoint.js';
import { Moves } from './moves.js';
import { PacketWatch } from './packet-watch.js';

/** Bytes of a file that are sent ahead of their acknowledgement: enough for 100 Mbit/s at a round trip of 600 ms. */
const UNDER_WAY = 8 * 1024 * 1024;
const SLOW_LINK = 100_000;
/** A socket forgets a sender after its deadline, which a listener should not do to one that only pauses. */
const LEAST_MEMORY = 600_000;
const LINGER_ROUND_TRIPS = 3;

export interface OpenSocket {
  socket: MessageSocket;
  watch: PacketWatch;
}

export async function openSocket({ socket, bind, timeout, answersOnly }: EndpointOptions): Promise<OpenSocket> {
  const watch = new PacketWatch(selectCarrier(socket.carrier));
  const deadline = answersOnly ? Math.max(timeout, LEAST_MEMORY) : timeout;
  return { socket: await MessageSocket.open({ ...socket, carrier: watch.carrier, bind, deadline }), watch };
}

/** Assured messages to and from single peers, which a member of a group has as well. */
export class MessageEndpoint implements Endpoint {
  readonly address: Address;
  readonly scheduler: SchedulerLike;
  readonly assured = true;
  readonly unpaced = false;
  readonly maxPlain = 1024 * 1024;
  readonly chunkSize: number;
  readonly window: number;
  readonly moves$: Moves['moves$'];

  protected readonly socket: MessageSocket;
  protected readonly watch: PacketWatch;
  protected readonly priority: Priority | undefined;
  readonly #moves: Moves;
  readonly #expectedRoundTrip: number;
  readonly #refusalsNoted = new Set<string | undefined>();
  #refusal: { text: string; packetsHeard: number } | undefined;

  constructor({ socket, watch }: OpenSocket, options: EndpointOptions) {
    this.socket = socket;
    this.watch = watch;
    this.priority = options.priority;
    this.address = socket.address;
    this.scheduler = watch.carrier.scheduler;
    // The listener sees only whole records, so on a slow link smaller ones keep its progress bar moving.
    this.chunkSize = (resolveSettings(options.socket).rate ?? Infinity) < SLOW_LINK ? 8 * 1024 : 64 * 1024;
    this.window = UNDER_WAY / this.chunkSize;
    this.#expectedRoundTrip = expectedRoundTrip(options.socket);
    this.moves$ = socket.events$.pipe(filter((event) => event.type === 'moved'));
    this.#moves = new Moves(this.moves$);
    reportKeyTrouble(socket.events$);
    reportStranger(socket);
    socket.events$.subscribe((event) => event.type === 'error' && this.#onRefusal(event.error, event.address));
  }

  get roundTrip(): number {
    return Math.max(this.#expectedRoundTrip, ...this.socket.stats.peers.map(({ roundTrip = 0 }) => roundTrip));
  }

  /** The OS's last refusal in words, unless something has been heard since. */
  get refusal(): string | undefined {
    return this.#refusal?.packetsHeard === this.watch.packets ? this.#refusal.text : undefined;
  }

  movesOf(peer: Address): Address[] {
    return this.#moves.of(peer);
  }

  activity(peer: Address): number {
    return this.watch.latestFrom(peer, ...this.movesOf(peer));
  }

  send(part: Outgoing, to: Address, { signal, onProgress }: PartOptions = {}): Promise<void> {
    const send = (address: Address, ended?: AbortSignal): Promise<void> =>
      this.socket.send(bytesOf(part), address, {
        priority: this.priority,
        signal: ended,
        onProgress: onProgress && (({ bytes }) => onProgress(bytes)),
      });
    return part.type === 'receipt' || part.type === 'progress'
      ? this.#moves.follow(to, send, signal)
      : send(to, signal);
  }

  receive(handler: Handler, preview?: Preview): Promise<void> {
    const receiving = receiveEach(this.socket, handler);
    previewEach(this.socket.messages$, preview);
    return receiving;
  }

  finish(signal: AbortSignal): Promise<void> {
    return this.socket.flush({ signal });
  }

  close(linger: number): Promise<void> {
    return this.socket.close({ linger: linger + LINGER_ROUND_TRIPS * this.roundTrip });
  }

  #onRefusal(error: NodeJS.ErrnoException, address: Address | undefined): void {
    const text = `refuses packets${address ? ` for ${formatAddress(address)}` : ''}: ${describeRefusal(error)}`;
    this.#refusal = { text: `this machine ${text}`, packetsHeard: this.watch.packets };
    if (!this.#refusalsNoted.has(error.code)) note(`This machine ${text}.`);
    this.#refusalsNoted.add(error.code);
  }
}

/** A sender of another kind hears nothing back, so only this end can point out the slip. Once is enough. */
function reportStranger(socket: MessageSocket): void {
  socket.events$
    .pipe(
      filter((event) => event.type === 'malformed'),
      take(1),
    )
    .subscribe(({ address }) => {
      note(
        `Dropped a packet from ${formatAddress(address)} that is not a message. Does it use the same --via and keys?`,
      );
    });
}

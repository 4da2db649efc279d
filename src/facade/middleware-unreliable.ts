import { AsyncSubject, firstValueFrom, mergeMap, type Observable } from 'rxjs';
import { abortable } from '../../operators/core/abort.js';
import { checkAddress } from '../../operators/core/checks.js';
import type { Address, Payload } from '../../operators/core/datagram.js';
import { AbortError, SocketClosedError } from '../../operators/core/errors.js';
import { familyOf } from '../../operators/core/ip.js';
import { checkFits, type Sizing } from '../../operators/datagram/split.js';
import { fragmentCapacity, MAX_DATAGRAM_SIZE, type ReceivedDatagram } from '../../operators/datagram/wire.js';
import { NETWORK_KEY_OVERHEAD } from '../../operators/security/wire.js';
import { rulesOf } from '../carriers/rules-of.js';
import { LIMITS } from '../config/units.js';
import { DatagramSocket } from '../sockets/datagram/datagram-socket.js';
import type { DatagramSocketOptions } from '../sockets/datagram/types.js';
import type { CloseOptions, WaitOptions } from '../sockets/shared/options.js';
import { COMMON_OPTIONS, WAIT_OPTIONS, type OptionNames } from '../sockets/shared/stray-options.js';
import { MiddlewareSocket } from './middleware-socket.js';
import { earlierBinds } from './pending-binds.js';

export type MiddlewareUnreliableOptions = Omit<DatagramSocketOptions, 'bind'>;

const OPTIONS: OptionNames<MiddlewareUnreliableOptions> = {
  ...COMMON_OPTIONS,
  sendQueueLimit: true,
  receiveQueueLimit: true,
};

/**
 * The Python middleware's datagram socket, over `DatagramSocket`. The two speak the same wire format.
 *
 * @example
 * const socket = new MiddlewareUnreliable();
 * await socket.bind(['', 5005]);
 * const [data, address] = await socket.recvfrom();
 * await socket.sendto(data, address);
 */
export class MiddlewareUnreliable extends MiddlewareSocket<MiddlewareUnreliableOptions> {
  /** The largest datagram, in bytes. */
  static get_max_payload_size(): number {
    return MAX_DATAGRAM_SIZE;
  }

  /** Every datagram that arrives while subscribed. It may be subscribed to before `bind`. */
  readonly datagrams$: Observable<ReceivedDatagram>;

  readonly #opened = new AsyncSubject<DatagramSocket>();
  readonly #sizing: Sizing;
  #socket: DatagramSocket | undefined;

  constructor(...given: [mtuOrOptions?: number | MiddlewareUnreliableOptions]) {
    super(given, LIMITS.mtu[0], OPTIONS);
    const { mtu, keyed, carrier } = this.setup;
    this.#sizing = { mtu, overhead: keyed ? NETWORK_KEY_OVERHEAD : 0, framing: rulesOf(carrier) };
    checkFits(0, '', this.#sizing);
    this.datagrams$ = this.#opened.pipe(mergeMap((socket) => socket.datagrams$));
  }

  get_max_payload_size(): number {
    return this.#socket?.maxDatagramSize ?? MAX_DATAGRAM_SIZE;
  }

  get_mss(): number {
    const { mtu, overhead, framing } = this.#sizing;
    return fragmentCapacity(mtu, framing.overhead(this.family === 6 ? '::' : '') + overhead);
  }

  /**
   * Sends one datagram, and resolves to its length once the OS has it. An unbound socket is bound first. A datagram
   * that times out is withdrawn, unless it has begun to leave.
   */
  async sendto(data: Payload, address: Address, options: WaitOptions = {}): Promise<number> {
    const { signal } = this.heed(options, WAIT_OPTIONS);
    const [host, port] = checkAddress(address, 'destination');
    const waits = this.gettimeout() !== 0;
    const others = earlierBinds(this.setup.carrier, port);
    const ready = (!this.#socket || others) && !this.closed ? this.#getReady(host, others) : undefined;
    const payload = this.keep(data);
    const send = async (signal?: AbortSignal): Promise<number> => {
      const socket = this.#socket ?? (await ready)!;
      if (waits) await abortable(socket.send(payload, [host, port], { signal }), signal);
      else await sendWithoutWaiting(socket, payload, [host, port], signal);
      return payload.length;
    };
    return this.call('sendto', send, { bytes: payload.length, signal });
  }

  /** The next datagram and its sender. */
  async recvfrom(options: WaitOptions = {}): Promise<[data: Buffer, address: Address]> {
    const { signal } = this.heed(options, WAIT_OPTIONS);
    const receive = async (signal?: AbortSignal): Promise<[Buffer, Address]> => {
      const socket = this.#socket ?? (await abortable(firstValueFrom(this.#opened, { defaultValue: null }), signal));
      if (!socket) throw new SocketClosedError();
      const { data, address } = await socket.receive({ signal });
      return [data, address];
    };
    return this.call('recvfrom', receive, { signal });
  }

  /** @internal */
  protected get socket(): DatagramSocket | undefined {
    return this.#socket;
  }

  /** @internal */
  protected async openAt(bind?: Address): Promise<Address> {
    this.#socket = await DatagramSocket.open({ ...this.setup.options(), tos: this.tos, bind });
    this.#opened.next(this.#socket);
    this.#opened.complete();
    return this.#socket.address;
  }

  /** @internal */
  protected async release(options: CloseOptions): Promise<void> {
    this.#opened.complete();
    await this.#socket?.close(options);
  }

  /** Holds later calls until this socket is bound, and so is any other that it may be about to send to. */
  #getReady(host: string, others: Promise<unknown> | undefined): Promise<DatagramSocket> {
    const bindIfUnbound = async (): Promise<DatagramSocket> => {
      await others;
      if (!this.#socket) {
        // It reaches both families, and shows the one in which it was first used.
        const bound = await this.openAt();
        this.family = familyOf(host);
        this.local = this.setup.carrier.addressing ? bound : [this.family === 6 ? '::' : '0.0.0.0', bound[1]];
      }
      return this.#socket!;
    };
    const ready = this.calls.run(bindIfUnbound, { exclusive: true });
    // The `sendto` that asked reports a failure, unless it has timed out by then.
    ready.catch(() => {});
    return ready;
  }
}

/** A datagram that is taken at once counts as sent, however long its pacing then lasts. */
async function sendWithoutWaiting(
  socket: DatagramSocket,
  data: Buffer,
  to: Address,
  turn?: AbortSignal,
): Promise<void> {
  if (!socket.writable) {
    data = Buffer.from(data);
    await socket.flush({ signal: turn });
  }
  await abortable(socket.send(data, to), turn).catch((error) => {
    if (!(error instanceof AbortError)) throw error;
  });
}

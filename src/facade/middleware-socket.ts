import { onAbort, throwIfAborted } from '../../operators/core/abort.js';
import { checkAddress, checkInteger, refuse } from '../../operators/core/checks.js';
import { Alarm } from '../../operators/core/clock.js';
import { copyOf, viewOf, type Address, type Payload } from '../../operators/core/datagram.js';
import { AbortError, InvalidArgumentError, SocketClosedError, TimeoutError } from '../../operators/core/errors.js';
import { familyOf, type IpFamily } from '../../operators/core/ip.js';
import { holdsSecret } from '../../operators/core/secrets.js';
import { printOnce } from '../../operators/core/warning.js';
import { parseNetworkKeys, type NetworkKey } from '../../operators/security/key-text.js';
import { notKeyed } from '../security/credentials.js';
import { checkLinger, lingerUntil } from '../sockets/shared/linger.js';
import type { CloseOptions, SocketOptions } from '../sockets/shared/options.js';
import { CLOSE_OPTIONS, strayOptions, type OptionNames } from '../sockets/shared/stray-options.js';
import { CallOrder, type CallOptions } from './call-order.js';
import { BlockingIOError, SocketStateError } from './errors.js';
import { announceBind } from './pending-binds.js';
import { Setup } from './setup.js';

/** Python counts a timeout in nanoseconds, in 64 bits with a sign: about 292 years. */
const TIMEOUT_LIMIT = 2 ** 63 / 1e9;

/** What `MiddlewareReliable` and `MiddlewareUnreliable` have in common: Python's timeouts, and calls taken in order. */
export abstract class MiddlewareSocket<Options extends SocketOptions> implements AsyncDisposable {
  /** @internal */
  protected readonly setup: Setup<Options>;
  /** @internal */
  protected readonly calls = new CallOrder();
  /** @internal The TOS as of the calls that have taken effect. */
  protected tos: number;
  /** @internal Where the socket is bound, once it is. */
  protected local: Address | undefined;
  /** @internal The family that the calls so far point to. */
  protected family: IpFamily = 4;
  /** @internal Set while a `connect` is under way, for `close` to end it. */
  protected handshakes = new Set<AbortController>();

  readonly #stopListening: () => void;
  /** The bits of the TOS byte that the protocol leaves to us. */
  readonly #tosBits: number;
  #timeout: number | null = null;
  #latestTos: number;
  #requested: Address | undefined;
  #closed = false;

  /** @internal */
  protected constructor(
    [mtuOrOptions, ...more]: [(number | Options)?, ...unknown[]],
    minMtu: number,
    names: OptionNames<Options>,
    tosBits = 0xff,
  ) {
    // Options that were ignored here might hold a key.
    const mayHoldKey = (it: unknown): boolean =>
      typeof it === 'string' ? holdsSecret(it) : typeof it === 'object' && !!it;
    if (more.some(mayHoldKey))
      throw new InvalidArgumentError('give one argument: an MTU, or options such as { mtu, key }');
    // An accepted connection takes over its listener's setup, and so reads no file.
    const inherited = mtuOrOptions instanceof Setup;
    const signal = typeof mtuOrOptions === 'object' ? mtuOrOptions?.signal : undefined;
    this.setup = inherited ? (mtuOrOptions as Setup<Options>) : new Setup(mtuOrOptions, minMtu, names);
    this.tos = this.#latestTos = this.setup.tos;
    this.#tosBits = tosBits;
    throwIfAborted(signal);
    this.#stopListening = onAbort(signal, () => void this.close({ signal }));
  }

  /** `''` is every IPv4 interface, and port 0 a free port. */
  async bind(address: Address): Promise<void> {
    const [host, port] = checkAddress(address, 'bind');
    if (!this.local) {
      this.#requested = [host || '0.0.0.0', port];
      this.family = familyOf(host);
    }
    await this.prepare(async () => {
      if (this.local) throw new SocketStateError('EINVAL', 'the socket is already bound');
      try {
        this.local = await this.openAt([host, port]);
      } finally {
        this.#requested = undefined;
        this.family = familyOf(this.local?.[0] ?? '');
      }
    });
  }

  /** In seconds, for the calls made from now on. `null` waits for ever, and 0 does not wait. */
  settimeout(seconds: number | null): void {
    // Python takes any integer, and its booleans are integers.
    const value = ['bigint', 'boolean'].includes(typeof seconds) ? Number(seconds) : seconds;
    if (value !== null && !(typeof value === 'number' && value >= 0 && value < TIMEOUT_LIMIT)) {
      refuse('timeout', `null or from 0 to ${Math.floor(TIMEOUT_LIMIT)} seconds`, seconds);
    }
    this.#timeout = value;
  }

  gettimeout(): number | null {
    return this.#timeout;
  }

  set_tos(tos: number): void {
    checkInteger('tos', tos, 0, 255);
    this.#checkOpen();
    this.#change(() => {
      this.tos = tos;
      if (this.socket) this.socket.tos = tos;
    });
    this.#latestTos = tos;
  }

  /** What the kernel really uses, or will use once the socket is open. */
  get_tos(): number {
    if (this.socket && this.calls.idle) return this.socket.tos;
    return this.setup.carrier.name === 'portable' ? 0 : this.#latestTos & this.#tosBits;
  }

  /** Replaces the network keys. The first encrypts, and all are accepted. A connection that is already made goes on. */
  set_key(key: NetworkKey | readonly NetworkKey[]): void {
    this.#checkOpen();
    if (!this.setup.keyed) throw notKeyed();
    const keys = parseNetworkKeys(key);
    this.#change(() => {
      this.setup.setKey(keys);
      this.socket?.setKey?.(keys);
    });
  }

  get_mtu(): number {
    return this.setup.mtu;
  }

  /** The most data that one packet carries. */
  abstract get_mss(): number;

  /** The local address. A port that the OS chooses is known once `bind` has been awaited. */
  getsockname(): [host: string, port: number] {
    return [...(this.local ?? this.#requested ?? ['0.0.0.0', 0])];
  }

  /** Lets what was sent go first, until `linger` milliseconds pass with no progress. Calls that still wait reject. */
  async close(given: CloseOptions = {}): Promise<void> {
    checkLinger(this.heed(given, CLOSE_OPTIONS));
    const options = { linger: given.linger, signal: given.signal };
    this.#closed = true;
    this.#stopListening();
    if (this.calls.holdsData) await lingerUntil(this.calls.drained(), () => 0, this.setup.scheduler, options);
    for (const handshake of this.handshakes) handshake.abort();
    if (this.calls.holdsData) this.calls.cancel(new SocketClosedError());
    await this.calls.drained();
    await this.release(options);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** @internal The open socket underneath, if there is one. */
  protected abstract get socket(): { tos: number; setKey?(keys: Buffer[]): void } | undefined;

  /** @internal Binds, and returns the address that it got. */
  protected abstract openAt(address: Address): Promise<Address>;

  /** @internal Closes whatever is open. May be called twice. */
  protected abstract release(options: CloseOptions): Promise<void>;

  /** @internal */
  protected get closed(): boolean {
    return this.#closed;
  }

  /** @internal Warns of the options that a call does not have. */
  protected heed<Given extends object>(options: Given, names: OptionNames<Given>): Given {
    strayOptions(options, names, this.setup.keyed).forEach(printOnce);
    return options;
  }

  /** @internal Runs a local step, which has no timeout, and which later calls and other sockets' senders wait for. */
  protected prepare(step: () => Promise<void>): Promise<void> {
    this.#checkOpen();
    const done = this.calls.run(step, { exclusive: true });
    announceBind(this.setup.carrier, this.getsockname()[1], done);
    return done;
  }

  /** @internal The data of a call, copied if the call cannot start at once. */
  protected keep(data: Payload): Buffer {
    return this.calls.idle ? viewOf(data) : copyOf(data);
  }

  /**
   * @internal Runs a call in its turn and under the timeout, which reaches `step` as a signal.
   *
   * A timeout of 0 still lasts a millisecond. Nothing arrives without a turn of the event loop, so code that polls
   * would otherwise spin for ever.
   */
  protected async call<T>(name: string, step: (signal?: AbortSignal) => Promise<T>, options: CallOptions): Promise<T> {
    this.#checkOpen();
    const timeout = this.#timeout;
    if (timeout === null) return this.calls.run(() => step(options.signal), options);

    throwIfAborted(options.signal);
    const { scheduler } = this.setup;
    const deadline = new AbortController();
    const alarm = new Alarm(scheduler, () => deadline.abort());
    const stopListening = onAbort(options.signal, () => deadline.abort());
    const startClock = (): void => alarm.set(scheduler.now() + Math.max(1, timeout * 1000));
    // An earlier `bind` would be over by now in Python, so it is no reason for a BlockingIOError.
    const startsLater = timeout === 0 && this.handshakes.size === 0;
    const timedStep = (): Promise<T> => {
      if (startsLater) startClock();
      return step(deadline.signal);
    };
    try {
      if (!startsLater) startClock();
      return await this.calls.run(timedStep, { ...options, signal: deadline.signal });
    } catch (error) {
      if (!(error instanceof AbortError && deadline.signal.aborted)) throw error;
      throwIfAborted(options.signal);
      throw timeout === 0
        ? new BlockingIOError(`${name} would have to wait`)
        : new TimeoutError(`${name} timed out in ${timeout} s`);
    } finally {
      alarm.cancel();
      stopListening();
    }
  }

  /** Makes a change in its turn. It can only fail by the socket closing first, and then it no longer matters. */
  #change(apply: () => void): void {
    this.calls.run(apply).catch(() => {});
  }

  #checkOpen(): void {
    if (this.#closed) throw new SocketClosedError();
  }
}

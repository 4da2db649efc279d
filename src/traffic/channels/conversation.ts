import { Subscription, type SchedulerLike } from 'rxjs';
import { abortable } from '../../../operators/core/abort.js';
import { BoundedMap } from '../../../operators/core/bounded.js';
import { Alarm } from '../../../operators/core/clock.js';
import { formatAddress } from '../../../operators/core/datagram.js';
import { AbortError, MiddlewareError, TimeoutError } from '../../../operators/core/errors.js';
import { jittered, randomBelow, type RandomSource } from '../../../operators/core/random.js';
import { formatDuration } from '../../config/units.js';
import { encodeControl } from '../wire/codec.js';
import { HELLO_PADDING, REFUSALS, WIRE_VERSION, type ControlRecord, type WireRecord } from '../wire/records.js';
import type { Channel } from './channel.js';

/** The controller refused, stopped or made no sense. */
class ControllerError extends MiddlewareError {
  static override readonly name: string = 'ControllerError';
  readonly code = 'ERR_CONTROLLER';
}

export interface Patience {
  /** Milliseconds without a word from the controller. */
  timeout: number;
  signal?: AbortSignal;
  /** Milliseconds before the first repeat, where the request waits behind our own packets. */
  firstWait?: number;
}

/** Milliseconds to wait for a silent controller, given the `turn` of a `Contact`. */
export function defaultTimeouts(turn: number): { opening: number; later: number } {
  // The later one is long enough for a request to cross a full queue on a slow link.
  return { opening: 15_000 + 6 * turn, later: 60_000 + 6 * turn };
}

const FIRST_RETRY = 1000;
const RETRY_GROWTH = 1.2;
const LONGEST_RETRY = 4000;
/** After so many tries without an answer, our address may have changed. */
const TRIES_BEFORE_DOUBT = 4;
/** Those of a conversation's latest greetings whose answers still count. */
const MAX_DOUBTS = 16;

const REASONS: Record<number, string> = {
  [REFUSALS.full]: 'has no room for another pattern',
  [REFUSALS.noPatterns]: 'has no patterns to hand out: give a pattern file to it, or to the worker',
};

/** What the conversations with one controller share. While it answers any of them, the link is slow and not silent. */
export interface Contact {
  heardAt: number;
  /** Milliseconds for a request of each, and the answers, to cross a half-duplex channel. 0 on any other link. */
  readonly turn: number;
}

/** Requests to a controller, each repeated until it is answered. */
export class Conversation {
  token = 0;
  /** Of the greeting, in milliseconds. */
  roundTrip = 0;
  /** When the controller last sent this conversation anything but a `welcome`. */
  heardAt = -Infinity;
  /** Called when a `doubt` has brought a token other than the first, which shows a new address or a new period. */
  onNewToken: (() => void) | undefined;

  readonly #doubts = new BoundedMap<number, number>(MAX_DOUBTS);

  constructor(
    readonly channel: Channel,
    readonly scheduler: SchedulerLike,
    readonly random: RandomSource,
    private readonly contact: Contact = { heardAt: -Infinity, turn: 0 },
  ) {}

  /** Gets the token that every later request needs. */
  async greet(patience: Patience): Promise<void> {
    const sentAt = new Map<number, number>();
    const welcome = await this.ask(
      () => this.hello(sentAt),
      (record) => record.kind === 'welcome' && sentAt.has(record.nonce) && record,
      patience,
    );
    if (welcome.version !== WIRE_VERSION) {
      throw this.fault(`speaks version ${welcome.version} of the test service, and this is version ${WIRE_VERSION}`);
    }
    this.token = welcome.token;
    this.roundTrip = this.scheduler.now() - sentAt.get(welcome.nonce)!;
    this.heardAt = this.contact.heardAt = this.scheduler.now();
    this.channel.records$.subscribe({ next: (record) => this.#hear(record, welcome.token), error: () => {} });
  }

  /** Greets again, in case a NAT has given us an address at which the controller does not know us. */
  doubt(): void {
    if (this.channel.assured || this.token === 0) return;
    this.tell(this.hello(this.#doubts)).catch(() => {});
  }

  #hear(record: WireRecord, firstToken: number): void {
    if (record.kind !== 'welcome') return void (this.heardAt = this.contact.heardAt = this.scheduler.now());
    if (!this.#doubts.delete(record.nonce)) return;
    this.token = record.token;
    if (record.token !== firstToken) this.onNewToken?.();
  }

  /** A new `hello`, whose time is noted under its nonce. */
  hello(sentAt: Map<number, number>): ControlRecord<'hello'> {
    const nonce = randomBelow(this.random, 2 ** 28);
    sentAt.set(nonce, this.scheduler.now());
    return { kind: 'hello', version: WIRE_VERSION, nonce, tail: Buffer.alloc(HELLO_PADDING) };
  }

  tell(record: ControlRecord): Promise<void> {
    return this.channel.control(encodeControl({ ...record, slot: this.channel.slot }));
  }

  /** Resolves with the first answer that `pick` does not return false for. */
  ask<T>(request: () => ControlRecord, pick: (record: WireRecord) => T | false, patience: Patience): Promise<T> {
    const { channel, scheduler } = this;
    const { timeout, signal, firstWait } = patience;
    if (signal?.aborted) return Promise.reject(new AbortError(signal));
    const cleanup = new Subscription();
    const answered = new Promise<T>((resolve, reject) => {
      let wait = Math.max(FIRST_RETRY + 1.5 * this.contact.turn, 1.5 * this.roundTrip);
      let refused: Error | undefined;
      let tries = 0;
      const attempt = (): void => {
        if (++tries > TRIES_BEFORE_DOUBT) this.doubt();
        // The route may come back, so a refusal by the OS matters only if no answer ever does.
        this.tell(request()).catch((error: Error) => (refused = error));
        const pause = tries === 1 ? (firstWait ?? wait) : jittered(wait, this.random);
        if (!channel.assured) retry.set(scheduler.now() + pause);
        if (wait < LONGEST_RETRY) wait *= RETRY_GROWTH;
      };
      const retry = new Alarm(scheduler, attempt);
      const deadline = new Alarm(scheduler, () => {
        if (this.contact.heardAt + timeout > scheduler.now()) return deadline.set(this.contact.heardAt + timeout);
        const silence = `no answer from a controller at ${formatAddress(channel.peer)} in ${formatDuration(timeout)}`;
        reject(new TimeoutError(refused ? `${silence}: ${refused.message}` : silence));
      });
      deadline.set(scheduler.now() + (firstWait ?? 0) + timeout);
      attempt();
      const listening = channel.records$.subscribe({
        next: (record) => {
          // A controller that has restarted welcomes us for ever, and answers nothing else.
          if (record.kind !== 'welcome') deadline.set(scheduler.now() + timeout);
          if (record.kind === 'refusal') return reject(this.fault(REASONS[record.reason] ?? 'refused'));
          const answer = pick(record);
          if (answer !== false) resolve(answer);
        },
        error: reject,
        complete: () => reject(this.fault('closed the connection')),
      });
      cleanup.add(listening);
      cleanup.add(() => [retry, deadline].forEach((alarm) => alarm.cancel()));
    });
    return abortable(answered, signal).finally(() => cleanup.unsubscribe());
  }

  fault(problem: string): ControllerError {
    return new ControllerError(`the controller at ${formatAddress(this.channel.peer)} ${problem}`);
  }
}

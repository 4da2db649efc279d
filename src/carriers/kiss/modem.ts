import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { abortable, onAbort, throwIfAborted } from '../../../operators/core/abort.js';
import { refuse } from '../../../operators/core/checks.js';
import { Alarm } from '../../../operators/core/clock.js';
import { MiddlewareError } from '../../../operators/core/errors.js';
import { encodeKiss, KISS_DATA, KISS_TX_DELAY, KissDecoder } from '../../../operators/kiss/framing.js';
import type { KissDamage, KissFrame } from '../../../operators/kiss/framing.js';
import { ModemError } from './errors.js';
import type { KissSettings } from './options.js';

const RETRY = 500;
/** How long closing waits for a line to take what it has been given. */
const LAST_WRITES = 2000;

export interface ModemHandlers {
  /** A frame from the air. */
  heard(frame: Buffer): void;
  skipped(reason: KissDamage | 'foreign'): void;
  lost(error: ModemError): void;
  returned(): void;
}

/** The line to a modem: frames in, frames out, and a new line whenever the old one ends. */
export class Modem {
  /** Why it cannot be written to, while that is so. */
  absence: ModemError | undefined;

  #line: Duplex | undefined;
  /** Writes that the line has not finished. A stream that is destroyed need not call them back. */
  readonly #writes = new Set<(error?: Error) => void>();
  readonly #retry: Alarm;
  readonly #closing = new AbortController();

  constructor(
    private readonly settings: KissSettings,
    private readonly handlers: ModemHandlers,
  ) {
    this.#retry = new Alarm(settings.scheduler, () => void this.#reopen());
  }

  get unfinishedWrites(): number {
    return this.#writes.size;
  }

  /** Only this first attempt can fail: a modem that was never there is most likely a mistake. */
  async open(signal: AbortSignal | undefined): Promise<void> {
    throwIfAborted(signal);
    const stopListening = onAbort(signal, () => this.#closing.abort(signal!.reason));
    try {
      await this.#connect();
    } catch (cause) {
      if (cause instanceof MiddlewareError) throw cause;
      const { code = 'EIO', message } = cause as NodeJS.ErrnoException;
      const reason = code === 'ECONNREFUSED' ? 'the connection is refused' : message || code;
      throw new ModemError(code, `cannot open ${this.settings.label}: ${reason}`, { cause });
    } finally {
      stopListening();
    }
  }

  /** Calls `done` once: when the line has the frame, or has ended. */
  write(frame: Buffer, done: (error?: Error) => void): void {
    const line = this.#line;
    if (!line) return done(this.absence);
    this.#writes.add(done);
    line.write(this.#encode(KISS_DATA, frame), (error) => {
      if (error) this.#lose(line, error);
      else if (this.#writes.delete(done)) done();
    });
  }

  async close(reason: Error): Promise<void> {
    this.#closing.abort();
    this.#retry.cancel();
    const line = this.#line;
    if (!line) return;
    this.#line = undefined;
    await new Promise<void>((resolve) => {
      const finish = (): void => {
        patience.unsubscribe();
        resolve();
      };
      const patience = this.settings.scheduler.schedule(finish, LAST_WRITES);
      // Over TCP only the modem's own close shows that it has read all. A reset could still take the last frames away.
      line.once('close', finish).end(() => line instanceof Socket || line.destroy());
    });
    line.destroy();
    this.#failWrites(reason);
  }

  async #connect(): Promise<void> {
    const { signal } = this.#closing;
    const opening = Promise.resolve(this.settings.openLine({ signal }));
    try {
      const line = await abortable(opening, signal);
      throwIfAborted(signal);
      this.#adopt(line);
    } catch (error) {
      opening.then((line) => line.destroy()).catch(() => {});
      throw error;
    }
  }

  #adopt(line: Duplex): void {
    if (typeof line?.on !== 'function' || typeof line.write !== 'function') refuse('what line gives', 'a Duplex', line);
    if (line.destroyed) throw new Error('the line has ended');
    [this.#line, this.absence] = [line, undefined];
    // A decoder of its own, so that half a frame from the last line is not joined to this one's bytes.
    const decoder = new KissDecoder(
      (frame) => this.#onFrame(frame),
      (damage) => this.handlers.skipped(damage),
    );
    line.on('data', (chunk: Buffer) => line === this.#line && decoder.push(chunk));
    line.on('error', (error) => this.#lose(line, error));
    for (const event of ['end', 'close']) line.on(event, () => this.#lose(line));
    const { txDelay } = this.settings;
    if (txDelay !== undefined) line.write(this.#encode(KISS_TX_DELAY, Uint8Array.of(Math.ceil(txDelay / 10))));
  }

  #encode(command: number, data: Uint8Array): Buffer {
    return encodeKiss({ type: this.#typeOf(command), data });
  }

  #typeOf(command: number): number {
    return this.settings.modemPort * 16 + command;
  }

  #onFrame({ type, data }: KissFrame): void {
    if (type === this.#typeOf(KISS_DATA)) this.handlers.heard(data);
    else this.handlers.skipped('foreign');
  }

  #lose(line: Duplex, cause?: Error): void {
    if (line !== this.#line) return;
    this.#line = undefined;
    line.destroy();
    const error = (this.absence = new ModemError('ENETDOWN', `${this.settings.label} is gone`, { cause }));
    this.#retryLater();
    this.#failWrites(error);
    this.handlers.lost(error);
  }

  #failWrites(error: Error): void {
    for (const done of this.#writes) if (this.#writes.delete(done)) done(error);
  }

  #retryLater(): void {
    if (!this.#closing.signal.aborted) this.#retry.set(this.settings.scheduler.now() + RETRY);
  }

  async #reopen(): Promise<void> {
    try {
      await this.#connect();
    } catch {
      return this.#retryLater();
    }
    this.handlers.returned();
  }
}

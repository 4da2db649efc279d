import { Duplex } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { SchedulerLike } from 'rxjs';

export type NetworkClock = SchedulerLike & { hold?(work: Promise<unknown>): Promise<unknown> };
export type Done = (error?: Error | null) => void;

/** A connection as TLS sees it: all that arrives, but never its end. */
export class TlsWire extends Duplex {
  /**
   * Keeps the next write until another follows. It is for the session ticket, which OpenSSL sends unasked: on a slow
   * link it reaches a client that has written and closed, whose kernel then resets and drops what it had left to send.
   */
  holdsNext = false;
  #held: Buffer[] = [];

  constructor(
    private readonly raw: Duplex,
    private readonly clock: NetworkClock,
  ) {
    super();
    raw.on('data', (chunk) => {
      this.#step();
      if (!raw.destroyed) this.push(chunk);
    });
    this.#step();
    // Its errors are those of `raw`, which has its own listener.
    this.on('error', () => {});
  }

  override _read(): void {}

  override _writev(writes: { chunk: Buffer }[], done: Done): void {
    const chunks = [...this.#held.splice(0), ...writes.map(({ chunk }) => chunk)];
    if (this.holdsNext) {
      this.holdsNext = false;
      this.#held = [Buffer.concat(chunks)];
      return this.#stepping(done)();
    }
    this.raw.cork();
    chunks.forEach((chunk, index) =>
      this.raw.write(chunk, index === chunks.length - 1 ? this.#stepping(done) : undefined),
    );
    this.raw.uncork();
  }

  override _final(done: Done): void {
    this.raw.end(this.#stepping(done));
  }

  /** Node's TLS takes a few turns of the event loop over each step, which a virtual clock must not run ahead of. */
  #step(): void {
    void this.clock.hold?.(nextTurn().then(nextTurn).then(nextTurn));
  }

  #stepping(done: Done): Done {
    return (error) => {
      this.#step();
      done(error);
    };
  }
}

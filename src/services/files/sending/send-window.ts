import { setMaxListeners } from 'node:events';
import { listenForAbort } from '../../../../operators/core/abort.js';
import type { Address } from '../../../../operators/core/datagram.js';
import type { Endpoint, Outgoing, PartOptions } from '../endpoints/endpoint.js';

/** Keeps the endpoint's window of sends under way, and no more, so that memory stays flat whatever the input's size. */
export class SendWindow {
  /** Aborts at the first failure, which is its reason. */
  readonly signal: AbortSignal;

  readonly #stop = new AbortController();
  readonly #underWay: Promise<void>[] = [];

  constructor(
    private readonly endpoint: Endpoint,
    private readonly to: Address,
    private readonly progress: { bytes: number },
  ) {
    this.signal = this.#stop.signal;
    setMaxListeners(0, this.signal);
    // A signal's first handler lives as long as the signal. That of a send would keep the data of every later one.
    listenForAbort(this.signal, () => {});
  }

  /** Resolves when there is room for another. */
  async push(part: Outgoing, onMembers?: PartOptions['onMembers']): Promise<void> {
    this.signal.throwIfAborted();
    const size = 'data' in part ? part.data.length : 0;
    let counted = 0;
    const onProgress = (bytes: number): void => {
      const reached = Math.max(counted, Math.min(bytes, size));
      this.progress.bytes += reached - counted;
      counted = reached;
    };
    const sent = this.endpoint.send(part, this.to, { signal: this.signal, onProgress, onMembers });
    this.#underWay.push(sent.then(() => onProgress(size), this.fail));
    if (this.#underWay.length >= this.endpoint.window) await this.#underWay.shift();
  }

  async drain(): Promise<void> {
    await Promise.all(this.#underWay.splice(0));
    this.signal.throwIfAborted();
  }

  readonly fail = (error: unknown): void => this.#stop.abort(error);
}

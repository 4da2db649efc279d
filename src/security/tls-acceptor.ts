import { BoundedSet } from '../../operators/core/bounded.js';
import { AbortError } from '../../operators/core/errors.js';
import type { StreamPort } from '../carriers/stream-port.js';
import type { RejectionLog } from './rejection-log.js';
import { isPlainPeer, type TlsTiming } from './tls-connection.js';
import { securePort } from './tls-port.js';

/** Past this many handshakes at once, the oldest gives way, so that idle strangers cannot shut the door. */
const MAX_HANDSHAKES = 512;

/** The handshakes of one server. A connection that has not proved the key is never seen by the server's user. */
export class TlsAcceptor {
  readonly #pending = new BoundedSet<AbortController>(MAX_HANDSHAKES, (handshake) => handshake.abort());
  #keys: readonly Buffer[];

  constructor(
    keys: readonly Buffer[],
    private readonly timing: TlsTiming,
    readonly log: RejectionLog,
  ) {
    this.#keys = keys;
  }

  /** A handshake under way may rest on a key that is being withdrawn, so it ends too. */
  setKeys(keys: readonly Buffer[]): void {
    const withdraws = this.#keys.some((old) => !keys.some((key) => key.equals(old)));
    this.#keys = keys;
    if (withdraws) this.abortAll();
  }

  accept(port: StreamPort, admit: (port: StreamPort) => void): void {
    const handshake = new AbortController();
    this.#pending.add(handshake);
    const options = { ...this.timing, role: 'server', keys: this.#keys, signal: handshake.signal } as const;
    void securePort(port, options)
      .then(admit, (error: Error) => {
        if (error instanceof AbortError) return;
        const evidence = isPlainPeer(error) ? 'it sent plain text' : undefined;
        this.log.add({ reason: 'unauthentic', address: port.remoteAddress }, evidence);
      })
      .finally(() => this.#pending.delete(handshake));
  }

  abortAll(): void {
    for (const handshake of this.#pending) handshake.abort();
    this.#pending.clear();
  }
}

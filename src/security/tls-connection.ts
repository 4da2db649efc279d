import { constants } from 'node:crypto';
import { Duplex } from 'node:stream';
import type { TLSSocket, TLSSocketOptions } from 'node:tls';
import type { SchedulerLike } from 'rxjs';
import { formatAddress } from '../../operators/core/datagram.js';
import { deriveKey } from '../../operators/security/cipher.js';
import type { StreamPort } from '../carriers/stream-port.js';
import { AuthenticationError } from './errors.js';
import { TlsWire, type Done, type NetworkClock } from './tls-wire.js';

/** One choice of each, which keeps the handshake short. OpenSSL uses a pre-shared key only together with a key exchange. */
const SUITE = {
  minVersion: 'TLSv1.3',
  ciphers: 'TLS_AES_128_GCM_SHA256',
  ecdhCurve: 'X25519',
  sigalgs: 'ed25519',
  ca: [] as string[],
  secureOptions: constants.SSL_OP_NO_TICKET,
} as const;

export interface TlsTiming {
  scheduler: SchedulerLike;
  /** The network's own clock, which may be a virtual one. */
  networkClock: NetworkClock;
  peerTimeout: number | undefined;
}

export interface TlsOptions extends TlsTiming {
  role: 'client' | 'server';
  /** A client offers the first, and a server accepts any. */
  keys: readonly Buffer[];
  /** Milliseconds that the connection took to open, if this end opened it. */
  connectTime?: number;
  signal?: AbortSignal;
}

const IDENTITY_PREFIX = 'tmw1-';
const RECORD = { alert: 21, handshake: 22 };
const CLIENT_HELLO = 1;

/** Whether the first bytes of a connection are those of a client with a key. */
export function isKeyedGreeting(first: Buffer): boolean {
  return first[0] === RECORD.handshake && first[5] === CLIENT_HELLO && first.includes(IDENTITY_PREFIX);
}

/** A server that echoes sends our own greeting back. */
function mayBeTls(first: Buffer, role: TlsOptions['role']): boolean {
  if (role === 'server') return first[0] === RECORD.handshake;
  return first[0] === RECORD.alert || (first[0] === RECORD.handshake && first[5] !== CLIENT_HELLO);
}

const SENT_PLAIN = 'sent plain text, so it has no key: give both ends the same key, or neither one';

export function isPlainPeer({ message }: Error): boolean {
  return message.endsWith(SENT_PLAIN);
}

function identityOf(key: Buffer): string {
  return `${IDENTITY_PREFIX}${deriveKey(key, 'tmw stream name 1').toString('base64url', 0, 6)}`;
}

function startTls(wire: Duplex, { role, keys }: TlsOptions): TLSSocket {
  // Loaded on first use, since it adds noticeably to the start of every program.
  const tls = process.getBuiltinModule('node:tls');
  // A context for each connection, so that no ticket can outlive a key.
  const common = { secureContext: tls.createSecureContext(SUITE), allowHalfOpen: true };
  const pskOf = (key: Buffer): Buffer => deriveKey(key, 'tmw stream 1');
  if (role === 'client') {
    return tls.connect({
      ...common,
      socket: wire,
      rejectUnauthorized: true,
      pskCallback: () => ({ psk: pskOf(keys[0]!), identity: identityOf(keys[0]!) }),
      checkServerIdentity: () => new Error('a certificate is no proof of the key'),
    });
  }
  const pskCallback = (_: TLSSocket, identity: string): Buffer | null => {
    const key = keys.find((candidate) => identityOf(candidate) === identity);
    return key ? pskOf(key) : null;
  };
  return new tls.TLSSocket(wire, { ...common, isServer: true, pskCallback } as TLSSocketOptions);
}

/**
 * One connection under TLS, which sits between two streams of ours and never sees the end of the TCP stream. Node
 * would take that for a clean end, and anyone can forge it.
 */
export class TlsConnection {
  readonly duplex: Duplex;
  readonly #tls: TLSSocket;
  #secured = false;
  /** Whether the peer has ended its stream within TLS. */
  #ended = false;
  /** Set while only our own end is left to send. */
  #finish: Done | undefined;

  constructor(
    private readonly port: StreamPort,
    options: TlsOptions,
    private readonly settle: (error?: Error) => void,
  ) {
    const raw = port.duplex;
    // Ahead of TLS, which would wait for a whole header, and might answer with an alert that passes for data.
    raw.once('data', (first: Buffer) => {
      if (mayBeTls(first, options.role)) return;
      this.fail(new AuthenticationError(`${formatAddress(port.remoteAddress)} ${SENT_PLAIN}`));
    });
    const wire = new TlsWire(raw, options.networkClock);
    const tls = (this.#tls = startTls(wire, options));
    this.duplex = new Duplex({
      read: () => void raw.resume(),
      write: (chunk: Buffer, _, done) => {
        wire.holdsNext = false;
        tls.write(chunk, (error) => error || done());
      },
      final: (done) => {
        wire.holdsNext = false;
        this.#finish = done;
        tls.end(() => this.#finished());
      },
      destroy(error, done) {
        tls.destroy();
        if (raw.closed) return done(error);
        raw.once('close', () => done(error)).destroy();
      },
    });

    raw.on('error', (error) => this.#onNetworkError(error));
    raw.on('end', () => {
      const error = port.errorBehindEnd?.();
      // TLS reports its own end a few ticks after it has the last bytes.
      options.scheduler.schedule(() => this.#ended || (error ? this.#onNetworkError(error) : this.#distrust()));
    });
    // The second is where Node reports a server's errors, unless the socket belongs to a `tls.Server`.
    for (const event of ['error', '_tlsError']) tls.on(event, (error: Error) => raw.destroyed || this.#distrust(error));
    tls.on('data', (chunk) => this.duplex.push(chunk) || raw.pause());
    tls.on('end', () => this.#onEnd());
    tls.once(options.role === 'client' ? 'secureConnect' : 'secure', () => {
      wire.holdsNext = options.role === 'server';
      this.#onHandshake();
    });
  }

  fail(error: Error): void {
    if (!this.#secured) {
      this.settle(error);
      // A clean end would tell a plain peer that what it wrote was taken.
      this.port.reset();
    }
    this.duplex.destroy(this.#secured ? error : undefined);
  }

  #onHandshake(): void {
    // To OpenSSL, a handshake under a pre-shared key is a resumed session.
    if (!this.#tls.isSessionReused()) return this.#distrust();
    this.#secured = true;
    this.settle();
  }

  #onEnd(): void {
    if (!this.#secured) return this.#distrust();
    this.#ended = true;
    this.duplex.push(null);
  }

  #finished(): void {
    const done = this.#finish;
    this.#finish = undefined;
    done?.();
  }

  #onNetworkError(error: NodeJS.ErrnoException): void {
    // A peer that has ended and closed need not have waited for our end, which under TLS is a write.
    if (this.#ended && this.#finish && error.code === 'EPIPE') this.#finished();
    else if (this.#secured || error.code === 'ETIMEDOUT') this.fail(error);
    else this.#distrust(error);
  }

  #distrust(cause?: Error): void {
    if (this.duplex.destroyed) return;
    const peer = formatAddress(this.port.remoteAddress);
    const problem = this.#secured
      ? `the stream from ${peer} was changed or cut short on its way`
      : `${peer} did not prove that it has the key: the keys may differ, or it has none`;
    if (this.#secured) this.port.reset();
    this.fail(new AuthenticationError(problem, { cause }));
  }
}

import { constants } from 'node:crypto';
import { Duplex } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { TLSSocket, TLSSocketOptions } from 'node:tls';
import type { SchedulerLike } from 'rxjs';
import { Alarm } from '../../operators/core/clock.js';
import { formatAddress } from '../../operators/core/datagram.js';
import { AbortError, TimeoutError } from '../../operators/core/errors.js';
import { deriveKey } from '../../operators/security/cipher.js';
import type { StreamPort } from '../carriers/stream-port.js';
import { AuthenticationError } from './errors.js';

/** What TLS 1.3 adds to each write, or to each 16 KiB of a long one. */
export const TLS_RECORD_OVERHEAD = 22;
/** Room for several retransmissions on the slowest link. */
export const HANDSHAKE_TIMEOUT = 120_000;

/** One choice of each, which keeps the handshake short. OpenSSL uses a pre-shared key only together with a key exchange. */
const SUITE = {
  minVersion: 'TLSv1.3',
  ciphers: 'TLS_AES_128_GCM_SHA256',
  ecdhCurve: 'X25519',
  sigalgs: 'ed25519',
  ca: [] as string[],
  secureOptions: constants.SSL_OP_NO_TICKET,
} as const;

export interface TlsOptions {
  role: 'client' | 'server';
  /** A client offers the first, and a server accepts any. */
  keys: readonly Buffer[];
  scheduler: SchedulerLike;
  signal?: AbortSignal;
}

function identityOf(key: Buffer): string {
  return `tmw1-${deriveKey(key, 'tmw stream name 1').toString('base64url', 0, 6)}`;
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

/** Node's TLS takes a few turns of the event loop over each step, which a virtual clock must not run ahead of. */
function stepper(scheduler: SchedulerLike & { hold?(work: Promise<unknown>): Promise<unknown> }): () => void {
  return () => void scheduler.hold?.(nextTurn().then(nextTurn).then(nextTurn));
}

/**
 * Runs TLS 1.3 with a pre-shared key over a connection, and resolves once the other end has proved that it has the key.
 * On failure the connection is closed.
 *
 * TLS sits between two streams of ours and never sees the end of the TCP stream. Node would take that for a clean end,
 * and anyone can forge it.
 */
export function securePort(port: StreamPort, options: TlsOptions): Promise<StreamPort> {
  const { role, scheduler, signal } = options;
  const raw = port.duplex;
  const peer = formatAddress(port.remoteAddress);
  let secured = false;
  let ended = false;

  const step = stepper(scheduler);
  const stepping =
    (done: (error?: Error | null) => void) =>
    (error?: Error | null): void => {
      step();
      done(error);
    };

  const wire = new Duplex({
    read() {},
    writev: (chunks, done) => void raw.write(Buffer.concat(chunks.map(({ chunk }) => chunk as Buffer)), stepping(done)),
    write: (chunk, _, done) => void raw.write(chunk, stepping(done)),
    final: (done) => void raw.end(stepping(done)),
  });
  const tls = startTls(wire, options);
  const duplex = new Duplex({
    read: () => void raw.resume(),
    write: (chunk: Buffer, _, done) => void tls.write(chunk, (error) => error || done()),
    final: (done) => void tls.end(done),
    destroy(error, done) {
      tls.destroy();
      if (raw.closed) return done(error);
      raw.once('close', () => done(error)).destroy();
    },
  });

  return new Promise((resolve, reject) => {
    const timeout = new Alarm(scheduler, () => {
      fail(new TimeoutError(`${peer} did not finish the TLS handshake: it may have no key`));
    });
    const abort = (): void => fail(new AbortError(signal));
    const settle = (): void => {
      timeout.cancel();
      signal?.removeEventListener('abort', abort);
    };
    const fail = (error: Error): void => {
      settle();
      reject(error);
      duplex.destroy(secured ? error : undefined);
    };
    const distrust = (cause?: Error): void => {
      if (duplex.destroyed) return;
      const problem = secured
        ? `the stream from ${peer} was changed or cut short on its way`
        : `${peer} did not prove that it has the key: the keys may differ, or it has none`;
      // A clean close could pass for the end of our own stream.
      if (secured) port.reset();
      fail(new AuthenticationError(problem, { cause }));
    };

    step();
    raw.on('data', step).on('data', (chunk) => wire.push(chunk));
    raw.on('error', (error: NodeJS.ErrnoException) =>
      secured || error.code === 'ETIMEDOUT' ? fail(error) : distrust(error),
    );
    raw.on('end', () => {
      const error = port.errorBehindEnd?.();
      // TLS reports its own end a few ticks after it has the last bytes.
      scheduler.schedule(() => ended || (error && secured ? fail(error) : distrust(error)));
    });
    raw.on('close', () => raw.readableEnded || duplex.destroyed || (secured ? duplex.destroy() : distrust()));
    wire.on('error', () => {});
    tls.on('error', (error: Error) => raw.destroyed || distrust(error));
    // Where Node reports a server's errors, unless the socket belongs to a `tls.Server`.
    tls.on('_tlsError', (error: Error) => raw.destroyed || distrust(error));
    tls.on('data', (chunk) => duplex.push(chunk) || raw.pause());
    tls.on('end', () => {
      if (!secured) return distrust();
      ended = true;
      duplex.push(null);
    });
    tls.once(role === 'client' ? 'secureConnect' : 'secure', () => {
      // To OpenSSL, a handshake under a pre-shared key is a resumed session.
      if (!tls.isSessionReused()) return distrust();
      secured = true;
      settle();
      resolve(wrap(port, duplex));
    });
    timeout.set(scheduler.now() + HANDSHAKE_TIMEOUT);
    signal?.addEventListener('abort', abort);
    if (signal?.aborted) abort();
  });
}

/** It has no `tryWrite`, which would put bytes on the wire in the clear. */
function wrap(port: StreamPort, duplex: Duplex): StreamPort {
  return {
    duplex,
    address: port.address,
    remoteAddress: port.remoteAddress,
    get tos() {
      return port.tos;
    },
    set tos(tos) {
      port.tos = tos;
    },
    reset() {
      port.reset();
      duplex.destroy();
    },
    unacknowledged: () => port.unacknowledged?.() ?? 0,
    info: () => port.info?.(),
  };
}

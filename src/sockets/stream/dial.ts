import { abortable, onAbort, throwIfAborted } from '../../../operators/core/abort.js';
import { Alarm } from '../../../operators/core/clock.js';
import type { Address } from '../../../operators/core/datagram.js';
import { InvalidArgumentError } from '../../../operators/core/errors.js';
import { familyOf } from '../../../operators/core/ip.js';
import type { Warning } from '../../../operators/core/warning.js';
import type { FullCarrier } from '../../carriers/carrier.js';
import { unmapped } from '../../carriers/ip.js';
import type { StreamPort } from '../../carriers/stream-port.js';
import { portOptions, type StreamSettings } from './options.js';

/** Milliseconds before a name's next address is tried as well. A satellite handshake fits in it twice. */
const STAGGER = 3000;

export interface DialOptions {
  bind?: Address;
  signal?: AbortSignal;
  warn: (warning: Warning) => void;
}

/** A host's addresses, IPv4 first: its headers are smaller, and it is what a Python peer listens on. */
async function addressesOf(carrier: FullCarrier, host: string, signal?: AbortSignal): Promise<string[]> {
  const hosts = await abortable(carrier.resolve(host), signal);
  return hosts.map(unmapped).sort((a, b) => familyOf(a) - familyOf(b));
}

/** The literal address to bind. */
export async function resolveLocal(
  carrier: FullCarrier,
  [host, port]: Address,
  signal?: AbortSignal,
): Promise<Address> {
  throwIfAborted(signal);
  return [host === '' ? '0.0.0.0' : (await addressesOf(carrier, host, signal))[0]!, port];
}

/** Connects to the first of a host's addresses that answers. */
export async function dial(
  [host, port]: Address,
  settings: StreamSettings,
  { bind, signal, warn }: DialOptions,
): Promise<StreamPort> {
  const { carrier } = settings;
  throwIfAborted(signal);
  const local = bind && (await resolveLocal(carrier, bind, signal));
  const hosts = await addressesOf(carrier, host === '' ? '127.0.0.1' : host, signal);
  const reachable = hosts.filter((remote) => !local || sourceFor(remote, local));
  if (reachable.length === 0) {
    throw new InvalidArgumentError(`${host} has no address of the same family as the local address ${local?.[0]}`);
  }
  const attempts = reachable.map((remote) => async (signal: AbortSignal) => {
    const options = portOptions(settings, familyOf(remote), warn);
    return carrier.connect([remote, port], { ...options, bind: local && sourceFor(remote, local), signal });
  });
  return firstToConnect(attempts, settings, signal);
}

/** The local address in the remote's family, if it has one. Either wildcard serves both families. */
function sourceFor(remote: string, [host, port]: Address): Address | undefined {
  if (host === '0.0.0.0' || host === '::') return [familyOf(remote) === 6 ? '::' : '0.0.0.0', port];
  return familyOf(host) === familyOf(remote) ? [host, port] : undefined;
}

/** Starts each attempt when one fails or is slow. A slow one goes on, since on these links it may well be the winner. */
function firstToConnect(
  attempts: ((signal: AbortSignal) => Promise<StreamPort>)[],
  { scheduler }: StreamSettings,
  signal: AbortSignal | undefined,
): Promise<StreamPort> {
  return new Promise((resolve, reject) => {
    throwIfAborted(signal);
    const running = new Set<AbortController>();
    const errors: Error[] = [];
    let started = 0;
    let over = false;
    const alarm = new Alarm(scheduler, startNext);
    const stopListening = onAbort(signal, (error) => finish(() => reject(error)));

    function finish(settle: () => void): void {
      over = true;
      alarm.cancel();
      stopListening();
      for (const attempt of running) attempt.abort();
      settle();
    }

    function startNext(): void {
      const index = started++;
      const attempt = new AbortController();
      running.add(attempt);
      alarm.set(started < attempts.length ? scheduler.now() + STAGGER : Infinity);
      attempts[index]!(attempt.signal).then(
        (port) => {
          running.delete(attempt);
          if (over) port.reset();
          else finish(() => resolve(port));
        },
        (error: Error) => {
          running.delete(attempt);
          errors[index] = error;
          if (over) return;
          if (started < attempts.length) startNext();
          else if (running.size === 0) finish(() => reject(errors[0]!));
        },
      );
    }

    startNext();
  });
}

import { firstValueFrom, interval, merge, mergeMap, Observable, startWith, Subject, switchMap, take } from 'rxjs';
import { abortable, onAbort, throwIfAborted } from '../../../operators/core/abort.js';
import type { Address } from '../../../operators/core/datagram.js';
import { InvalidArgumentError } from '../../../operators/core/errors.js';
import { familyOf, isWildcard } from '../../../operators/core/ip.js';
import type { Warning } from '../../../operators/core/warning.js';
import type { FullCarrier } from '../../carriers/carrier.js';
import { unmapped } from '../../carriers/ip.js';
import type { StreamPort } from '../../carriers/stream-port.js';
import { portOptions, type StreamSettings } from './options.js';

/** Milliseconds before a name's next address is tried as well. A satellite handshake fits in it twice. */
const STAGGER = 3000;

interface DialOptions {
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
  const connect = async (remote: string, signal: AbortSignal): Promise<StreamPort> => {
    const options = portOptions(settings, familyOf(remote));
    return carrier.connect([remote, port], { ...options, warn, bind: local && sourceFor(remote, local), signal });
  };
  throwIfAborted(signal);
  const aborted$ = new Observable<never>((subscriber) => onAbort(signal, (error) => subscriber.error(error)));
  return firstValueFrom(merge(aborted$, tryInTurn(reachable, connect, settings)));
}

/** The local address in the remote's family, if it has one. Either wildcard serves both families. */
function sourceFor(remote: string, [host, port]: Address): Address | undefined {
  if (isWildcard(host)) return [familyOf(remote) === 6 ? '::' : '0.0.0.0', port];
  return familyOf(host) === familyOf(remote) ? [host, port] : undefined;
}

/** Starts each attempt when one fails or is slow. A slow one goes on, since on these links it may well be the winner. */
function tryInTurn(
  hosts: string[],
  connect: (host: string, signal: AbortSignal) => Promise<StreamPort>,
  { scheduler }: StreamSettings,
): Observable<StreamPort> {
  const failures$ = new Subject<void>();
  const errors = new Map<number, Error>();
  const attempt = (index: number): Observable<StreamPort> =>
    new Observable((subscriber) => {
      let running: AbortController | undefined = new AbortController();
      connect(hosts[index]!, running.signal).then(
        (port) => {
          running = undefined;
          if (subscriber.closed) port.reset();
          else subscriber.next(port);
        },
        (error: Error) => {
          if (errors.set(index, error).size === hosts.length) subscriber.error(errors.get(0));
          else failures$.next();
        },
      );
      return () => running?.abort();
    });
  return failures$.pipe(
    startWith(0),
    switchMap(() => interval(STAGGER, scheduler).pipe(startWith(0))),
    take(hosts.length),
    mergeMap((_, index) => attempt(index)),
  );
}

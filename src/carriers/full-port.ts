import { catchError, EMPTY, filter, finalize, map, merge, Subject } from 'rxjs';
import { refuse } from '../../operators/core/checks.js';
import { MAX_HOST_LENGTH, viewOf, type Address } from '../../operators/core/datagram.js';
import type { Carrier } from './carrier.js';
import { lacking } from './defaults.js';
import type { FullPort, PacketPort, PacketPortError, PacketPortOptions } from './packet-port.js';

const PARTS = ['ready', 'errors$', 'tos', 'joinMulticast', 'leaveMulticast', 'routeMulticast'] as const;

const HOST = new RegExp(`^[ -~]{1,${MAX_HOST_LENGTH}}$`);

/**
 * Stands between a socket and a port of a user's. It supplies what the port lacks, keeps the port's exceptions out of
 * the protocol, and drops the packets that a carrier which vouches for origins has none for.
 */
export function fullPort(port: PacketPort, carrier: Carrier, options: Omit<PacketPortOptions, 'bind'>): FullPort {
  const isPlainIp = !carrier.addressing && !carrier.publicKeyOf;
  if (isPlainIp && PARTS.every((part) => port[part] !== undefined)) return port as FullPort;
  const { address } = port;
  if (carrier.addressing && !(typeof address?.[0] === 'string' && HOST.test(address[0]))) {
    refuse(
      "the address of the carrier's port",
      `[host, port], with a host of 1 to ${MAX_HOST_LENGTH} ASCII characters`,
      address,
    );
  }
  const warnOfTos = (tos: number): void => {
    const message = `tos is not applied, as the ${carrier.name} carrier has none: leave it out`;
    if (tos !== 0) options.warn({ type: 'warning', setting: 'tos', message });
  };
  if (port.tos === undefined) warnOfTos(options.tos);

  const faults$ = new Subject<PacketPortError>();
  // Later, since a subscriber may do anything and the protocol is in the middle of a send.
  const report = (error: Error, address?: Address): void => queueMicrotask(() => faults$.next({ error, address }));
  return {
    address,
    packets$: port.packets$.pipe(
      filter(({ address }) => !carrier.publicKeyOf || !!carrier.publicKeyOf(address[0])),
      map(({ data, address }) => ({ data: viewOf(data), address })),
      catchError((error) => {
        faults$.error(error);
        return EMPTY;
      }),
      finalize(() => faults$.complete()),
    ),
    errors$: merge(faults$, port.errors$ ?? EMPTY),
    get tos() {
      return port.tos ?? 0;
    },
    set tos(tos) {
      if (port.tos === undefined) warnOfTos(tos);
      else port.tos = tos;
    },
    send(packet, done) {
      let isDone = false;
      // A second call would free the memory of another packet.
      const finish = (error?: Error | null): void => {
        if (isDone) return;
        isDone = true;
        done?.(error ?? undefined);
      };
      const reportAndFinish = (error?: Error): void => {
        if (error) report(error, packet.address);
        finish(error);
      };
      try {
        return port.send(packet, port.errors$ ? finish : reportAndFinish) !== false;
      } catch (error) {
        reportAndFinish(error as Error);
        return true;
      }
    },
    async ready() {
      try {
        await port.ready?.();
      } catch (error) {
        report(error as Error);
      }
    },
    close: async () => port.close(),
    joinMulticast(group, interfaceAddress) {
      if (!port.joinMulticast) throw lacking(carrier, 'multicast');
      port.joinMulticast(group, interfaceAddress);
    },
    leaveMulticast: (group, interfaceAddress) => port.leaveMulticast?.(group, interfaceAddress),
    routeMulticast: (route) => port.routeMulticast?.(route),
  };
}

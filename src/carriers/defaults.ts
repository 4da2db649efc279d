import { EMPTY, filter } from 'rxjs';
import { checkInteger, refuse } from '../../operators/core/checks.js';
import { monotonicScheduler } from '../../operators/core/clock.js';
import { InvalidArgumentError } from '../../operators/core/errors.js';
import { systemRandom } from '../../operators/core/random.js';
import type { Carrier, FullCarrier } from './carrier.js';
import type { FullPort, PacketPort, PacketPortOptions } from './packet-port.js';
import { rulesOf } from './rules-of.js';
import { machineUptime } from './uptime.js';

const CARRIER_PARTS = ['resolve', 'connect', 'listen', 'scheduler', 'random'] as const;
const PORT_PARTS = ['ready', 'errors$', 'tos', 'joinMulticast', 'leaveMulticast', 'routeMulticast'] as const;

/** Checks a carrier of a user's, and supplies what it lacks. What cannot be supplied rejects when it is used. */
export function fullCarrier(carrier: Carrier): FullCarrier {
  checkCarrier(carrier);
  if (CARRIER_PARTS.every((part) => carrier[part] !== undefined)) return carrier as FullCarrier;
  const { name, addressing, link, scheduler, random = systemRandom } = carrier;
  const noStreams = (): Promise<never> => Promise.reject(lacking(carrier, 'streams: use a MessageSocket'));
  const rules = rulesOf(carrier);
  const resolve = async (text: string): Promise<string[]> => {
    const host = rules.canonical(text);
    const hosts = host === undefined ? await carrier.resolve?.(text) : [host];
    if (hosts?.length) return hosts;
    throw new InvalidArgumentError(`${JSON.stringify(text)} is not ${addressing?.description ?? 'an IP address'}`);
  };
  return {
    ...{ name, addressing, link, random, resolve },
    ...(scheduler ? { scheduler } : { scheduler: monotonicScheduler, uptime: machineUptime }),
    openPackets: (options) => carrier.openPackets(options),
    publicKeyOf: carrier.publicKeyOf?.bind(carrier),
    connect: carrier.connect?.bind(carrier) ?? noStreams,
    listen: carrier.listen?.bind(carrier) ?? noStreams,
    reserve: carrier.reserve?.bind(carrier),
  };
}

/** Supplies what a port lacks, and drops the packets that a carrier which vouches for origins has none for. */
export function fullPort(port: PacketPort, carrier: Carrier, options: Omit<PacketPortOptions, 'bind'>): FullPort {
  if (!carrier.publicKeyOf && PORT_PARTS.every((part) => port[part] !== undefined)) return port as FullPort;
  const warnOfTos = (tos: number): void => {
    const message = `tos is not applied, as the ${carrier.name} carrier has none: leave it out`;
    if (tos !== 0) options.warn({ type: 'warning', setting: 'tos', message });
  };
  if (port.tos === undefined) warnOfTos(options.tos);
  return {
    address: port.address,
    packets$: carrier.publicKeyOf
      ? port.packets$.pipe(filter(({ address }) => carrier.publicKeyOf!(address[0]) !== undefined))
      : port.packets$,
    errors$: port.errors$ ?? EMPTY,
    get tos() {
      return port.tos ?? 0;
    },
    set tos(tos) {
      if (port.tos === undefined) warnOfTos(tos);
      else port.tos = tos;
    },
    send: (packet, done) => port.send(packet, done),
    ready: () => port.ready?.() ?? Promise.resolve(),
    close: () => port.close(),
    joinMulticast(group, interfaceAddress) {
      if (!port.joinMulticast) throw lacking(carrier, 'multicast');
      port.joinMulticast(group, interfaceAddress);
    },
    leaveMulticast: (group, interfaceAddress) => port.leaveMulticast?.(group, interfaceAddress),
    routeMulticast: (route) => port.routeMulticast?.(route),
  };
}

function checkCarrier(carrier: Carrier): void {
  if (typeof carrier?.openPackets !== 'function') refuse('carrier', 'a carrier or its name', carrier);
  const { addressing } = carrier;
  if (addressing === undefined) return;
  if (typeof addressing?.canonical !== 'function' || typeof addressing.description !== 'string') {
    refuse("the carrier's addressing", '{ description, overhead, canonical }', addressing);
  }
  checkInteger("the carrier's overhead", addressing.overhead, 0, 1024);
}

function lacking({ name }: Carrier, what: string): Error {
  return new InvalidArgumentError(`the ${name} carrier has no ${what}`);
}

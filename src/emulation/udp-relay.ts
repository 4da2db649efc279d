import { map, merge, Subject } from 'rxjs';
import { BoundedMap } from '../../operators/core/bounded.js';
import { formatAddress, sameAddress, type Address, type Datagram } from '../../operators/core/datagram.js';
import { InvalidArgumentError } from '../../operators/core/errors.js';
import { isLoopback, isWildcard } from '../../operators/core/ip.js';
import type { Warning } from '../../operators/core/warning.js';
import { UDP_MEASURE } from '../../operators/link/emulate-link.js';
import type { FullCarrier } from '../carriers/carrier.js';
import type { FullPort } from '../carriers/packet-port.js';
import { ipRules } from '../carriers/ip-rules.js';
import { openPort } from '../carriers/open-port.js';
import { MAX_SENDERS, runChannel, type LiveChannel, type LiveChannelOptions, type Offer } from './live-channel.js';
import { runLink, type LinkEnds, type LiveLink, type LiveLinkOptions, type Way } from './live-link.js';

/** The target's name as a station. A sender's is its address. */
const TARGET = 'target';

interface UdpRelayOptions {
  carrier: FullCarrier;
  listen: Address;
  to: Address;
  /** Put on every relayed packet, as a UDP port does not show the sender's. */
  tos: number;
  warn: (warning: Warning) => void;
  /** A packet could not be passed on. The relay carries on. */
  onError: (error: Error) => void;
}

/** Relays UDP between any number of senders and one target, all through one emulated link. */
export async function relayUdp(options: UdpRelayOptions & LiveLinkOptions): Promise<LiveLink & { address: Address }> {
  const ends = await openRelay(options);
  return { ...runLink(options, ends), address: ends.address };
}

/** The same through a radio channel, on which the target and each sender are a station. */
export async function relayUdpOnChannel(
  options: UdpRelayOptions & LiveChannelOptions,
): Promise<LiveChannel & { address: Address }> {
  const { forward, back, measure, scheduler, close, address } = await openRelay(options);
  const offer = (way: Way<Datagram>, packet: Datagram, from: string, to: string): Offer => ({
    from,
    size: measure.sizeOf(packet),
    tos: 0,
    isFor: (station) => station === to,
    deliver: () => way.deliver(packet),
  });
  const offers$ = merge(
    forward.packets$.pipe(map((packet) => offer(forward, packet, formatAddress(packet.address), TARGET))),
    back.packets$.pipe(map((packet) => offer(back, packet, TARGET, formatAddress(packet.address)))),
  );
  return { ...runChannel(options, { stations: [TARGET], offers$, stats: forward.stats, scheduler, close }), address };
}

/**
 * Like a NAT, the relay gives each sender a port of its own, so that the target tells them apart and each answer finds
 * its way back.
 */
async function openRelay(options: UdpRelayOptions): Promise<LinkEnds<Datagram> & { address: Address }> {
  const { carrier, tos, warn, onError } = options;
  const target = await resolveTarget(carrier, options.to);
  const front = await openPort(carrier, { bind: options.listen, tos, warn });
  if (leadsTo(target, front.address)) {
    await front.close();
    throw new InvalidArgumentError(`the relay would send to itself at ${formatAddress(target)}`);
  }

  // In both directions, a packet's address is that of its sender on the listening side.
  const answers$ = new Subject<Datagram>();
  const release = async (port: Promise<FullPort | void>): Promise<void> => (await port)?.close();
  const ports = new BoundedMap<string, Promise<FullPort | void>>(MAX_SENDERS, (port) => void release(port));
  const backHost = isLoopback(target[0]) ? target[0] : target[0].includes(':') ? '::' : '0.0.0.0';

  async function openFor(sender: Address): Promise<FullPort> {
    const port = await openPort(carrier, { bind: [backHost, 0], tos, warn });
    port.errors$.subscribe(({ error }) => onError(error));
    port.packets$.subscribe(({ data, address }) => {
      // Only the port is compared, as a target with several addresses may answer from another.
      if (address[1] === target[1]) answers$.next({ data: Buffer.from(data), address: sender });
    });
    return port;
  }

  function passOn({ data, address: sender }: Datagram): void {
    const key = formatAddress(sender);
    const failed = (error: Error): void => {
      ports.delete(key);
      onError(error);
    };
    const port = ports.get(key) ?? openFor(sender).catch(failed);
    ports.refresh(key, port);
    void port.then((open) => open?.send({ data, address: target }));
  }

  front.errors$.subscribe(({ error }) => onError(error));
  const sent$ = front.packets$.pipe(map(({ data, address }) => ({ data: Buffer.from(data), address })));
  const stats = { tos: undefined };
  return {
    address: front.address,
    forward: { packets$: sent$, deliver: passOn, stats },
    back: { packets$: answers$, deliver: (packet) => void front.send(packet), stats },
    measure: UDP_MEASURE,
    scheduler: carrier.scheduler,
    close: () => Promise.all([front.close(), ...[...ports.values()].map(release)]),
  };
}

async function resolveTarget(carrier: FullCarrier, [host, port]: Address): Promise<Address> {
  const rules = ipRules();
  return [rules.destination(rules.choose(await carrier.resolve(host))!)!, port];
}

function leadsTo(target: Address, bound: Address): boolean {
  return sameAddress(target, bound) || (target[1] === bound[1] && isWildcard(bound[0]) && isLoopback(target[0]));
}

// The three forms of `tmw link`: a UDP relay, hosts and modems. Each loads its part of the emulator when it starts.
import { formatAddress, type Address } from '../../operators/core/datagram.js';
import type { Warning } from '../../operators/core/warning.js';
import type { LiveChannel, LiveChannelOptions } from '../emulation/live-channel.js';
import type { LiveLink, LiveLinkOptions } from '../emulation/live-link.js';
import { modemName, type LinkFlags } from './link-flags.js';
import { formatStats } from './link-report.js';
import { UsageError } from './shared/failure.js';
import { noteOnce } from './shared/terminal.js';

const ETHERNET_MTU = 1500;
const SMALLEST_IPV4_MTU = 68;

type Options = LiveLinkOptions | LiveChannelOptions;

interface Running {
  link: Pick<LiveLink, 'broken' | 'close'>;
  /** The counters, for a program and for a person. */
  count: () => { packets: number; fields: object; table: string };
}

export interface Started extends Running {
  /** Where its ends are, for a program. */
  details: object;
  /** And for a person. */
  instructions: string[];
}

export function warnOnce(message: string): void {
  noteOnce(`tmw: warning: ${message}`);
}

const warn = ({ message }: Warning): void => warnOnce(message);

export async function startRelay({ listen, to }: LinkFlags, tos: number, options: Options): Promise<Started> {
  if (!listen || !to) {
    throw new UsageError('give both --listen PORT and --to HOST:PORT, or else --hosts A,B or --modems PORT,PORT');
  }
  const { selectCarrier } = await import('../carriers/select.js');
  const { relayUdp, relayUdpOnChannel } = await import('../emulation/udp-relay.js');
  const relay = {
    ...{ carrier: selectCarrier(), listen, to, tos, warn },
    onError: (error: NodeJS.ErrnoException) => warnOnce(`could not pass a packet on (${error.code})`),
  };
  const describe = (address: Address): Omit<Started, keyof Running> => ({
    details: { listen: address, to },
    instructions: [`Relaying UDP from ${formatAddress(address)} to ${formatAddress(to)} and back. Ctrl-C ends it.`],
  });
  if ('channel' in options) {
    const channel = await relayUdpOnChannel({ ...options, ...relay });
    return { ...runningChannel(channel), ...describe(channel.address) };
  }
  const link = await relayUdp({ ...options, ...relay });
  return { ...runningLink(link, `to ${formatAddress(to)}`, 'back'), ...describe(link.address) };
}

export async function startHosts(names: string[], mtu: number | undefined, options: Options): Promise<Started> {
  const interfaceMtu = mtu ?? ETHERNET_MTU;
  if (interfaceMtu < SMALLEST_IPV4_MTU) throw new UsageError(`a host's MTU must be at least ${SMALLEST_IPV4_MTU}`);
  const { hostAddress, INTERFACE_NAME, joinHosts, joinHostsOnChannel } = await import('../emulation/hosts.js');
  const running =
    'channel' in options
      ? runningChannel(await joinHostsOnChannel({ ...options, names, interfaceMtu }))
      : runningLink(await joinHosts({ ...options, names, interfaceMtu }), `to ${names[1]}`, `to ${names[0]}`);
  const hosts = names.map((name, index) => ({ name, address: hostAddress(index), interface: INTERFACE_NAME }));
  const instructions = [
    ...hosts.map(
      ({ name, address }) => `${name} is ${address}. To run a command there: sudo ip netns exec ${name} COMMAND`,
    ),
    `Ready. Ctrl-C ends the link and removes ${names.length === 2 ? 'both' : 'all'} hosts.`,
  ];
  return { ...running, details: { hosts }, instructions };
}

export async function startModems(addresses: Address[], options: LiveChannelOptions): Promise<Started> {
  const { selectCarrier } = await import('../carriers/select.js');
  const { openModems } = await import('../emulation/modems.js');
  const named = new Map(addresses.map((address, index) => [modemName(index), address]));
  const channel = await openModems({ ...options, modems: named, carrier: selectCarrier(), warn });
  const modems = channel.addresses.map((tcp, index) => ({ name: modemName(index), tcp }));
  const instructions = [
    ...modems.map(({ name, tcp }) => `Modem ${name} speaks KISS on TCP at ${formatAddress(tcp)}`),
    'Ready. Ctrl-C ends it.',
  ];
  return { ...runningChannel(channel), details: { modems }, instructions };
}

function runningLink(link: LiveLink, there: string, home: string): Running {
  const count: Running['count'] = () => {
    const [forward, back] = [link.stats('forward'), link.stats('back')];
    const table = formatStats([
      [there, forward],
      [home, back],
    ]);
    return { packets: forward.packets, fields: { forward, back }, table };
  };
  return { link, count };
}

function runningChannel(link: LiveChannel): Running {
  const count: Running['count'] = () => {
    const channel = link.stats();
    const stations = Object.entries(channel.stations).map(([name, stats]) => [`from ${name}`, stats] as const);
    return { packets: channel.packets, fields: { channel }, table: formatStats([['all', channel], ...stations]) };
  };
  return { link, count };
}

import { filter, tap } from 'rxjs';
import { monotonicScheduler } from '../../operators/core/clock.js';
import type { PacketMeasure } from '../../operators/link/emulate-link.js';
import { libcUnavailable } from '../carriers/linux/libc.js';
import { Namespaces } from './namespaces.js';
import { TunDevice } from './tun.js';
import { runLink, type LiveLink, type LiveLinkOptions, type Way } from './live-link.js';

export const HOST_ADDRESSES = ['10.77.0.1', '10.77.0.2'] as const;
export const INTERFACE_NAME = 'tmw0';

const IPV4_MEASURE: PacketMeasure<Buffer> = { sizeOf: (packet) => packet.length, tosOf: (packet) => packet[1]! };

interface HostPairOptions extends LiveLinkOptions {
  names: readonly [string, string];
  /** What the hosts take the MTU to be. Above the link's, large packets vanish without a word. */
  interfaceMtu: number;
}

/** Makes two network namespaces whose only way to each other is an emulated link, which carries IPv4. */
export async function joinHosts(options: HostPairOptions): Promise<LiveLink> {
  const unavailable = libcUnavailable();
  if (unavailable) throw new Error(`cannot make hosts: ${unavailable}`);
  if (process.geteuid?.() !== 0)
    throw new Error('making hosts needs root: use sudo, or relay UDP with --listen and --to');

  const namespaces = new Namespaces();
  const devices: TunDevice[] = [];
  const close = (): Promise<void> => {
    for (const device of devices) device.close();
    return namespaces.removeAll();
  };
  try {
    options.names.forEach((name, index) => {
      devices.push(new TunDevice(namespaces.add(name), INTERFACE_NAME));
      namespaces.configure(name, [
        `address add ${HOST_ADDRESSES[index]}/24 dev ${INTERFACE_NAME}`,
        // The long queue leaves it to the link's own to drop packets.
        `link set ${INTERFACE_NAME} mtu ${options.interfaceMtu} txqueuelen 10000 up`,
        'link set lo up',
      ]);
    });
  } catch (error) {
    await close();
    throw error;
  }

  const [near, far] = devices as [TunDevice, TunDevice];
  const ways = { forward: wayBetween(near, far), back: wayBetween(far, near) };
  return runLink(options, { ...ways, measure: IPV4_MEASURE, scheduler: monotonicScheduler, close });
}

function wayBetween(from: TunDevice, to: TunDevice): Way<Buffer> {
  const stats = { ipFragments: 0 };
  const count = tap((packet: Buffer) => isFragment(packet) && stats.ipFragments++);
  return { packets$: from.packets$.pipe(filter(isIpv4), count), deliver: (packet) => to.write(packet), stats };
}

function isIpv4(packet: Buffer): boolean {
  return packet.length >= 20 && packet[0]! >> 4 === 4;
}

/** Whether it has the more-fragments flag or an offset. */
function isFragment(packet: Buffer): boolean {
  return (packet.readUInt16BE(6) & 0x3fff) !== 0;
}

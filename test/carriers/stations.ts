import { map } from 'rxjs';
import type { Carrier, MemoryNetwork } from '../../src/index.js';

export const STATION_OVERHEAD = 6;
export const STATION_MTU = 200;
const EVERYONE = '239.0.0.1';

const ipOf = (host: string) => (host === 'all' ? EVERYONE : `10.0.0.${host}`);
const hostOf = (ip: string) => (ip === EVERYONE ? 'all' : ip.split('.')[3]);

/** A radio with numbers for addresses and `'all'` for multicast, in virtual time. `sent` has each packet's size. */
export function numberedStation(network: MemoryNetwork, number: number, more: Partial<Carrier> = {}) {
  const host = network.host(ipOf(`${number}`));
  const sent: number[] = [];
  const carrier: Carrier = {
    name: 'numbered',
    scheduler: host.scheduler,
    random: host.random,
    link: { mtu: STATION_MTU },
    addressing: {
      description: 'a station from 1 to 99',
      overhead: STATION_OVERHEAD,
      canonical: (text) => (text === 'all' ? text : /^0*[1-9]\d?$/.test(text) ? `${Number(text)}` : undefined),
      isMulticast: (text) => text === 'all',
    },
    async openPackets({ bind, ...options }) {
      const port = await host.openPackets({ ...options, bind: [bind[0] === 'all' ? EVERYONE : '0.0.0.0', bind[1]] });
      return {
        address: [`${number}`, port.address[1]],
        packets$: port.packets$.pipe(map(({ data, address }) => ({ data, address: [hostOf(address[0]), address[1]] }))),
        send({ data, address }, done) {
          sent.push(data.length + STATION_OVERHEAD);
          return port.send({ data, address: [ipOf(address[0]), address[1]] }, done);
        },
        ready: () => port.ready(),
        close: () => port.close(),
        joinMulticast: (group) => port.joinMulticast(ipOf(group)),
      };
    },
    ...more,
  };
  return Object.assign(carrier, { sent });
}

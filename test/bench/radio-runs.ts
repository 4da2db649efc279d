// Runs one trial on a shared radio channel: through `tmw link --key-up`, or in virtual time.
import { generateKey, MemoryNetwork } from 'tactical-middleware';
import { openModems } from '../../src/emulation/modems.js';
import { LONGEST_TRIAL, pathOf, start, virtualWorld, withEmulator, type Flow } from './link-runs.js';
import { openStation } from './radio-station.js';

/** What one station does. Others are named by their place in the trial's list. */
export interface Station {
  bulk?: { size: number; to: number; options?: object };
  reportsTo?: number;
}

export interface RadioTrial {
  channel: { rate: number; keyUp: number; loss: number; maxBurst: number };
  /** The first station hears all, and the others hear only the first. */
  hidden?: boolean;
  /** The stations have KISS modems and a network key, and no IP. */
  kiss?: boolean;
  via: Flow['via'];
  stations: Station[];
}

const MTU = 512;
const KEY = generateKey();

/** Each of `ends` is a station's IP address, or where its modem is. */
function rolesOf({ channel: { rate, keyUp }, via, kiss, stations }: RadioTrial, ends) {
  const hostOf = (index: number) => (kiss ? `${index + 1}` : ends[index].address);
  return stations.map(({ bulk, reportsTo }, index) => ({
    via,
    kiss: kiss && { tcp: ends[index].tcp, device: ends[index].device, station: index + 1, rate, keyUp },
    socket: kiss ? { key: KEY } : { mtu: MTU, rate, keyUp },
    bulk: bulk && { ...bulk, to: hostOf(bulk.to) },
    reportsTo: reportsTo === undefined ? undefined : hostOf(reportsTo),
  }));
}

const hearsOf = ({ hidden }: RadioTrial, [hub, ...others]: string[]) =>
  hidden ? others.map((other) => [hub, other]) : undefined;

async function takeSteps<T>(stations: T[], take: (station: T, step: string) => unknown) {
  const all = (step: string) => Promise.all(stations.map((station) => take(station, step)));
  await all('send');
  await all('settle');
  return all('finish');
}

export function onChannel(trial: RadioTrial, seed: number, emulator?: string) {
  const { rate, keyUp, loss, maxBurst } = trial.channel;
  const settingsFor = (hosts: string[]) => ({
    ...{ rate, loss, seed },
    ...(trial.kiss ? { modems: hosts.map(() => 0).join() } : { hosts: hosts.join(), mtu: MTU }),
    'key-up': `${keyUp}ms`,
    'max-burst': `${maxBurst}ms`,
    hears: hearsOf(trial, hosts)?.map((set) => set.join()),
  });
  return withEmulator(trial.stations.length, settingsFor, emulator, async ({ hosts, modems }) => {
    const peers = rolesOf(trial, hosts ?? modems).map((role, index) => {
      const prefix = hosts ? ['ip', 'netns', 'exec', hosts[index].name] : [];
      return start([...prefix, process.execPath, pathOf('radio-peer.js'), JSON.stringify(role)]);
    });
    try {
      await Promise.all(peers.map((peer) => peer.next()));
      return { seen: await takeSteps(peers, (peer, step) => peer.ask(step)) };
    } finally {
      for (const { child } of peers) child.kill();
    }
  });
}

function virtualHosts(trial: RadioTrial, network: MemoryNetwork) {
  const addresses = trial.stations.map((_, index) => `10.77.0.${index + 1}`);
  const channel = network.channel(addresses, { ...trial.channel, mtu: MTU, hears: hearsOf(trial, addresses) });
  return { ends: addresses.map((address) => ({ address })), stats: () => channel.stats };
}

async function virtualModems({ channel, stations }: RadioTrial, network: MemoryNetwork, seed: number) {
  const address = '10.77.0.1';
  const modems = new Map(stations.map((_, index) => [`${index + 1}`, ['', 0] as const]));
  const { addresses, stats } = await openModems({ channel, seed, modems, carrier: network.host(address), warn() {} });
  return { ends: addresses.map((tcp) => ({ address, tcp })), stats };
}

export function onVirtualChannel(trial: RadioTrial, seed: number) {
  const network = new MemoryNetwork({ seed });
  async function task() {
    const { ends, stats } = trial.kiss ? await virtualModems(trial, network, seed) : virtualHosts(trial, network);
    const stations = await Promise.all(
      rolesOf(trial, ends).map((role, index) => openStation(role, virtualWorld(network, ends[index].address))),
    );
    return { seen: await takeSteps(stations, (station, step) => station[step]()), channel: stats() };
  }
  return network.run(task, { limit: LONGEST_TRIAL });
}

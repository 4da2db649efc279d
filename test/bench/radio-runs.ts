// Runs one trial on a shared radio channel: through `tmw link --key-up`, or in virtual time.
import { MemoryNetwork } from 'tactical-middleware';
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
  via: Flow['via'];
  stations: Station[];
}

const MTU = 512;

function roleOf({ channel: { rate, keyUp }, via }: RadioTrial, { bulk, reportsTo }: Station, addresses: string[]) {
  return {
    via,
    socket: { mtu: MTU, rate, keyUp },
    bulk: bulk && { ...bulk, to: addresses[bulk.to] },
    reportsTo: addresses[reportsTo],
  };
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
    ...{ rate, loss, seed, hosts: hosts.join(), mtu: MTU },
    'key-up': `${keyUp}ms`,
    'max-burst': `${maxBurst}ms`,
    hears: hearsOf(trial, hosts)?.map((set) => set.join()),
  });
  return withEmulator(trial.stations.length, settingsFor, emulator, async ({ hosts }) => {
    const addresses = hosts.map(({ address }) => address);
    const peers = trial.stations.map((station, index) => {
      const role = JSON.stringify(roleOf(trial, station, addresses));
      return start(['ip', 'netns', 'exec', hosts[index].name, process.execPath, pathOf('radio-peer.js'), role]);
    });
    try {
      await Promise.all(peers.map((peer) => peer.next()));
      return { seen: await takeSteps(peers, (peer, step) => peer.ask(step)) };
    } finally {
      for (const { child } of peers) child.kill();
    }
  });
}

export function onVirtualChannel(trial: RadioTrial, seed: number) {
  const network = new MemoryNetwork({ seed });
  const addresses = trial.stations.map((_, index) => `10.77.0.${index + 1}`);
  const channel = network.channel(addresses, { ...trial.channel, mtu: MTU, hears: hearsOf(trial, addresses) });
  async function task() {
    const stations = await Promise.all(
      trial.stations.map((station, index) =>
        openStation(roleOf(trial, station, addresses), virtualWorld(network, addresses[index])),
      ),
    );
    return { seen: await takeSteps(stations, (station, step) => station[step]()), channel: channel.stats };
  }
  return network.run(task, { limit: LONGEST_TRIAL });
}

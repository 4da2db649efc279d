// Messages in awkward surroundings, in virtual time: npx tsx test/bench/field.ts
import { MemoryNetwork, MessageSocket } from '../../src/index.js';
import { Lid } from '../support/lid.js';
import { burstsOf, POST, reportToPost, secondsOver, stationsOn } from '../support/losses.js';
import { percentile } from './link-cases.js';

const SEEDS = [1, 2, 3];
const HUB = POST[0];
const peerAt = (index: number) => [`10.0.${(index + 1) >> 8}.${(index + 1) & 255}`, 7000] as const;

/** A hub and its peers, each joined to it by `connect`. Those from `live` on are switched off. */
async function world(network: MemoryNetwork, connect, options: object, live: number, count = live) {
  const peers = Array.from({ length: count }, (_, index) => peerAt(index));
  const links = peers.map(([host]) => connect(host));
  const receivers = await Promise.all(
    peers.slice(0, live).map(([host]) => MessageSocket.open({ carrier: network.host(host), bind: ['', 7000] })),
  );
  const hub = await MessageSocket.open({ carrier: network.host(HUB), ...options });
  const timed = async (to, size: number, sendOptions = {}) => {
    const start = network.now();
    await Promise.all(to.map((peer) => hub.send(Buffer.alloc(size), peer, sendOptions)));
    return (network.now() - start) / 1000;
  };
  return { hub, peers, links, receivers, timed };
}

const afterPause = (sleeps: boolean) => async (network: MemoryNetwork) => {
  const scheduler = new Lid(network);
  const connect = (host) => network.link(HUB, host, { profile: 'cnr' });
  const { peers, timed } = await world(network, connect, { profile: 'cnr', scheduler }, 1);
  const transfer = timed(peers, 20_000);
  await network.sleep(3000);
  await (sleeps ? scheduler : new Lid(network)).sleep(60_000, network.host(HUB));
  return { s: (await transfer) - 60 };
};

const thin = (rate: number, options: object) => async (network: MemoryNetwork) => {
  const connect = (host) => network.link(HUB, host, { profile: 'broadband', back: { rate } });
  const { hub, peers, receivers } = await world(network, connect, options, 1);
  hub.send(Buffer.alloc(4e6), peers[0]).catch(() => {});
  await receivers[0].receive();
  return { '% goodput': (4e6 * 8e5) / network.now() / 2e6 };
};

const shared = (profile: string, options: object) => async (network: MemoryNetwork) => {
  const { stats, settings } = network.attach(HUB, { profile }).forward;
  const { peers, timed } = await world(network, (host) => network.attach(host, { profile }), options, 100);
  const seconds = await timed(peers, 10_000);
  return { '% goodput': 8e8 / seconds / settings.rate, '% overflow': (100 * stats.overflowed) / stats.packets };
};

const separate = (count: number) => async (network: MemoryNetwork) => {
  const link = { profile: 'narrowband' } as const;
  const { peers, timed } = await world(network, (host) => network.link(HUB, host, link), link, count);
  return { s: await timed(peers, 48_000) };
};

async function besideTheDead(network: MemoryNetwork) {
  const link = { profile: 'narrowband' } as const;
  network.attach(HUB, link);
  const { peers, timed } = await world(network, (host) => network.attach(host, link), link, 1, 301);
  timed(peers.slice(1), 10_000).catch(() => {});
  const waits = [];
  for (; waits.length < 30; await network.sleep(4000)) waits.push(await timed([peers[0]], 50, { priority: 'urgent' }));
  return { 's at first': waits[0], 's at most after that': Math.max(...waits.slice(1)) };
}

async function manyToOne(network: MemoryNetwork) {
  const link = { profile: 'narrowband' } as const;
  const hosts = Array.from({ length: 200 }, (_, index) => peerAt(index)[0]);
  for (const host of [HUB, ...hosts]) network.attach(host, link);
  const { seconds, failed } = await reportToPost(network, hosts, 10_000, link);
  return { '% goodput': (hosts.length * 10_000 * 800) / seconds / 16_000, failed };
}

const untold = (count: number, size: number, hidden: boolean, options: object) => async (network: MemoryNetwork) => {
  const hosts = stationsOn(network, count, { rate: 1200, keyUp: 300 }, hidden);
  const { seconds, failed } = await reportToPost(network, hosts, size, options);
  return { s: seconds, failed };
};

const CASES = {
  '20 kB on cnr, besides a 60 s outage': afterPause(false),
  '20 kB on cnr, besides a 60 s sleep': afterPause(true),
  '4 MB on broadband, 2,400 bit/s back': thin(2400, { profile: 'broadband' }),
  '  told nothing': thin(2400, {}),
  '  1,200 bit/s back': thin(1200, { profile: 'broadband' }),
  '10 kB to each of 100 behind narrowband': shared('narrowband', { profile: 'narrowband' }),
  '  told nothing ': shared('narrowband', {}),
  '  behind satcom': shared('satcom', { profile: 'satcom' }),
  '48 kB on narrowband, one peer': separate(1),
  '  100 peers, each on its own link': separate(100),
  'Urgent beside 300 dead peers on narrowband': besideTheDead,
  '10 kB from each of 200 to one on narrowband': manyToOne,
  '3 kB from each of 3 at 1,200 bit/s, no keyUp': untold(3, 3000, false, { rate: 1200 }),
  '  hidden from each other': untold(3, 3000, true, { rate: 1200 }),
  '  hidden, told nothing': untold(3, 3000, true, {}),
  '  50 bytes from each of 8, hidden': untold(8, 50, true, { rate: 1200 }),
};

for (const [name, run] of Object.entries(CASES)) {
  const results = [];
  for (const seed of SEEDS) {
    const network = new MemoryNetwork({ seed });
    results.push(await network.run(() => run(network)));
  }
  const median = (unit: string) => results.map((result) => result[unit]).sort((a, b) => a - b)[SEEDS.length >> 1];
  const figures = Object.keys(results[0]).map((unit) => `${median(unit).toFixed(1)} ${unit}`);
  console.log(name.padEnd(46), figures.join(', '));
}

/** A transfer's bytes, and how many seeds it is run with. */
const TRANSFERS = {
  cnr: [48e3, 100],
  narrowband: [48e3, 100],
  satcom: [1e6, 20],
  broadband: [4e6, 10],
  '5g': [20e6, 10],
};

console.log('\nLoss both ways, random and in bursts of 8: seconds, median (90th percentile)');
for (const [profile, [size, seeds]] of Object.entries(TRANSFERS)) {
  for (const options of [{ profile }, {}]) {
    const figures = [];
    for (const share of [0.02, 0.1]) {
      for (const loss of [{ loss: share }, burstsOf(share)]) {
        const times = await secondsOver({ profile, ...loss }, size, options, seeds);
        figures.push(`${percentile(times, 0.5).toFixed(1)} (${percentile(times, 0.9).toFixed(1)})`.padEnd(12));
      }
    }
    const name = options.profile ?? '  told nothing';
    console.log(name.padEnd(16), '2%:', figures[0], figures[1], '10%:', figures[2], figures[3]);
  }
}

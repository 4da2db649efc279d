// Messages in awkward surroundings, in virtual time: npx tsx test/bench/field.ts
import { MemoryNetwork, MessageSocket } from '../../src/index.js';
import { Lid } from '../support/lid.js';

const SEEDS = [1, 2, 3];
const HUB = '10.1.0.1';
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

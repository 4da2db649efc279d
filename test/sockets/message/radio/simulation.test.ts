import { expect } from 'vitest';
import { randomBelow, seededRandom } from '../../../../operators/core/random.js';
import { generateKey } from '../../../../operators/security/key-text.js';
import { seededTest, seedsFrom } from '../../../soak/seeds.js';
import { at, noise, onChannel } from './channel.js';

const CHANNELS = [
  { rate: 1200, keyUp: 300 },
  { rate: 2400, keyUp: 1000, maxBurst: 30_000 },
  { rate: 9600, keyUp: 300 },
  { rate: 9600, keyUp: 0, delay: 200 },
  { rate: 64_000, keyUp: 100, maxBurst: 3000 },
];
const HARMS = [
  {},
  { loss: 0.05 },
  { loss: 0.2 },
  { burstLoss: 0.05, burstLength: 8 },
  { duplicate: 0.05, reorder: 0.05 },
];

seededTest(
  'any traffic on any radio channel arrives once and in order, and then all is quiet',
  [...seedsFrom(1, 20), 122],
  (seed) => {
    const random = seededRandom(seed);
    const pick = (items) => items[randomBelow(random, items.length)];
    const channel = { ...pick(CHANNELS), ...pick(HARMS) };
    const [stations, hidden] = [pick([2, 3, 5]), pick([false, true])];
    const key = pick([{}, {}, { key: generateKey() }]);
    const told = Array.from({ length: stations }, () => pick([{}, {}, {}, {}, { rate: undefined }, { mtu: 256 }]));
    const restarts = pick([false, false, true]);
    const second = channel.rate / 8;

    const body = async ({ network, air, sockets, got, open }) => {
      const sends = [];
      for (let number = 0; number < 24; number++) {
        const from = randomBelow(random, stations);
        const to = hidden && from > 0 ? 0 : (from + 1 + randomBelow(random, stations - 1)) % stations;
        const data = Buffer.concat([Buffer.of(number), noise(pick([0, 40, 470, second, second, 12 * second]), number)]);
        const options = {
          priority: pick(['urgent', 'normal', 'normal', 'bulk']),
          delivery: pick(['assured', 'assured', 'assured', 'best-effort']),
          redundancy: pick([0, 0, 0, 0.3]),
          expiresAfter: pick([undefined, undefined, undefined, undefined, 5000]),
        };
        const outcome = sockets[from].send(data, at(to), options).catch((error) => error);
        sends.push({ from, to, data, ...options, outcome });
        await network.sleep(pick([0, 0, 100, 3000, 20_000]));
        if (restarts && number === 12) {
          await sockets[0].abort();
          await network.sleep(100);
          sockets[0] = await open(0);
        }
      }
      for (const send of sends) send.error = await send.outcome;
      await network.sleep(200_000);

      for (const { to, data, delivery, expiresAfter, error } of sends) {
        const copies = got[to].filter((message) => message.data[0] === data[0]);
        expect(copies.every((copy) => copy.data.equals(data))).toBe(true);
        const excuses = [
          expiresAfter && 'MessageExpiredError',
          ...(restarts ? ['PeerRestartedError', 'MessageAbandonedError'] : []),
        ];
        if (error) expect(excuses).toContain(error.name);
        // Once in the life of each receiving socket.
        expect(new Set(copies.map(({ socket }) => socket)).size).toBe(copies.length);
        if (error?.maybeDelivered === false) expect(copies.length).toBe(0);
        if (!error && delivery === 'assured') expect(copies.length).toBeGreaterThan(0);
      }
      for (const messages of got) {
        const lanes = new Map();
        for (const { address, priority, data, socket } of messages.filter(({ delivery }) => delivery === 'assured')) {
          const lane = `${address} ${priority} ${sockets.includes(socket)}`;
          expect(data[0]).toBeGreaterThan(lanes.get(lane) ?? -1);
          lanes.set(lane, data[0]);
        }
      }
      const { packets } = air.stats;
      await network.sleep(600_000);
      expect(air.stats.packets).toBe(packets);
      expect(air.stats.largest).toBeLessThanOrEqual(512);
    };
    return onChannel(body, { seed, stations, hidden, channel, options: (station) => ({ ...key, ...told[station] }) });
  },
);

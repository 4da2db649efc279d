import { describe, expect, test } from 'vitest';
import { at, goodput, median, noise, onChannel } from './channel.js';

const SEEDS = [1, 2, 3, 4, 5];
const LOSSY = { loss: 0.02 };

async function medianOver(body, world) {
  const results = [];
  for (const seed of SEEDS) results.push(await onChannel(body, { seed, channel: LOSSY, ...world }));
  return median(results);
}

/** Every station but the post sends it so many bytes at once. */
const fanIn =
  (size: number) =>
  async ({ sockets, got }) => {
    await Promise.all(sockets.slice(1).map((socket) => socket.send(noise(size), at(0))));
    return goodput(size * got[0].length, got[0].at(-1).at);
  };

describe('several senders', () => {
  test.each([
    ['4 that hear each other', { stations: 5 }, 12_000, 0.66],
    ['2 hidden', { stations: 3, hidden: true }, 16_000, 0.65],
    ['3 hidden', { stations: 4, hidden: true }, 16_000, 0.55],
    ['8 hidden', { stations: 9, hidden: true }, 8000, 0.4],
  ])('share the channel well: %s', async (_, world, size, least) => {
    expect(await medianOver(fanIn(size), world)).toBeGreaterThan(least);
  });

  test('stop colliding once the receiver has heard each, and get equal turns', () =>
    onChannel(
      async ({ network, sockets, air, got }) => {
        const sends = sockets.slice(1).map((socket) => socket.send(noise(100_000), at(0)));
        await network.sleep(60_000);
        const { collided } = air.stats;
        await Promise.all(sends);
        expect(air.stats.collided).toBe(collided);
        expect(got[0][0].at / got[0][2].at).toBeGreaterThan(0.8);
      },
      { stations: 4, hidden: true },
    ));

  test('a hidden station that begins during a long transfer gets in', async () => {
    const waited = async ({ network, sockets }) => {
      sockets[1].send(noise(200_000), at(0)).catch(() => {});
      await network.sleep(15_000);
      await sockets[2].send(noise(3000), at(0));
      return network.now() - 15_000;
    };
    expect(await medianOver(waited, { stations: 3, hidden: true })).toBeLessThan(35_000);
  });

  test('turns go to the more urgent transfer first', () =>
    onChannel(
      async ({ network, sockets, got }) => {
        const bulk = sockets[1].send(noise(80_000), at(0), { priority: 'bulk' });
        await network.sleep(2000);
        await Promise.all([bulk, sockets[2].send(noise(80_000), at(0))]);
        expect(got[0].map(({ priority }) => priority)).toEqual(['normal', 'bulk']);
      },
      { stations: 3 },
    ));

  test('a sender with a few packets more than a turn holds does not wait a round for them', () =>
    onChannel(
      async ({ sockets, got }) => {
        await Promise.all(sockets.slice(1).map((socket) => socket.send(noise(12_000), at(0))));
        expect(got[0][0].at).toBeLessThan(got[0][3].at / 2);
      },
      { stations: 5 },
    ));

  test('a turn whose offer is lost is offered again', () =>
    onChannel(
      async ({ sockets, sent, drop }) => {
        drop(({ turn, at }) => turn?.wait === 0 && at > 10_000, 2);
        await Promise.all(sockets.slice(1).map((socket) => socket.send(noise(20_000), at(0))));
        const silences = sent.slice(1).map((packet, index) => packet.at - sent[index].at);
        expect(Math.max(...silences)).toBeLessThan(4000);
      },
      { stations: 3 },
    ));

  test('a sender that dies in its turn holds up the others for little more than that turn', () =>
    onChannel(
      async ({ network, sockets, got }) => {
        sockets[1].send(noise(100_000), at(0)).catch(() => {});
        await network.sleep(3000);
        const sending = sockets[2].send(noise(30_000), at(0));
        await network.sleep(25_000);
        await sockets[1].abort();
        await sending;
        expect(got[0][0].at).toBeLessThan(70_000);
      },
      { stations: 3 },
    ));

  test('closing keeps its place in the line', () =>
    onChannel(
      async ({ network, sockets, got }) => {
        for (const socket of sockets.slice(2)) socket.send(noise(100_000), at(0)).catch(() => {});
        await network.sleep(30_000);
        const sending = sockets[1].send(noise(30_000), at(0));
        await network.sleep(30_000);
        await Promise.all([sending, sockets[1].close({ linger: 5000 })]);
        expect(got[0]).toHaveLength(1);
      },
      { stations: 5 },
    ));

  test('closing waits out the burst of a station that it cannot hear of', () =>
    onChannel(
      async ({ network, sockets }) => {
        sockets[2].send(noise(100_000), at(3)).catch(() => {});
        await network.sleep(2500);
        await Promise.all([sockets[1].send('last word', at(0)), sockets[1].close()]);
        expect(network.now()).toBeGreaterThan(20_000);
      },
      { stations: 4, channel: { keyUp: 1000, maxBurst: 30_000 } },
    ));

  test('two stations that send to each other take turns', async () => {
    const both = async ({ network, sockets }) => {
      await Promise.all([0, 1].map((station) => sockets[station].send(noise(24_000), at(1 - station))));
      return goodput(48_000, network.now());
    };
    expect(await medianOver(both, {})).toBeGreaterThan(0.65);
  });

  test('one station sends to several in turn', async () => {
    const fanOut = async ({ network, sockets }) => {
      await Promise.all([1, 2, 3].map((station) => sockets[0].send(noise(24_000), at(station))));
      return goodput(72_000, network.now());
    };
    expect(await medianOver(fanOut, { stations: 4 })).toBeGreaterThan(0.7);
  });
});

describe('an urgent report every five seconds beside bulk', () => {
  /** Station 1 sends the bulk to the post. */
  async function beside(from: number, to: number) {
    const [waits, shares] = [[], []];
    const body = async ({ network, sockets, got }) => {
      const bulk = sockets[1].send(noise(70_000), at(0), { priority: 'bulk' });
      const reports = [];
      await network.sleep(3000);
      for (let count = 0; count < 16; count++) {
        reports.push(sockets[from].send(`${network.now()}`.padEnd(50), at(to), { priority: 'urgent' }));
        await network.sleep(5000);
      }
      await Promise.all([bulk, ...reports]);
      for (const { data, at } of got[to].filter(({ priority }) => priority === 'urgent'))
        waits.push(at - Number(`${data}`));
      shares.push(goodput(70_000, got[0].find(({ priority }) => priority === 'bulk').at));
    };
    for (const seed of SEEDS) await onChannel(body, { seed, stations: 4, channel: { ...LOSSY, maxBurst: Infinity } });
    expect(median(shares)).toBeGreaterThan(0.5);
    return median(waits);
  }

  test("passes the same station's at once", async () => expect(await beside(1, 0)).toBeLessThan(800));
  test("passes the same station's to another peer", async () => expect(await beside(1, 2)).toBeLessThan(900));
  test("gets into another station's gaps", async () => expect(await beside(2, 0)).toBeLessThan(3500));
  test("gets in from the bulk's receiver", async () => expect(await beside(0, 2)).toBeLessThan(3500));
});

test('a sender shortens its bursts when its answer had to wait for a station that it does not hear from', async () => {
  const secondBurst = (isAlone: boolean) =>
    onChannel(
      async ({ network, sockets, sent }) => {
        sockets[1].send(noise(100_000), at(0)).catch(() => {});
        await network.sleep(3000);
        if (!isAlone) await sockets[2].send(noise(1400), at(3), { delivery: 'best-effort' });
        await network.sleep(40_000);
        const [first, second] = sent.filter(({ from, mark }) => from === 1 && mark?.gap > 0);
        return second.at - first.at;
      },
      { stations: 4, channel: { persistence: 1 } },
    );
  expect(await secondBurst(true)).toBeGreaterThan(25_000);
  expect(await secondBurst(false)).toBeLessThan(6000);
});

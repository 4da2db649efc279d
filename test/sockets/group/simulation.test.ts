import { expect } from 'vitest';
import { randomBelow, seededRandom } from '../../../operators/core/random.js';
import type { GroupSendResult } from '../../../src/index.js';
import { seededTest, seedsFrom } from '../../soak/seeds.js';
import { addressOf, MULTICAST, noise, range, Squad, type Node } from './squad.js';

const HOSTS = 7;

interface Sent {
  origin: Node;
  data: Buffer;
  lane: string | undefined;
  result?: GroupSendResult | 'rejected';
}

seededTest('the delivery rules hold through joins, leaves, crashes and splits', seedsFrom(0, 12), (seed) => {
  const random = seededRandom(seed);
  const pick = <T>(list: readonly T[]) => list[randomBelow(random, list.length)]!;
  const mode = (['multicast', 'relay', 'shared'] as const)[seed % 3]!;
  const link = {
    profile: 'broadband',
    loss: pick([0, 0.05, 0.15]),
    duplicate: 0.03,
    reorder: 0.05,
    jitter: 40,
  } as const;

  return Squad.run({ mode, link, seed, told: random() < 0.7 }, async (squad) => {
    const { network } = squad;
    const lives = [...(await squad.form(4))];
    const live = new Set(lives);
    const closing = new Map<number, Promise<void>>();
    const sent: Sent[] = [];

    const send = (origin: Node) => {
      const data = Buffer.concat([Buffer.alloc(2), noise(pick([0, 30, 30, 900, 12_000]), sent.length)]);
      data.writeUInt16BE(sent.length);
      const options = {
        ...{ delivery: random() < 0.85 ? 'assured' : 'best-effort', ordered: random() < 0.9 },
        ...{ priority: pick(['urgent', 'normal', 'normal']), channel: pick([0, 0, 1]), redundancy: pick([0, 0, 0.3]) },
        ...pick([{}, {}, {}, { expiresAfter: 400 }, { latest: 'key' }]),
      } as const;
      const lane =
        options.ordered && options.delivery === 'assured' ? `${options.priority} ${options.channel}` : undefined;
      const record: Sent = { origin, data, lane };
      sent.push(record);
      origin.group.send(data, options as never).then(
        (result) => (record.result = result),
        () => (record.result = 'rejected'),
      );
    };
    const join = async (index: number) => {
      await closing.get(index);
      // Every host is named, so that the group can always be found again.
      const members = range(HOSTS).map(addressOf);
      const node = await squad.add(index, {
        join: mode === 'multicast' ? { multicast: MULTICAST, ...pick([{}, { members }]) } : { members },
      });
      lives.push(node);
      live.add(node);
    };

    for (let step = 0; step < 40; step++) {
      const [node, dice] = [pick([...live]), random()];
      const free = range(HOSTS).filter((index) => ![...live].some((each) => each.index === index));
      if (dice < 0.6) range(1 + randomBelow(random, 4)).forEach(() => send(node));
      else if (dice < 0.72 && free.length > 0) await join(pick(free));
      else if (dice < 0.84 && live.size > 2 && live.delete(node))
        closing.set(node.index, node.socket[pick(['close', 'abort'] as const)]());
      else if (dice < 0.9) network.partition(lives.filter(() => random() < 0.4).map(({ host }) => host));
      else network.heal();
      await network.sleep(pick([0, 50, 300, 2000, 25_000]));
    }

    network.heal();
    await Promise.all(closing.values());
    await network.sleep(60_000);
    await squad.agree([...live], 300_000);
    await squad.until(() => sent.every(({ result }) => result), 200_000);
    const last = await pick([...live]).group.send(Buffer.from([255, 255]));
    expect(last.delivered).toHaveLength(live.size - 1);

    for (const receiver of lives) {
      const got = receiver.got.filter(({ data }) => data.readUInt16BE() < sent.length);
      const numbers = got.map(({ data }) => data.readUInt16BE());
      expect(new Set(numbers).size).toBe(numbers.length);
      const latest = new Map<string, number>();
      got.forEach(({ data, address }, at) => {
        const { origin, lane, data: original, result } = sent[numbers[at]!]!;
        expect([data.equals(original), address, origin === receiver]).toEqual([true, addressOf(origin.index), false]);
        const denied =
          result !== 'rejected' &&
          result!.failed.some((each) => each.address[0] === receiver.ip && !each.error.maybeDelivered);
        expect(denied).toBe(false);
        if (lane === undefined) return;
        const key = `${lives.indexOf(origin)} ${lane}`;
        expect(numbers[at]).toBeGreaterThan(latest.get(key) ?? -1);
        latest.set(key, numbers[at]!);
      });
    }
    for (const { data, result } of sent) {
      for (const { address } of result === 'rejected' ? [] : result!.delivered) {
        expect(lives.some(({ ip, got }) => ip === address[0] && got.some((message) => message.data.equals(data)))).toBe(
          true,
        );
      }
    }

    await network.sleep(700_000);
    for (const { group } of live) expect(group.stats).toMatchObject({ queuedBytes: 0, bufferedBytes: 0 });
    await Promise.all([...live].map(({ socket }) => socket.close()));
    await network.sleep(2000);
    expect(network.pending).toBe(0);
  });
});

import { expect, test } from 'vitest';
import { randomBelow, seededRandom } from '../../../operators/core/random.js';
import { DeliveryError } from '../../../operators/message/errors.js';
import { MemoryNetwork } from '../../../src/emulation/memory/memory-network.js';
import { MessageSocket } from '../../../src/sockets/message/message-socket.js';
import { seededTest, seedsFrom } from '../../soak/seeds.js';

const HOSTS = ['10.0.0.1', '10.0.0.2'];

/** Both ends send to each other, through a link and a series of mishaps that the seed chooses. */
async function simulate(seed: number) {
  const random = seededRandom(seed);
  const pick = (...choices) => choices[randomBelow(random, choices.length)];
  const network = new MemoryNetwork({ seed });
  const link = network.link(HOSTS[0], HOSTS[1], {
    rate: pick(2400, 16_000, 250_000, 5e6),
    delay: pick(1, 100, 550),
    jitter: pick(0, 0, 1),
    loss: pick(0, 0.05, 0.3),
    duplicate: pick(0, 0.2),
    reorder: pick(0, 0.3),
    reorderDelay: pick(10, 400),
    mtu: 1500,
  });
  const [sends, deliveries, lives] = [[], [], []];

  async function boot(node: number) {
    const socket = await MessageSocket.open({
      carrier: network.host(HOSTS[node]),
      bind: ['', 7000],
      mtu: pick(128, 512, 512, 1500),
      deadline: pick(30_000, 600_000),
      receiveQueueLimit: pick(2000, 2 ** 22),
      ...pick({}, { profile: 'cnr' }, { profile: 'broadband' }, { rate: 20_000 }),
      ...pick({}, { priorityTos: { urgent: 184, bulk: 32 } }),
    });
    const life = { socket, knowsPeer: false, reading: undefined };
    const pause = pick(0, 0, 700);
    socket.events$.subscribe(({ type }) => (life.knowsPeer ||= type === 'reachable'));
    life.reading = (async () => {
      for await (const message of socket) {
        deliveries.push({ ...message, life, send: sends[message.data.readUInt16BE()] });
        if (pause) await network.sleep(pause);
      }
    })();
    lives.push(life);
    return life;
  }

  function send(life, node: number) {
    const data = Buffer.alloc(pick(2, 40, 400, 1500, 9000), `${random()}`);
    data.writeUInt16BE(sends.length);
    const controller = new AbortController();
    const options = {
      delivery: pick('assured', 'assured', 'assured', 'best-effort'),
      priority: pick('urgent', 'normal', 'normal', 'bulk'),
      channel: pick(0, 0, 300),
      ordered: random() < 0.8,
      ...pick({}, {}, {}, { expiresAfter: random() * 5000 }, { latest: 'key' }),
      ...pick({}, {}, { redundancy: 0.4 }, { compress: true }),
    };
    const record = { index: sends.length, data, options, life, controller, error: undefined, settled: undefined };
    record.settled = life.socket
      .send(data, [HOSTS[1 - node], 7000], { ...options, signal: controller.signal })
      .catch((error) => (record.error = error));
    sends.push(record);
  }

  await network.run(async () => {
    const nodes = [await boot(0), await boot(1)];
    for (let step = 0; step < 24; step++) {
      const [node, roll] = [randomBelow(random, 2), random()];
      if (roll < 0.72) send(nodes[node], node);
      else if (roll < 0.8) sends.at(-1 - randomBelow(random, 3))?.controller.abort();
      else if (roll < 0.87) pick(link, link.forward, link.back).cut();
      else if (roll < 0.95) link.restore();
      else {
        await nodes[node].socket.close({ linger: 0 });
        nodes[node] = await boot(node);
      }
      await network.sleep(pick(0, 0, 30, 800, 5000, random() < 0.05 ? 700_000 : 0));
    }
    link.restore();
    await Promise.all(sends.map(({ settled }) => settled));
    await network.sleep(1_500_000);
    for (const { socket } of nodes) {
      expect(socket.stats).toMatchObject({ peers: [], senders: 0, bufferedBytes: 0, queuedBytes: 0, unreadBytes: 0 });
    }
    expect(network.pending).toBe(0);
    await Promise.all(nodes.map(({ socket }) => socket.close()));
    await Promise.all(lives.map(({ reading }) => reading));
  });
  return { sends, deliveries };
}

function violations({ sends, deliveries }): string[] {
  const found = [];
  const lastInOrder = [];
  for (const { data, channel, priority, life, send } of deliveries) {
    if (!data.equals(send.data) || channel !== send.options.channel || priority !== send.options.priority)
      found.push(`${send.index} is corrupt`);
    if (send.options.delivery !== 'assured' || !send.options.ordered) continue;
    const sameLine = (other) =>
      other.to === life && other.from === send.life && other.channel === channel && other.priority === priority;
    if (!send.error && lastInOrder.some((other) => sameLine(other) && other.index > send.index))
      found.push(`${send.index} is out of order`);
    lastInOrder.push({ to: life, from: send.life, channel, priority, index: send.index });
  }
  for (const send of sends) {
    const { index, error, options } = send;
    const receivers = deliveries.filter((delivery) => delivery.send === send).map(({ life }) => life);
    if (new Set(receivers).size < receivers.length) found.push(`${index} came twice`);
    if (!error && options.delivery === 'assured' && receivers.length === 0) found.push(`${index} resolved undelivered`);
    if (error && !(error instanceof DeliveryError)) found.push(`${index} failed with ${error.stack}`);
    if (error?.name === 'PathMtuError' || error?.name === 'MessageRefusedError')
      found.push(`${index} failed with ${error.message}`);
    if (error && !error.maybeDelivered && receivers.length > 0) found.push(`${index} came, though ${error.message}`);
  }
  return found;
}

seededTest('a random schedule holds every invariant', seedsFrom(0, 100), async (seed) => {
  expect(violations(await simulate(seed))).toEqual([]);
});

test.each([0, 100, 200, 300, 400, 500, 600, 700, 800, 900])(
  '100 schedules from seed %i meet every common outcome',
  async (first) => {
    const unmet = new Set([
      undefined,
      'AbortError',
      'MessageExpiredError',
      'MessageAbandonedError',
      'PeerRestartedError',
      'PeerUnreachableError',
    ]);
    for (let seed = first; seed < first + 100 && unmet.size > 0; seed++) {
      for (const { error } of (await simulate(seed)).sends) unmet.delete(error?.name);
    }
    expect([...unmet]).toEqual([]);
  },
);

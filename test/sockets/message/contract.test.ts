import { describe, expect, test } from 'vitest';
import { MessageSocket } from '../../../src/sockets/message/message-socket.js';
import { rootTest, twoHosts } from '../../support/namespaces.js';
import { CARRIERS, failureOf, inWorld, seededBytes } from '../../support/worlds.js';

describe.each(CARRIERS)('on the %s carrier', (carrier) => {
  test(
    'messages cross both ways, whole and in order',
    inWorld(carrier, async ({ near, far, host, own }) => {
      const receiver = own(await MessageSocket.open({ ...far, bind: [host, 0] }));
      const sender = own(await MessageSocket.open(near));
      const all = [0, 1, 3_000_000, 700].map((size) => seededBytes(size));
      const sent = Promise.all(all.map((data) => sender.send(data, receiver.address)));
      for (const data of all) {
        const message = await receiver.receive();
        expect(message.data.equals(data)).toBe(true);
        await receiver.send(`${data.length}`, message.address);
      }
      await sent;
      expect(all.map(() => Number(sender.poll().data))).toEqual([0, 1, 3_000_000, 700]);
      expect(sender.stats).toMatchObject({
        carrier,
        messagesSent: 4,
        messagesReceived: 4,
        peers: [{ state: 'reachable' }],
      });
    }),
  );

  test(
    'a message waits for a receiver that is not there yet',
    inWorld(carrier, async ({ near, far, host, own, until }) => {
      const gone = await MessageSocket.open({ ...far, bind: [host, 0] });
      await gone.close();
      const sender = own(await MessageSocket.open({ ...near, retransmissionDelay: 5 }));
      const sent = sender.send('early', gone.address);
      await until(() => sender.stats.peers[0].probes > 1);
      const receiver = own(await MessageSocket.open({ ...far, bind: gone.address }));
      await sent;
      expect(receiver.poll().data.toString()).toBe('early');
    }),
  );

  test(
    "the socket's signal settles every call and completes its Observables",
    inWorld(carrier, async ({ near, far, host, own }) => {
      const controller = new AbortController();
      const full = own(await MessageSocket.open({ ...far, bind: [host, 0], receiveQueueLimit: 1 }));
      const socket = await MessageSocket.open({ ...near, signal: controller.signal });
      await socket.send('fills it', full.address);
      const calls = [socket.send('held back', full.address), socket.receive()].map(failureOf);
      const completed = new Promise((complete) => socket.events$.subscribe({ complete }));
      controller.abort();
      expect(await Promise.all(calls)).toMatchObject([
        { name: 'MessageAbandonedError', maybeDelivered: false },
        { name: 'AbortError' },
      ]);
      await Promise.all([completed, socket.close()]);
    }),
  );
});

test(
  'a name is looked up without changing the order or the bytes',
  inWorld('portable', async ({ near, own }) => {
    const receiver = own(await MessageSocket.open({ ...near, bind: ['127.0.0.1', 0] }));
    const sender = own(await MessageSocket.open(near));
    const [data, port] = [Buffer.from('first'), receiver.address[1]];
    const sends = [sender.send(data, ['localhost', port]), sender.send('second', ['127.0.0.1', port])];
    data.fill(0);
    await Promise.all(sends);
    expect([receiver.poll(), receiver.poll()].map((message) => `${message.data}`)).toEqual(['first', 'second']);
  }),
);

for (const family of ['ipv4', 'ipv6']) {
  rootTest(
    `over ${family}, every packet fits the MTU and has its priority's TOS, and both processes exit`,
    async () => {
      const [near, far] = await twoHosts({ mtu: 1500 });
      const stop = await near.capture('eth0');
      const open = `import { MessageSocket } from 'tactical-middleware';
      const socket = await MessageSocket.open({ bind: ['::', 7000], mtu: 400, tos: 32, priorityTos: { urgent: 184 }, rate: 5e6 });`;
      const receiver = far.node(
        `${open} console.log('ready'); await socket.receive(); await socket.receive(); await socket.close();`,
      );
      await receiver.line();
      const sender = near.node(`${open}
      for (const priority of ['bulk', 'urgent']) await socket.send(Buffer.alloc(20_000), ['${far[family]}', 7000], { priority });
      await socket.close();`);
      await Promise.all([sender.finished(), receiver.finished()]);
      const packets = (await stop()).filter(({ destinationPort }) => destinationPort === 7000);
      expect(Math.max(...packets.map(({ size }) => size))).toBe(400);
      expect(packets.some(({ fragment }) => fragment)).toBe(false);
      const full = packets.filter(({ size }) => size === 400).map(({ tos }) => tos);
      expect([...new Set(full)]).toEqual([32, 184]);
      expect(new Set(packets.filter(({ source }) => source === packets.at(-1).source).map(({ tos }) => tos))).toEqual(
        new Set([32, 184]),
      );
    },
  );
}

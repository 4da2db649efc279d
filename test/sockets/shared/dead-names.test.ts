import { expect, test } from 'vitest';
import {
  DatagramSocket,
  MemoryNetwork,
  MessageSocket,
  MiddlewareUnreliable,
  type Address,
} from '../../../src/index.js';

const [NEAR, FAR] = ['10.0.0.1', '10.0.0.2'];
const [TO, DEAD, SLOW, QUICK] = [FAR, 'dead', 'slow', 'quick'].map((host): Address => [host, 7000]);

/** `dead` fails after 10 s while the server is down, and `slow` is found after 5 s. */
function withNames(scenario: (world) => Promise<void>) {
  const network = new MemoryNetwork({ seed: 1 });
  const [near, far] = [network.host(NEAR), network.host(FAR)];
  network.link(near, far, { delay: 10 });
  const server = { down: true };
  near.resolve = async (host) => {
    await network.sleep({ dead: 10_000, slow: 5000 }[host] ?? 1);
    if (host === 'dead' && server.down) throw Object.assign(new Error('no answer'), { code: 'EAI_AGAIN' });
    return [FAR];
  };
  const listen = async (Socket) => {
    const socket = await Socket.open({ carrier: far, bind: TO });
    const got: string[] = [];
    (socket.messages$ ?? socket.datagrams$).subscribe(({ data }) => got.push(`${data}`));
    return { socket, got };
  };
  return network.run(() => scenario({ network, near, server, listen }));
}

test.each([
  ['messages', MessageSocket, (carrier) => MessageSocket.open({ carrier })],
  ['datagrams', DatagramSocket, (carrier) => DatagramSocket.open({ carrier })],
  ['the facade', DatagramSocket, (carrier) => new MiddlewareUnreliable({ carrier })],
])("%s pass another host's lookup, and keep their order to one name", (_, Listener, open) =>
  withNames(async ({ network, near, listen }) => {
    const [{ got }, socket] = [await listen(Listener), await open(near)];
    const send = (text: string, to: Address) => (socket.send ?? socket.sendto).call(socket, text, to);
    const dead = send('never', DEAD).catch(({ code }) => code);
    const slow = [send('first', SLOW), send('second', SLOW)];
    await Promise.all([send('by number', TO), send('by name', QUICK), network.sleep(100)]);
    expect([got, network.now() < 200]).toEqual([['by number', 'by name'], true]);
    await socket.close({ linger: 20_000 });
    await Promise.all(slow);
    expect([await dead, got.slice(2)]).toEqual(['EAI_AGAIN', ['first', 'second']]);
  }),
);

test('datagrams for a dead name are bounded, and leave room for others', () =>
  withNames(async ({ near }) => {
    const socket = await DatagramSocket.open({ carrier: near, sendQueueLimit: 5000 });
    const dead = socket.send(Buffer.alloc(4000), DEAD).catch(({ code }) => code);
    await expect(socket.send(Buffer.alloc(4000), DEAD)).rejects.toMatchObject({ name: 'QueueFullError' });
    await socket.send(Buffer.alloc(4000), TO);
    const flushed = socket.flush().catch(({ code }) => code);
    await socket.abort();
    expect([await dead, await flushed, socket.stats.queuedBytes]).toEqual([
      'ERR_SOCKET_CLOSED',
      'ERR_SOCKET_CLOSED',
      0,
    ]);
  }));

test.each([TO, QUICK])('a group is joined and sent to by %s, while another name is dead', (...member) =>
  withNames(async ({ network, near, listen }) => {
    const other = await (await listen(MessageSocket)).socket.join('convoy');
    const group = await (await MessageSocket.open({ carrier: near })).join('convoy', { members: [DEAD, member] });
    const sent = group.send('contact');
    await other.receive();
    expect(network.now()).toBeLessThan(500);
    expect((await sent).delivered).toHaveLength(1);
    expect(network.now()).toBeLessThan(11_000);
  }),
);

test.each([{}, { priority: 'urgent' }, { delivery: 'best-effort' }] as const)(
  'a message %j straight after joining also goes to a member whose name is found late',
  (options) =>
    withNames(async ({ network, near, listen }) => {
      const late = await (await listen(MessageSocket)).socket.join('convoy');
      const prompt = await (await MessageSocket.open({ carrier: near, bind: ['', 7001] })).join('convoy');
      const socket = await MessageSocket.open({ carrier: near });
      const group = await socket.join('convoy', { members: [[NEAR, 7001], SLOW] });
      const received = () => [prompt, late].map(({ stats }) => stats.messagesReceived);
      const first = group.send('first', options);
      await network.sleep(500);
      expect(received()).toEqual([1, 0]);
      const [{ delivered }] = await Promise.all([first, group.send('second', options)]);
      expect(delivered).toHaveLength('delivery' in options ? 0 : 2);
      await socket.close();
      await network.sleep(500);
      expect(received()).toEqual([2, 2]);
    }),
);

test('a best-effort message that has gone does not fail by expiring during a lookup', () =>
  withNames(async ({ near, listen }) => {
    const other = await (await listen(MessageSocket)).socket.join('convoy');
    const group = await (await MessageSocket.open({ carrier: near })).join('convoy', { members: [DEAD, TO] });
    await group.send('position', { delivery: 'best-effort', expiresAfter: 2000 });
    expect(other.stats.messagesReceived).toBe(1);
  }));

test('a message waits for the name of the only other member', () =>
  withNames(async ({ near, listen }) => {
    await (await listen(MessageSocket)).socket.join('convoy');
    const socket = await MessageSocket.open({ carrier: near, bind: ['', 7000] });
    const group = await socket.join('convoy', { members: [[NEAR, 7000], SLOW] });
    expect((await group.send('contact')).delivered).toHaveLength(1);
  }));

test('a name that is not found rejects a join that has nothing else, or else is reported and tried again', () =>
  withNames(async ({ network, near, server, listen }) => {
    await (await listen(MessageSocket)).socket.join('convoy');
    const socket = await MessageSocket.open({ carrier: near, bind: ['', 7000] });
    await expect(socket.join('convoy', { members: [DEAD] })).rejects.toMatchObject({ code: 'EAI_AGAIN' });
    const group = await socket.join('convoy', { members: [[NEAR, 7000], DEAD] });
    await expect(group.send('', { requireDelivery: true })).rejects.toThrow('dead:7000 could not be looked up');
    const events = [];
    group.events$.subscribe((event) => events.push(event));
    expect(events).toMatchObject([{ type: 'warning', setting: 'members' }]);
    server.down = false;
    await network.sleep(60_000);
    expect(group.members).toHaveLength(1);
  }));

import { devNull } from 'node:os';
import { firstValueFrom, map, merge, Subject } from 'rxjs';
import { describe, expect, test } from 'vitest';
import { DatagramSocket, generateIdentity, generateKey, MemoryNetwork, MessageSocket } from '../../src/index.js';
import { MiddlewareUnreliable, StreamServer, StreamSocket } from '../../src/index.js';
import { patterned } from '../operators/datagram/support.js';
import { disguise, eventsOf } from '../sockets/message/world.js';
import { numberedStation, STATION_MTU, STATION_OVERHEAD } from './stations.js';

const IPS = ['10.0.0.1', '10.0.0.2', '10.0.0.3'];

/** Stations 1 to 3 on one channel. */
const onRadio =
  (body, more = {}) =>
  (...given) => {
    const network = new MemoryNetwork({ seed: 1 });
    network.channel(IPS, { delay: 20 });
    const radios = [undefined, ...[1, 2, 3].map((number) => numberedStation(network, number, more))];
    const open = (number, options = {}, Socket = MessageSocket) =>
      Socket.open({ carrier: radios[number], bind: ['', 7000], ...options });
    return network.run(() => body({ network, radios, open }, ...given));
  };

describe('what the carrier says of its packets', () => {
  test.for([
    ['messages', MessageSocket, {}],
    ['messages with a key and a larger mtu', MessageSocket, { key: generateKey(), mtu: 1400 }],
    ['messages with a profile', MessageSocket, { profile: 'broadband' }],
    ['datagrams', DatagramSocket, {}],
    ['datagrams with a key', DatagramSocket, { key: generateKey() }],
  ])(
    'is what %s fill and count',
    onRadio(async ({ radios, open }, [, Socket, options]) => {
      const [a, b] = [await open(1, options, Socket), await open(2, options, Socket)];
      await a.send(patterned(5000), ['2', 7000]);
      await b.receive();
      const { sent } = radios[1];
      expect([a.mtu, Math.max(...sent)]).toEqual([STATION_MTU, STATION_MTU]);
      expect(a.stats.bytesSent).toBe(sent.reduce((sum, size) => sum + size));
    }),
  );

  test(
    'gives way to a smaller mtu',
    onRadio(async ({ open }) => {
      const socket = await open(1, { mtu: 150 }, DatagramSocket);
      expect([socket.mtu, socket.maxFragmentSize]).toEqual([150, 150 - STATION_OVERHEAD - 5]);
    }),
  );

  test(
    'does not raise the default mtu, even where no file states that',
    onRadio(async ({ open }) => expect((await open(1, { config: devNull })).mtu).toBe(512), { link: { mtu: 1500 } }),
  );

  test(
    'is what a Python-style socket goes by',
    onRadio(async ({ radios }) => {
      const socket = new MiddlewareUnreliable({ carrier: radios[1] });
      await socket.sendto('hello', ['2', 7000]);
      expect([socket.get_mss(), socket.getsockname()[0]]).toEqual([STATION_MTU - STATION_OVERHEAD - 5, '1']);
    }),
  );

  test(
    'paces datagrams at the rate of its link, unless the socket has its own',
    onRadio(
      async ({ network, open }) => {
        for (const [number, options, time] of [
          [1, {}, 1800],
          [2, { rate: 16_000 }, 900],
        ]) {
          const [socket, start] = [await open(number, options, DatagramSocket), network.now()];
          await socket.send(Buffer.alloc(10 * socket.maxFragmentSize), ['3', 7000]);
          expect(network.now() - start).toBeCloseTo(time, 0);
        }
      },
      { link: { mtu: STATION_MTU, rate: 8000 } },
    ),
  );
});

test(
  'a socket shows no field of its workings',
  onRadio(async ({ open }) => {
    const fields = async (...given) => Object.keys(await open(...given)).sort();
    expect(await fields(1)).toEqual(['address', 'events$', 'maxMessageSize', 'messages$', 'mtu']);
    expect(await fields(2, {}, DatagramSocket)).toEqual(['address', 'datagrams$', 'events$', 'maxDatagramSize', 'mtu']);
  }),
);

describe('addresses', () => {
  test(
    'are spelt as the carrier spells them, and a wrong one is refused in its words',
    onRadio(async ({ open }) => {
      const [a, b] = [await open(1), await open(2)];
      await a.send('hello', ['002', 7000]);
      expect([a.stats.peers[0].address, b.poll().address]).toEqual([b.address, ['1', 7000]]);
      for (const host of ['10.0.0.2', 'localhost', '']) {
        await expect(a.send('x', [host, 7000])).rejects.toThrow(`"${host}" is not a station from 1 to 99`);
      }
      await expect(open(3, { bind: ['::', 1] })).rejects.toThrow('"::" is not a station from 1 to 99');
    }),
  );

  test(
    'can be names, if it looks them up',
    onRadio(
      async ({ open }) => {
        const [a, b] = [await open(1), await open(2)];
        await a.send('hello', ['post', 7000]);
        expect(`${b.poll().data}`).toBe('hello');
        await expect(a.send('x', ['nobody', 7000])).rejects.toThrow('"nobody" is not a station');
      },
      { resolve: async (name) => (name === 'post' ? ['02'] : []) },
    ),
  );

  const identities = [1, 2, 3].map(() => generateIdentity());
  const peers = identities.map(({ publicKey }) => ({ publicKey }));
  const key = generateKey();
  test.for([
    ['in the clear', () => ({}), 7100],
    ["on the sockets' own port", () => ({}), 7000],
    ['with a key', () => ({ key }), 7100],
    ['with identities', (index) => ({ identity: identities[index], peers }), 7100],
    ['with both', (index) => ({ identity: identities[index], peers, key }), 7100],
  ])(
    'can be multicast, for a group %s',
    onRadio(async ({ network, open }, [, optionsOf, port]) => {
      const groups = [];
      for (const index of [0, 1, 2]) {
        groups.push(await (await open(index + 1, optionsOf(index))).join('net', { multicast: ['all', port] }));
      }
      await network.sleep(60_000);
      const { delivered } = await groups[0].send(patterned(2000));
      expect(delivered.map(({ address }) => address[0]).sort()).toEqual(['2', '3']);
      expect(groups[0].stats).toMatchObject({ multicastMembers: 2, reroutes: 0 });
      expect(groups[0].stats.dataPackets).toBeGreaterThan(10);
    }),
  );
});

describe('what the carrier lacks', () => {
  const addressing = { description: 'a digit', overhead: 0, canonical: (text) => text.match(/^\d$/)?.[0] };
  test(
    'is refused or warned of by name',
    onRadio(
      async ({ radios: [, carrier], open }) => {
        await expect(StreamSocket.connect(['2', 1], { carrier })).rejects.toThrow('numbered carrier has no streams');
        await expect(StreamServer.listen(['', 1], { carrier })).rejects.toThrow('numbered carrier has no streams');
        const socket = await open(1, { tos: 0xb8 });
        await expect(socket.join('net', { multicast: ['9', 1] })).rejects.toThrow('numbered carrier has no multicast');
        expect([socket.tos, await firstValueFrom(socket.events$)]).toMatchObject([0, { setting: 'tos' }]);
      },
      { addressing },
    ),
  );

  test.for([
    [{ addressing: { ...addressing, overhead: -1 } }, "the carrier's overhead must be"],
    [{ addressing: { overhead: 1 } }, "the carrier's addressing must be"],
    [{ link: { mtu: 100 } }, "the carrier's link does not suit: mtu must be an integer from 128"],
    [{ link: { rate: '9600' } }, "the carrier's link does not suit: rate must be"],
  ])('a mistake in it is named: %j', async ([more, message]) => {
    const carrier = numberedStation(new MemoryNetwork(), 1, more);
    await expect(MessageSocket.open({ carrier })).rejects.toThrow(message);
  });
});

describe('a port that misbehaves', () => {
  /** Each port that the radio opens from now on has the parts that `change` gives. */
  function alter(radio, change) {
    const { openPackets } = radio;
    radio.openPackets = async (options) => {
      const port = await openPackets(options);
      return { ...port, ...change(port) };
    };
  }
  const unplugged = new Error('unplugged');
  const raise = () => {
    throw unplugged;
  };

  test.for([
    ['throws', raise],
    ['tells only done', (done) => done(unplugged) ?? true],
  ])(
    'and %s loses that packet, and is reported',
    onRadio(async ({ radios, open }, [, fail]) => {
      let count = 0;
      alter(radios[1], (port) => ({ send: (packet, done) => (count++ < 2 ? fail(done) : port.send(packet, done)) }));
      const datagrams = await open(1, { bind: ['', 1] }, DatagramSocket);
      await expect(datagrams.send('lost', ['2', 1])).rejects.toBe(unplugged);
      const [a, b] = [await open(1), await open(2)];
      const errors = eventsOf(a, 'error');
      await a.send('repaired', b.address);
      expect([`${b.poll().data}`, errors]).toMatchObject(['repaired', [{ error: unplugged, address: b.address }]]);
    }),
  );

  test(
    'and rejects a pause has ended it',
    onRadio(async ({ radios, open }) => {
      alter(radios[1], (port) => ({ send: (...given) => port.send(...given) && false, ready: async () => raise() }));
      const [a, b] = [await open(1), await open(2)];
      const errors = eventsOf(a, 'error');
      await a.send(patterned(1000), b.address);
      expect([b.poll().data, errors[0].error]).toEqual([patterned(1000), unplugged]);
    }),
  );

  test(
    'and is done twice has still sent one packet',
    onRadio(async ({ radios, open }) => {
      alter(radios[1], (port) => ({ send: (packet, done) => port.send(packet, () => [done(), done()]) }));
      const socket = await open(1, { rate: 16_000 }, DatagramSocket);
      await socket.send(Buffer.alloc(10 * socket.maxFragmentSize), ['2', 7000]);
      expect(radios[1].sent).toHaveLength(10);
    }),
  );

  test(
    'and gives a Uint8Array is understood',
    onRadio(async ({ radios, open }) => {
      const asArray = map(({ data, address }) => ({ data: new Uint8Array(data), address }));
      alter(radios[2], (port) => ({ packets$: port.packets$.pipe(asArray) }));
      const key = generateKey();
      const [a, b] = [await open(1, { key }), await open(2, { key })];
      await a.send('hello', b.address);
      expect(`${b.poll().data}`).toBe('hello');
    }),
  );

  test.for([MessageSocket, DatagramSocket])(
    'and fails its packets$ ends the socket with that error: %#',
    onRadio(async ({ radios, open }, Socket) => {
      const failure$ = new Subject();
      alter(radios[1], (port) => ({ packets$: merge(port.packets$, failure$) }));
      const socket = await open(1, {}, Socket);
      failure$.error(unplugged);
      await expect(socket.receive()).rejects.toBe(unplugged);
      await expect(socket.send('x', ['2', 7000])).rejects.toMatchObject({ name: 'SocketClosedError' });
    }),
  );

  test(
    'and has a host that no group could list is refused, and closed',
    onRadio(async ({ network, radios, open }) => {
      alter(radios[1], () => ({ address: ['x'.repeat(65), 7000] }));
      await expect(open(1)).rejects.toThrow('a host of 1 to 64 ASCII characters');
      await open(1, { carrier: network.host(IPS[0]) });
    }),
  );

  test(
    'and is slow to open is awaited by a Python-style sender on the same carrier',
    onRadio(async ({ network, radios: [, carrier] }) => {
      const { openPackets } = carrier;
      carrier.openPackets = (options) => network.sleep(options.bind[1] ? 500 : 0).then(() => openPackets(options));
      const [server, client] = [new MiddlewareUnreliable({ carrier }), new MiddlewareUnreliable({ carrier })];
      server.settimeout(5);
      void server.bind(['', 7000]);
      await client.sendto('hello', ['1', 7000]);
      expect(`${(await server.recvfrom())[0]}`).toBe('hello');
    }),
  );
});

describe('a carrier that vouches for origins', () => {
  const vouching = { publicKeyOf: (host) => ({ 1: 'key of one', 2: 'key of two', 4: 'key of four' })[host] };

  test.for([
    ['messages', MessageSocket, {}],
    ['messages under a network key', MessageSocket, { key: generateKey() }],
    ['datagrams', DatagramSocket, {}],
  ])(
    'gives %s their public key, and drops those that have none',
    onRadio(async ({ network, open }, [, Socket, options]) => {
      const [a, b, stranger] = await Promise.all([1, 2, 3].map((number) => open(number, options, Socket)));
      stranger.send('unknown', b.address).catch(() => {});
      await a.send('known', b.address);
      await network.sleep(5000);
      expect([b.poll(), b.poll()]).toMatchObject([{ address: a.address, publicKey: 'key of one' }, undefined]);
      expect(stranger.stats.packetsReceived).toBe(0);
    }, vouching),
  );

  test(
    "does not stand in for an identity's",
    onRadio(async ({ open }) => {
      const [one, two] = [generateIdentity(), generateIdentity()];
      const a = await open(1, { identity: one, peers: [{ publicKey: two.publicKey }] });
      const b = await open(2, { identity: two, peers: [{ publicKey: one.publicKey }] });
      await a.send('signed', b.address);
      expect(b.poll().publicKey).toBe(one.publicKey);
    }, vouching),
  );

  test.for([
    ['in the clear', {}],
    ['under a network key', { key: generateKey() }],
  ])(
    'lets no other origin finish a message, or confirm one, %s',
    onRadio(async ({ network, open }, [, keys]) => {
      const options = { ...keys, deadline: 20_000 };
      const [a, b] = [await open(1, { ...options, rate: 16_000 }), await open(2, options)];
      const moves = [eventsOf(a, 'moved'), eventsOf(b, 'moved')];
      const there = a.send(patterned(20_000), b.address);
      await network.sleep(5000);
      disguise(network, ['10.0.0.1', 7000], ['10.0.0.4', 7000], 20);
      await there;
      // Nothing that came from station 1 counts for station 4, which has to send it all.
      expect([b.poll().publicKey, moves.flat()]).toEqual(['key of four', []]);
      expect(a.stats.bytesSent).toBeGreaterThan(29_000);

      // Station 1 gets this, but its answers seem to come from station 4.
      await expect(b.send('for one', a.address)).rejects.toMatchObject({ name: 'PeerUnreachableError' });
    }, vouching),
  );

  test(
    'lets no other origin finish a datagram under a network key',
    onRadio(async ({ network, open }) => {
      const options = { key: generateKey(), rate: 16_000 };
      const [a, b] = [await open(1, options, DatagramSocket), await open(2, options, DatagramSocket)];
      const sent = a.send(patterned(4000), b.address);
      await network.sleep(1000);
      disguise(network, ['10.0.0.1', 7000], ['10.0.0.4', 7000], 20);
      await sent;
      await a.send('whole', b.address);
      await network.sleep(1000);
      expect([b.poll(), b.poll()]).toMatchObject([{ data: Buffer.from('whole'), publicKey: 'key of four' }, undefined]);
    }, vouching),
  );

  test(
    'has not vouched with null',
    onRadio(
      async ({ network, open }) => {
        const [a, b] = [await open(1, {}, DatagramSocket), await open(2, {}, DatagramSocket)];
        await a.send('unknown', b.address);
        await network.sleep(1000);
        expect(b.poll()).toBeUndefined();
      },
      { publicKeyOf: () => null },
    ),
  );

  test(
    'gives a group no public keys, since a relay could pass for the origin',
    onRadio(async ({ open }) => {
      const [a, b] = [await open(1), await open(2)];
      const [first, second] = [await a.join('net'), await b.join('net', { members: [a.address] })];
      const { delivered } = await second.send('hello');
      expect([delivered.length, delivered[0].publicKey]).toEqual([1, undefined]);
      expect((await first.receive()).publicKey).toBeUndefined();
    }, vouching),
  );
});

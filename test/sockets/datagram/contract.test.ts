import { firstValueFrom, lastValueFrom, take, toArray } from 'rxjs';
import { expect } from 'vitest';
import { DatagramSocket, type DatagramSocketOptions } from '../../../src/index.js';
import { onEveryCarrier, type Rig } from '../../carriers/packet-rigs.js';
import { packet, patterned } from '../../operators/datagram/support.js';

const open = ({ carrier, keep }: Rig, options: DatagramSocketOptions = {}) =>
  keep(DatagramSocket.open({ carrier, bind: ['127.0.0.1', 0], ...options }));
const pair = async (rig: Rig, options?: DatagramSocketOptions) => [await open(rig, options), await open(rig, options)];
const text = async (socket: DatagramSocket) => String((await socket.receive()).data);
const codeOf = (pending: Promise<unknown>) =>
  pending.then(
    () => 'resolved',
    ({ code }) => code,
  );

onEveryCarrier((it) => {
  for (const [host, capacity] of [
    ['127.0.0.1', 479],
    ['::1', 459],
  ] as const) {
    it(`datagrams of every edge size cross ${host} intact, and are counted`, async (rig) => {
      if (host === '::1') rig.needIpv6();
      const [a, b] = await pair(rig, { bind: [host, 0] });
      const sizes = [0, 1, capacity - 1, capacity, capacity + 1, 63_488];
      for (const size of sizes) {
        await a.send(patterned(size), b.address);
        const { data, address } = await b.receive();
        expect([data.equals(patterned(size)), address]).toEqual([true, a.address]);
      }
      const packets = 6 + Math.ceil(63_488 / capacity);
      const bytes = sizes.reduce((sum, size) => sum + size) + packets * (512 - capacity);
      expect(a.maxFragmentSize).toBe(capacity);
      expect(a.stats).toMatchObject({
        carrier: rig.carrier.name,
        datagramsSent: 6,
        packetsSent: packets,
        bytesSent: bytes,
        queuedBytes: 0,
      });
      expect(b.stats).toMatchObject({ datagramsReceived: 6, packetsReceived: packets, bytesReceived: bytes, loss: 0 });
    });
  }

  it('2,048 fragments cross within one process, to a receiver with another MTU', async (rig) => {
    const [a, b] = [await open(rig, { mtu: 64 }), await open(rig, { mtu: 1500 })];
    await a.send(patterned(63_488), b.address);
    expect((await b.receive()).data.equals(patterned(63_488))).toBe(true);
    expect(b.stats.packetsReceived).toBe(2048);
  });

  it('overwriting the buffer or the address right after send changes nothing, even while the datagram waits', async (rig) => {
    const b = await open(rig);
    for (const [host, rate] of [
      ['127.0.0.1', Infinity],
      ['127.0.0.1', 5e6],
      ['localhost', Infinity],
    ] as const) {
      const a = await open(rig, { rate });
      const reused = new Uint8Array(2000);
      const sends = [1, 2, 3].map((value) => {
        const address: [string, number] = [host, b.address[1]];
        const sending = a.send(reused.fill(value), address);
        reused.fill(0);
        address[1] = 0;
        return sending;
      });
      await Promise.all(sends);
      for (const value of [1, 2, 3]) expect((await b.receive()).data.equals(Buffer.alloc(2000, value))).toBe(true);
    }
  });

  it('a name that resolves to ::1 first still reaches a listener on IPv4, in the order sent', async (rig) => {
    const carrier = Object.create(rig.carrier, {
      resolve: { value: async (host) => (host === 'localhost' ? ['::1', '127.0.0.1'] : [host]) },
    });
    const [a, b] = [
      await open(rig, { carrier, bind: undefined }),
      await open(rig, { carrier, bind: ['localhost', 0] }),
    ];
    expect(b.address[0]).toBe('127.0.0.1');
    await Promise.all([a.send('by name', ['localhost', b.address[1]]), a.send('by number', b.address)]);
    expect([await text(b), await text(b)]).toEqual(['by name', 'by number']);
  });

  it('changing a received address does not change where later datagrams seem to come from', async (rig) => {
    const [a, b] = await pair(rig);
    const sender = [...a.address];
    await a.send('first', b.address);
    ((await b.receive()).address as [string, number])[1] = 9;
    await a.send('second', b.address);
    expect((await b.receive()).address).toEqual(sender);
  });

  it('an unbound socket reaches both families', async (rig) => {
    rig.needIpv6();
    const a = await open(rig, { bind: undefined });
    for (const host of ['127.0.0.1', '::1']) {
      const b = await open(rig, { bind: [host, 0] });
      await a.send('ping', b.address);
      await b.send('pong', (await b.receive()).address);
      expect(await a.receive()).toMatchObject({ data: Buffer.from('pong'), address: b.address });
    }
  });

  it("a peer's closed port does no harm, and sending resumes when it opens", async (rig) => {
    const [a, gone] = await pair(rig);
    await gone.close();
    for (let n = 0; n < 3; n++) await a.send('lost', gone.address);
    // A round trip, so that nothing is still on its way.
    await a.send('self', a.address);
    await a.receive();
    const back = await open(rig, { bind: gone.address });
    await a.send('found', back.address);
    expect(await text(back)).toBe('found');
  });

  it('bad packets are counted and reported, and end nothing', async (rig) => {
    const b = await open(rig, { fragmentTimeout: 1000 });
    const raw = await rig.keep(rig.carrier.openPackets({ bind: ['127.0.0.1', 0], tos: 0, warn() {} }));
    const events = lastValueFrom(b.events$.pipe(take(4), toArray()));
    const final = packet(1, 1, true, 'b');
    const packets = [
      { data: Buffer.alloc(2) },
      final,
      final,
      packet(1, 2, false, 'c'),
      packet(2, 0, false, 'x'),
      packet(1, 0, false, 'a'),
    ];
    for (const { data } of packets) raw.send({ data, address: b.address });
    expect(await b.receive()).toEqual({ data: Buffer.from('ab'), address: raw.address, id: 1 });
    const reasons = ['truncated', 'duplicate', 'past-final', 'timeout'];
    expect(await events).toMatchObject(reasons.map((reason) => ({ type: 'discard', reason, address: raw.address })));
    expect(b.stats).toMatchObject({ malformed: 2, duplicates: 1, datagramsLost: 1, loss: 0.5 });
  });

  it('bad input is refused with its limit before a byte is sent', async (rig) => {
    await expect(open(rig, { mtu: 63 })).rejects.toThrow('from 64');
    await expect(open(rig, { mtu: 83, bind: ['::1', 0] })).rejects.toThrow('at least 84');
    await expect(open(rig, { tos: 256 })).rejects.toThrow('0 to 255');
    await expect(open(rig, { fragmentTimeout: -1 })).rejects.toThrow('fragmentTimeout');
    await expect(open(rig, { bind: ['', 65_536] })).rejects.toThrow('0 to 65535');
    const slip = { signal: new AbortController() } as never;
    await expect(open(rig, slip)).rejects.toThrow('an AbortSignal');
    const [a, b] = await pair(rig);
    await expect(a.send('x', b.address, slip)).rejects.toThrow('an AbortSignal');
    await expect(a.send(Buffer.alloc(63_489), b.address)).rejects.toThrow('limit of 63488');
    await expect(a.send('x', ['127.0.0.1', 0])).rejects.toThrow('1 to 65535');
    await expect(a.send('x', '127.0.0.1:9' as never)).rejects.toThrow('[host, port]');
    await expect(a.send(42 as never, b.address)).rejects.toThrow('Uint8Array or a string');
    await expect(a.send('x', ['::1', b.address[1]])).rejects.toMatchObject({ code: 'EAFNOSUPPORT' });
    await expect(a.close({ linger: -1 })).rejects.toThrow('linger');
    expect(() => (a.tos = 1.5)).toThrow('0 to 255');
    expect(a.stats).toMatchObject({ packetsSent: 0, queuedBytes: 0 });
    await a.send('still open', b.address);
    expect(await text(b)).toBe('still open');
  });

  it('a header can be read before subscribing, and a logger takes nothing from a reader', async (rig) => {
    const [a, b] = await pair(rig);
    await Promise.all(['header', 'body'].map((each) => a.send(each, b.address)));
    expect(await text(b)).toBe('header');
    expect(String((await firstValueFrom(b.datagrams$)).data)).toBe('body');
    const logged = [];
    b.datagrams$.subscribe(({ data }) => logged.push(String(data)));
    const [first] = await Promise.all([text(b), a.send('one', b.address), a.send('two', b.address)]);
    expect([first, await text(b), ...logged]).toEqual(['one', 'two', 'one', 'two']);
  });

  it('leaving a loop on an idle socket returns at once, and an aborted wait consumes nothing', async (rig) => {
    const [a, b] = await pair(rig);
    const loop = b[Symbol.asyncIterator]();
    const waiting = loop.next();
    await loop.return();
    expect((await waiting).done).toBe(true);
    const controller = new AbortController();
    const aborted = [codeOf(b.receive(controller)), codeOf(b.iterate(controller).next())];
    controller.abort();
    expect(await Promise.all(aborted)).toEqual(['ABORT_ERR', 'ABORT_ERR']);
    await a.send('kept', b.address);
    expect(await text(b)).toBe('kept');
  });

  it('close sends what is queued, then settles every call and completes, also when called twice', async (rig) => {
    const [a, b] = await pair(rig, { rate: 10e6 });
    const ends = [a.datagrams$, a.events$].map((source) => lastValueFrom(source.pipe(toArray())));
    const calls = [
      a.send(patterned(20_000), b.address),
      a.flush(),
      a.receive(),
      a.close(),
      a.close(),
      a.send('late', b.address),
    ];
    const closed = 'ERR_SOCKET_CLOSED';
    expect(await Promise.all(calls.map(codeOf))).toEqual([
      'resolved',
      'resolved',
      closed,
      'resolved',
      'resolved',
      closed,
    ]);
    expect(await Promise.all(ends)).toEqual([[], []]);
    expect((await b.receive()).data).toHaveLength(20_000);
  });

  it('abort does not wait, and rejects what is unsent', async (rig) => {
    const [a, b] = await pair(rig, { rate: 1000 });
    const calls = [a.send(patterned(20_000), b.address), a.send('x', ['localhost', b.address[1]]), a.flush()].map(
      codeOf,
    );
    await Promise.all([a.close(), a.abort(), a.abort()]);
    expect(await Promise.all(calls)).toEqual(Array(3).fill('ERR_SOCKET_CLOSED'));
    expect(a.stats.queuedBytes).toBe(0);
  });

  it('an aborted flush disturbs neither the send nor another flush', async (rig) => {
    const [a, b] = await pair(rig, { rate: 10e6 });
    const controller = new AbortController();
    const calls = [a.send(patterned(5000), b.address), a.flush(controller), a.flush()].map(codeOf);
    controller.abort();
    expect(await Promise.all(calls)).toEqual(['resolved', 'ABORT_ERR', 'resolved']);
  });

  it('a signal aborts the opening, and later the socket, and the port is free after both', async (rig) => {
    const first = new AbortController();
    const socket = await open(rig, { signal: first.signal });
    const receiving = codeOf(socket.receive());
    first.abort();
    expect(await receiving).toBe('ABORT_ERR');
    await socket.close();
    const second = new AbortController();
    const opening = codeOf(open(rig, { bind: socket.address, signal: second.signal }));
    second.abort();
    expect(await opening).toBe('ABORT_ERR');
    expect((await open(rig, { bind: socket.address })).address).toEqual(socket.address);
  });
});

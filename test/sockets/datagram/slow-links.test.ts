import { expect, test } from 'vitest';
import { DatagramSocket, MemoryNetwork, type DatagramSocketOptions } from '../../../src/index.js';
import { patterned } from '../../operators/datagram/support.js';

const TO = ['10.0.0.2', 5005] as const;

/** Runs `body` in virtual time, with a sender and a receiver at the ends of one link. */
function across(linkOptions, options: DatagramSocketOptions, body: (rig) => Promise<void>) {
  const network = new MemoryNetwork({ seed: 1 });
  const link = network.link('10.0.0.1', TO[0], linkOptions);
  return network.run(async () => {
    const a = await DatagramSocket.open({ carrier: network.host('10.0.0.1'), ...options });
    const b = await DatagramSocket.open({ carrier: network.host(TO[0]), bind: TO, ...options });
    await body({ network, link, a, b });
  });
}

test.each(['narrowband', 'satcom'] as const)(
  'the largest datagram crosses %s, though closed right after sending',
  (profile) =>
    across({ profile }, { profile, tos: 0xb8 }, async ({ a, b, link }) => {
      await Promise.all([a.send(patterned(63_488), TO), a.close()]);
      expect((await b.receive()).data.equals(patterned(63_488))).toBe(true);
      expect(link.forward.stats).toMatchObject({ overflowed: 0, largest: 512, tos: { 184: 133 } });
    }),
);

test('without pacing it overflows the link, and is counted as lost', () =>
  across({ profile: 'narrowband' }, {}, async ({ a, b, network }) => {
    await a.send(patterned(63_488), TO);
    await network.sleep(60_000);
    expect(b.stats).toMatchObject({ datagramsReceived: 0, datagramsLost: 1, loss: 1 });
    expect(network.pending).toBe(0);
  }));

test('the rate is a ceiling for all destinations together, and a sender that awaits fills it', () =>
  across({}, { rate: 16_000 }, async ({ a, network }) => {
    for (let n = 0; n <= 100; n++) await a.send(Buffer.alloc(479), [TO[0], 1 + (n % 7)]);
    expect(network.now()).toBeCloseTo(100 * 256, 3);
  }));

test("at ten times the link's rate, send rejects at its cap and what it took arrives", () =>
  across({ profile: 'satcom' }, { profile: 'satcom', sendQueueLimit: 50_000 }, async ({ a, b, network }) => {
    const outcomes = [];
    for (let n = 0; n < 1000; n++) {
      outcomes.push(a.send(Buffer.alloc(3000), TO).then(() => 'sent', String));
      expect(a.stats.queuedBytes).toBeLessThanOrEqual(50_000);
      await network.sleep(10);
    }
    const settled = await Promise.all(outcomes);
    await network.sleep(1000);
    expect([...new Set(settled)]).toEqual(['sent', expect.stringMatching(/^QueueFullError.* 50000 bytes/)]);
    expect(b.stats.datagramsReceived).toBe(settled.filter((outcome) => outcome === 'sent').length);
  }));

test('small datagrams meet a cap on their number', () =>
  across({}, { rate: 1000 }, async ({ a }) => {
    const sends = Array.from({ length: 65_536 }, () => a.send('', TO).catch(() => {}));
    await expect(a.send('', TO)).rejects.toThrow('limit of 65536 packets');
    await Promise.all([a.abort(), ...sends]);
  }));

test('a stalled consumer costs the oldest datagrams, not memory', () =>
  across({}, { receiveQueueLimit: 10 * (1000 + 256) }, async ({ a, b, network }) => {
    const overflows = [];
    b.events$.subscribe(({ type }) => overflows.push(type));
    for (let n = 0; n < 100; n++) await a.send(Buffer.alloc(1000, n), TO);
    await network.sleep(1);
    expect(b.stats).toMatchObject({ queueDrops: 90, unreadBytes: 12_560 });
    expect(overflows).toEqual(Array(90).fill('overflow'));
    expect(b.poll().data[0]).toBe(90);
  }));

test('a missing route or name fails that send alone, and sending resumes', () =>
  across({}, {}, async ({ a, b, network }) => {
    const events = [];
    a.events$.subscribe((event) => events.push(event));
    const sends = [['10.0.0.3', 1], ['nobody', 1], TO].map((address) => a.send('x', address).catch(({ code }) => code));
    expect(await Promise.all(sends)).toEqual(['ENETUNREACH', 'ENOTFOUND', undefined]);
    expect(events).toMatchObject([{ type: 'error', error: { code: 'ENETUNREACH' }, address: ['10.0.0.3', 1] }]);
    network.link('10.0.0.1', '10.0.0.3', {});
    await a.send('x', ['10.0.0.3', 1]);
    await b.receive();
    expect(a.stats).toMatchObject({ sendErrors: 1, datagramsSent: 2, queuedBytes: 0 });
  }));

test('an aborted send is withdrawn if it is waiting, and finished if it has begun', () =>
  across({}, { rate: 16_000 }, async ({ a, b, network }) => {
    const controller = new AbortController();
    const aborted = [1, 2].map((value) => a.send(Buffer.alloc(2000, value), TO, controller).catch(({ code }) => code));
    const last = a.send(Buffer.alloc(1, 3), TO);
    await network.sleep(100);
    controller.abort();
    expect(await Promise.all([...aborted, last])).toEqual(['ABORT_ERR', 'ABORT_ERR', undefined]);
    expect([(await b.receive()).data[0], (await b.receive()).data[0]]).toEqual([1, 3]);
  }));

test('flush does not wait for what is sent after it', () =>
  across({}, { rate: 16_000 }, async ({ a }) => {
    const [, flushed, later] = [a.send(Buffer.alloc(1000), TO), a.flush(), a.send(Buffer.alloc(1000), TO)];
    await flushed;
    expect(a.stats.datagramsSent).toBe(1);
    await later;
  }));

test('each queued datagram keeps the TOS that it was sent with', () =>
  across({}, { rate: 16_000, tos: 0x20 }, async ({ a, link }) => {
    const first = a.send(Buffer.alloc(1000), TO);
    a.tos = 0xb8;
    await Promise.all([first, a.send('urgent', TO)]);
    expect(link.forward.stats.tos).toEqual({ 32: 3, 184: 1 });
  }));

test('close gives up when the linger time passes with no packet sent', () =>
  across({}, { rate: 1000 }, async ({ a, network }) => {
    const sending = a.send(Buffer.alloc(5000), TO).catch(({ code }) => code);
    await a.close({ linger: 1000 });
    expect(await sending).toBe('ERR_SOCKET_CLOSED');
    expect(network.now()).toBeLessThanOrEqual(1100);
  }));

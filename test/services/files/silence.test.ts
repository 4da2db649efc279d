import { describe, expect, it } from 'vitest';
import { Silence } from '../../../operators/core/silence.js';
import { StreamServer } from '../../../src/index.js';
import { seededBytes } from '../../support/worlds.js';
import { field } from './field.js';

const VIAS = ['message', 'stream', 'datagram', 'group'] as const;
const FILE = seededBytes(40_000);

describe.each(VIAS)('via %s', (via) => {
  it('takes 40 kB that flows at 16 kbit/s, with a timeout of 8 s at both ends', () => {
    const { network, listener, sender } = field(via, { rate: 16_000, delay: 100 });
    return network.run(async () => {
      const far = await listener({ timeout: 8000 });
      const near = await sender({ timeout: 8000, socket: via === 'datagram' ? { rate: 12_000 } : {} });
      expect([await near.file([FILE]), far.failures, far.bytes().equals(FILE)]).toEqual(['delivered', [], true]);
    });
  });

  it.each([
    [3000, 600_000],
    [600_000, 3000],
  ])('outlasts an input that pauses for a minute, with timeouts of %i and %i ms', (sending, listening) => {
    const { network, listener, sender } = field(via, { delay: 20 });
    async function* input() {
      yield Buffer.from('one');
      await network.sleep(60_000);
      yield Buffer.from('two');
    }
    return network.run(async () => {
      const far = await listener({ timeout: listening });
      const near = await sender({ timeout: sending });
      expect([await near.file(input()), far.failures, `${far.bytes()}`]).toEqual(['delivered', [], 'onetwo']);
    });
  });

  it('outlasts a reader that stalls for a minute', () => {
    const { network, listener, sender } = field(via, { delay: 20 });
    const long = seededBytes(via === 'datagram' ? 200_000 : 1_000_000);
    let writes = 0;
    return network.run(async () => {
      const far = await listener({ timeout: 4000, onWrite: () => network.sleep(++writes === 2 ? 60_000 : 0) });
      const near = await sender({ timeout: 4000, socket: { mtu: 1500 } });
      expect([await near.file([long]), far.failures, far.bytes().equals(long)]).toEqual(['delivered', [], true]);
    });
  });

  it('gives up at both ends when the link does fall silent', () => {
    const { network, link, listener, sender } = field(via, { rate: 100_000, delay: 20 });
    return network.run(async () => {
      const far = await listener({ timeout: 8000, count: 1 });
      const near = await sender({ timeout: 8000, socket: via === 'datagram' ? { rate: 80_000 } : {} });
      const sent = near.file([seededBytes(200_000)]);
      await network.sleep(5000);
      link.cut();
      await network.sleep(7000);
      expect(far.failures).toEqual([]);
      await network.sleep(via === 'group' ? 30_000 : 4000);
      expect(far.failures).toEqual([expect.stringMatching(/nothing more came|ETIMEDOUT/)]);
      expect(await sent).toMatch(via === 'datagram' ? 'unconfirmed' : /answer|nothing came|not everything reached/);
    });
  });

  it('says that the sender gave up, whatever was on its way', async () => {
    for (const after of [2500, 4100, 6700]) {
      const { network, listener, sender } = field(via, {
        rate: 400_000,
        delay: 300,
        loss: via === 'message' ? 0.05 : 0,
      });
      await network.run(async () => {
        const far = await listener({ count: 1 });
        const near = await sender({ socket: via === 'datagram' ? { rate: 300_000 } : {} });
        const sent = near.file([seededBytes(1_000_000)]);
        await network.sleep(after);
        near.stop.abort();
        await sent;
        await near.endpoint.close();
        await network.sleep(5000);
        expect(far.failures).toEqual([expect.stringMatching(/^the sender gave up/)]);
      });
    }
  });
});

it('waits for a listener that is still writing what came before the transfer', () => {
  const { network, listener, sender } = field('message', { delay: 20 });
  return network.run(async () => {
    const far = await listener({ onWrite: (data) => network.sleep(`${data}` === 'text' ? 60_000 : 0) });
    const near = await sender({ timeout: 3000 });
    const outcomes = [await near.plain([Buffer.from('text')]), await near.file([Buffer.from(' and file')])];
    expect([outcomes, `${far.bytes()}`]).toEqual([['delivered', 'delivered'], 'text and file']);
  });
});

it("does not take another sender's packets for a silent one's", () => {
  const { network, listener, sender } = field('message', { delay: 20 });
  return network.run(async () => {
    const far = await listener({ timeout: 4000 });
    const [silent, other] = [await sender(), await sender()];
    await silent.endpoint.send({ type: 'start', id: 1, name: 'stalled' }, ['10.0.0.2', 7000]);
    for (let count = 0; count < 30; count++) await other.plain([Buffer.from('.')]).then(() => network.sleep(200));
    expect([far.failures, far.bytes().length]).toEqual([['nothing more came in time'], 30]);
  });
});

it.each([
  [{ rate: 16_000, delay: 100 }, 2000],
  [{ rate: 2400, delay: 100 }, 8000],
  [{ rate: 1200, delay: 100 }, 8000],
  [{ profile: 'cnr' }, 8000],
])('takes a stream through a queue, or a repair, that outlasts the timeout, on %j', (linkOptions, timeout) => {
  const { network, listener, sender } = field('stream', linkOptions);
  return network.run(async () => {
    const far = await listener({ timeout });
    expect([await (await sender({ timeout })).file([FILE]), far.failures]).toEqual(['delivered', []]);
  });
});

describe('a sender that cannot see acknowledgements, as on the portable carrier', () => {
  function blind(host) {
    const connect = async (...given) =>
      Object.assign(await host.connect(...given), { info() {}, unacknowledged: undefined });
    const [scheduler, resolve] = [host.scheduler, (name) => host.resolve(name)];
    return { name: 'portable', scheduler, resolve, connect, openPackets() {} };
  }

  it.each([
    ['file', 'delivered'],
    ['plain', 'acknowledged by TCP'],
  ])('waits for a %s that the OS holds for longer than the timeout', (kind, outcome) => {
    const { network, near, listener, sender } = field('stream', { rate: 9600, delay: 100 });
    return network.run(async () => {
      const far = await listener({ timeout: 8000 });
      const sending = await sender({ timeout: 8000, socket: { carrier: blind(near) } });
      expect([await sending[kind]([FILE]), far.bytes().equals(FILE)]).toEqual([outcome, true]);
    });
  });

  it('does not wait for ever for a peer that keeps its end open', () => {
    const { network, near, far, sender } = field('stream', { delay: 100 });
    return network.run(async () => {
      await StreamServer.listen(['', 7000], { carrier: far });
      const sending = await sender({ timeout: 8000, socket: { carrier: blind(near) } });
      const outcome = Promise.race([sending.plain([Buffer.from('text')]), network.sleep(20_000)]);
      expect(await outcome).toMatch('did not close');
    });
  });
});

it('outlasts a slow reader of a plain stream, but not a peer that has gone', () => {
  const { network, link, listener, sender } = field('stream', { delay: 20 });
  const long = seededBytes(8_000_000);
  let writes = 0;
  return network.run(async () => {
    const far = await listener({ socket: { mtu: 9000 }, onWrite: () => network.sleep(++writes === 2 ? 60_000 : 0) });
    const send = async (data) => (await sender({ timeout: 4000, socket: { mtu: 9000 } })).plain([data]);
    expect([await send(long), far.bytes().equals(long)]).toEqual(['acknowledged by TCP', true]);
    const cut = send(long);
    await network.sleep(100).then(() => link.cut());
    expect(await cut).toBe('no answer from 10.0.0.2:7000 in 4 s');
  });
});

it('takes a leap of the clock for one look, and no more', () => {
  const timers: (() => void)[] = [];
  let now = 0;
  const scheduler = { now: () => now, schedule: (work) => (timers.push(work), { unsubscribe() {} }) };
  let looks = 0;
  let silent = false;
  new Silence(scheduler, 8000, { onSilent: () => (silent = true) });
  for (; !silent; looks++) {
    now += 3_600_000;
    timers.shift()!();
  }
  expect(looks).toBe(8);
});

it('does not call a transfer by datagram delivered without a receipt, and asks again for one that is lost', () => {
  const { network, link, listener, sender } = field('datagram', { delay: 20 });
  return network.run(async () => {
    const near = await sender();
    expect(await near.file([FILE])).toBe('unconfirmed');
    await listener();
    link.back.cut();
    void network.sleep(500).then(() => link.back.restore());
    expect(await near.file([FILE])).toBe('delivered');
  });
});

it('does not let a sender of datagrams with no rate run far ahead of its listener', () => {
  const { network, near, listener, sender } = field('datagram', { delay: 20 });
  return network.run(async () => {
    await listener({ onWrite: () => network.sleep(1000) });
    void (await sender()).file([seededBytes(500_000)]);
    await network.sleep(2000);
    expect(near.stats.bytesSent).toBeLessThan(100_000);
  });
});

it('fails a message that nobody acknowledges, and asks whether anyone listens', () => {
  const { network, sender } = field('message');
  return network.run(async () => {
    const outcome = await (await sender({ timeout: 5000 })).plain([Buffer.from('halt')]);
    expect(outcome).toMatch(/did not answer for 5 s.*Is it listening/);
  });
});

it('fails a plain stream that the listener resets, however long its bytes took to get there', () => {
  const { network, link, listener, sender } = field('stream', { delay: 20 });
  return network.run(async () => {
    await listener({ onWrite: () => network.sleep(1000).then(() => Promise.reject(new Error('full'))) });
    const near = await sender();
    await network.sleep(100).then(() => link.cut());
    void network.sleep(10_000).then(() => link.restore());
    expect(await near.plain([Buffer.from('halt')])).toContain('broke off the connection');
  });
});

it('fails a plain stream whose last bytes TCP never has acknowledged', () => {
  const { network, link, listener, sender } = field('stream', { delay: 20 });
  async function* input() {
    yield Buffer.from('one');
    await network.sleep(1000).then(() => link.cut());
    yield Buffer.from('two');
  }
  return network.run(async () => {
    await listener();
    expect(await (await sender({ timeout: 10_000 })).plain(input())).toBe('no answer from 10.0.0.2:7000 in 10 s');
  });
});

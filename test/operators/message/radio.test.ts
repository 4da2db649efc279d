import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { Floor } from '../../../operators/message/radio/floor.js';
import { Sightings } from '../../../operators/message/radio/sightings.js';
import { decodePacket, encodePacket } from '../../../operators/message/wire/codec.js';
import { probeChunks } from '../../../operators/message/wire/packet.js';
import { burstEndOf, markChunk, turnCode, turnOf } from '../../../operators/message/wire/turns.js';
import { MemoryNetwork } from '../../../src/emulation/memory/memory-network.js';

const address = ['10.0.0.1', 7000] as const;
const seeded = { seed: 1, numRuns: 200 };
const header = { type: 'data', address, priority: 'bulk', tag: 0x0102, number: 0x030405, wantsAck: true };
const whole = { type: 'whole', id: 0, position: 0, size: 0, data: Buffer.from('\0Hi') };
const overTheWire = (packet) => decodePacket({ address, data: encodePacket(packet) });

describe('on the wire', () => {
  const more = fc.constantFrom(undefined, 'urgent', 'normal', 'bulk');
  const ends = fc.oneof(
    fc.record({ more, isCall: fc.constant(true), isLong: fc.boolean(), gap: fc.constant(0) }),
    fc.record({ more, isCall: fc.constant(false), gap: fc.nat(20).map((units) => 50 * units) }),
  );

  test('a mark comes back from in front of data and from within a probe, in at most two bytes', () =>
    fc.assert(
      fc.property(ends, fc.nat(500), (end, reach) => {
        const marked = { ...header, chunks: [markChunk(end), whole] };
        expect(burstEndOf(overTheWire(marked))).toEqual(end);
        expect(encodePacket(marked).length - encodePacket({ ...header, chunks: [whole] }).length).toBeLessThanOrEqual(
          2,
        );
        expect(burstEndOf(overTheWire({ ...header, chunks: probeChunks(reach, 2).with(1, markChunk(end)) }))).toEqual(
          end,
        );
      }),
      seeded,
    ));

  test('no packet of a sender that knows no bursts has a mark', () => {
    for (const chunks of [[whole], probeChunks(9), probeChunks(9, 5), probeChunks(9).slice(0, 1)])
      expect(burstEndOf(overTheWire({ ...header, chunks }))).toBeUndefined();
  });

  test('a wait is never rounded down, least of all to a turn', () =>
    fc.assert(
      fc.property(
        fc.option(fc.nat(480_000), { nil: undefined }),
        fc.constantFrom('alone', 'shared', 'urgent'),
        (wait, company) => {
          expect(turnOf(turnCode({ wait, company }))).toEqual({ wait: wait && Math.ceil(wait / 1000) * 1000, company });
        },
      ),
      seeded,
    ));

  test('no number makes a gap or a wait longer than its limit', () => {
    expect(burstEndOf({ ...header, chunks: [{ ...whole, type: 'probe', id: 2 ** 40 }, whole] }).gap).toBe(1000);
    expect(turnOf(2 ** 40).wait).toBe(480_000);
  });

  test('these bytes stand', () => {
    const mark = markChunk({ more: 'bulk', isCall: false, gap: 150 });
    expect(encodePacket({ ...header, chunks: [mark, whole] }).toString('hex')).toBe('850102030405c60100004869');
    const turn = turnCode({ wait: 17_000, company: 'shared' });
    const ack = { type: 'ack', token: 0x0102, largest: 0x030405, timestamp: 0, delay: 7, window: 0, runs: [23], turn };
    expect(encodePacket(ack).toString('hex')).toBe('9a010203040500000000074916');
  });
});

describe('the floor', () => {
  function onFloor(body) {
    const network = new MemoryNetwork({ seed: 1 });
    const granted = [];
    const claim = (name, { isOwn = false, rank = 2, doubt = 0 } = {}) => ({
      isOwn,
      rank,
      doubt,
      granted: () => granted.push(name),
    });
    return network.run(() => body({ network, floor: new Floor(network.scheduler), claim, granted }));
  }

  test('goes by priority, and within one in turn', () =>
    onFloor(async ({ network, floor, claim, granted }) => {
      const claims = {
        first: claim('first'),
        bulk: claim('bulk', { rank: 3 }),
        second: claim('second', { isOwn: true }),
      };
      for (const each of Object.values(claims)) floor.ask(each);
      expect(Object.values(claims).map((each) => floor.turnsBefore(each))).toEqual([undefined, 2, 1]);
      for (const step of ['pass', 'leave', 'leave', 'leave']) {
        await network.sleep(1);
        floor[step](claims[granted.at(-1)]);
      }
      expect(granted).toEqual(['first', 'second', 'first', 'bulk']);
    }));

  test('lets only our own urgent data past a guest', () =>
    onFloor(async ({ floor, claim }) => {
      floor.ask(claim('guest'));
      const others = [{ isOwn: true }, { rank: 1 }, { isOwn: true, rank: 1 }];
      expect(others.map((kind) => floor.ask(claim('other', kind)))).toEqual([false, false, true]);
    }));

  test('rests the long silent after a wasted call', () =>
    onFloor(async ({ network, floor, claim, granted }) => {
      const [gone, other] = ['gone', 'other'].map((name) => claim(name, { isOwn: true, doubt: 5 }));
      [gone, other].forEach((each) => floor.ask(each));
      floor.wasted(gone, 3000);
      await network.sleep(2999);
      expect(granted).toEqual([]);
      await network.sleep(2);
      expect(granted).toEqual(['other']);
    }));
});

test('sightings tell who besides one has been heard, and forget', () => {
  const sightings = new Sightings(1000);
  sightings.add('a', 'urgent', 0);
  for (const at of [100, 200, 300]) sightings.add('b', 'bulk', at);
  expect(['a', 'b'].map((one) => sightings.besides(one, 400))).toEqual(['shared', 'urgent']);
  expect(['a', 'b'].map((one) => sightings.besides(one, 1500))).toEqual(['alone', 'urgent']);
  expect(sightings.besides('b', 2000)).toBe('alone');
});

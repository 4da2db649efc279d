import fc from 'fast-check';
import { VirtualTimeScheduler } from 'rxjs';
import { describe, expect, test } from 'vitest';
import { LossEstimate } from '../../../operators/message/control/loss-estimate.js';
import { OneWayDelay } from '../../../operators/message/control/one-way-delay.js';
import { RateControl } from '../../../operators/message/control/rate-control.js';
import { RecentMaximum } from '../../../operators/message/control/recent-maximum.js';
import { RoundTrip } from '../../../operators/message/control/round-trip.js';
import { RangeSet } from '../../../operators/core/range-set.js';
import { Arrivals } from '../../../operators/message/receiver/arrivals.js';
import { Assembly } from '../../../operators/message/receiver/assembly.js';
import { CodedAssembly } from '../../../operators/message/receiver/coded-assembly.js';
import { SendGate } from '../../../operators/message/send-gate.js';
import { BlackHoleDetector } from '../../../operators/message/sender/black-hole.js';
import { Ledger } from '../../../operators/message/sender/ledger.js';
import { CodedTransfer } from '../../../operators/message/sender/transfers.js';
import { chunkSize } from '../../../operators/message/wire/codec.js';
import { seededBytes } from '../../support/worlds.js';

const seeded = { seed: 1, numRuns: 200 };
const range = (length: number) => Array.from({ length }, (_, index) => index);
const shuffled = (items, keys: number[]) =>
  items
    .map((item, at) => [item, keys[at % keys.length]])
    .sort((a, b) => a[1] - b[1])
    .map(([item]) => item);
const keys = fc.array(fc.nat(), { minLength: 7, maxLength: 50 });
const NOISE = seededBytes(40_000);

test('a RangeSet behaves as a Set does', () => {
  fc.assert(
    fc.property(fc.array(fc.tuple(fc.nat(60), fc.integer({ min: 1, max: 9 })), { size: 'large' }), (additions) => {
      const [ranges, model] = [new RangeSet(), new Set()];
      for (const [start, length] of additions) {
        const before = model.size;
        for (const offset of range(length)) model.add(start + offset);
        expect(ranges.add(start, start + length)).toBe(model.size - before);
      }
      expect(range(70).filter((value) => ranges.has(value))).toEqual(range(70).filter((value) => model.has(value)));
      expect(ranges.rangeCount).toBe(range(70).filter((value) => model.has(value) && !model.has(value - 1)).length);
    }),
    seeded,
  );
});

describe('assembly', () => {
  test('takes fragments in any order, and is whole with the last', () => {
    fc.assert(
      fc.property(fc.integer({ min: 1, max: 5000 }), fc.integer({ min: 20, max: 500 }), keys, (size, step, order) => {
        const assembly = new Assembly();
        for (const offset of shuffled(
          range(Math.ceil(size / step)).map((index) => index * step),
          order,
        )) {
          expect(assembly.result).toBeUndefined();
          if (offset === 0) assembly.setSize(size);
          for (const _ of range(2))
            expect(assembly.add(offset, NOISE.subarray(offset, Math.min(size, offset + step))), `${_}`).toBe(true);
        }
        expect(assembly.result.equals(NOISE.subarray(0, size))).toBe(true);
      }),
      seeded,
    );
  });

  test('counts the pages that scattered bytes fill in a large buffer', () => {
    const assembly = new Assembly();
    assembly.setSize(64e6);
    assembly.add(0, Buffer.alloc(2.1e6));
    expect(assembly.heldBytes).toBeLessThan(2.2e6);
    for (const page of range(1000)) assembly.add(3e6 + page * 8192, Buffer.of(1));
    expect(assembly.heldBytes).toBeGreaterThan(2.1e6 + 1000 * 4096);
  });

  test('refuses bytes beyond the size, whichever comes first', () => {
    const [early, late] = [new Assembly(), new Assembly()];
    expect([early.setSize(10), early.add(8, Buffer.alloc(3)), early.setSize(11)]).toEqual([true, false, false]);
    expect([late.add(8, Buffer.alloc(3)), late.setSize(10)]).toEqual([true, false]);
  });

  test('a coded message fits its packets and survives any losses that its sender writes off', () => {
    const redundancy = fc.constantFrom(0.1, 0.35, 1, 3);
    fc.assert(
      fc.property(
        fc.integer({ min: 1, max: 40_000 }),
        fc.integer({ min: 31, max: 500 }),
        redundancy,
        keys,
        (size, room, share, order) => {
          const transfer = new CodedTransfer(5000, NOISE.subarray(0, size), room, share);
          const chunks = [];
          while (transfer.hasMore) chunks.push(transfer.cut(room, true));
          expect(Math.max(...chunks.map(chunkSize))).toBeLessThanOrEqual(room);
          const assembly = new CodedAssembly(size, chunks[0].data.length);
          for (const chunk of shuffled(chunks, order).filter((one) => transfer.lost(one)))
            assembly.add(size, chunk.position, chunk.data);
          expect(assembly.result.equals(NOISE.subarray(0, size))).toBe(true);
        },
      ),
      { seed: 1, numRuns: 40 },
    );
  });
});

describe('acknowledgements and loss', () => {
  function ledgerOf(lanes: number[]) {
    const fates = { arrived: [], lost: [] };
    const note = (list) => (packet) => list.push(packet.stamp.sentAt / 10);
    const ledger = new Ledger(0, { arrived: note(fates.arrived), lost: note(fates.lost) });
    lanes.forEach((lane, at) =>
      ledger.add({
        stamp: { sentAt: at * 10, size: 100 },
        lane,
        kind: 'assured',
        priority: 'normal',
        pieces: [],
        state: 'flying',
      }),
    );
    return { ledger, ...fates };
  }

  test('a report tells the sender exactly what arrived', () => {
    fc.assert(
      fc.property(fc.uniqueArray(fc.nat(99), { minLength: 1, size: 'large' }), (numbers) => {
        const arrivals = new Arrivals();
        for (const number of numbers) arrivals.add(number, 0);
        const { ledger, arrived } = ledgerOf(Array(100).fill(0));
        ledger.acknowledge(arrivals.largest, arrivals.report(400), 0);
        expect(new Set(arrived)).toEqual(new Set(numbers));
      }),
      seeded,
    );
  });

  test('each packet is reported four times, and again when a probe asks', () => {
    const arrivals = new Arrivals();
    const reports = [0, 2, 3, 4, 5].map((number) => (arrivals.add(number, 0), arrivals.report(99)));
    expect(reports.slice(3)).toEqual([[3, 1, 1], [4]]);
    arrivals.reachBackTo(0);
    expect(arrivals.report(99)).toEqual([4, 1, 1]);
  });

  test('a packet is lost only once a later one has arrived and it has had its time', () => {
    const { ledger, lost } = ledgerOf([0, 0, 0, 0]);
    ledger.detectLoss(1e9, 15);
    ledger.acknowledge(2, [1], 1000);
    ledger.detectLoss(1000, 15);
    expect([[...lost], ledger.lossAt]).toEqual([[0], 1005]);
    ledger.detectLoss(1005, 15);
    expect([lost, ledger.bytesInFlight]).toEqual([[0, 1], 100]);
  });

  test('a more urgent lane is no witness against a less urgent one', () => {
    const { ledger, lost } = ledgerOf([1, 0, 0]);
    ledger.acknowledge(2, [1], 1000);
    ledger.detectLoss(2000, 0);
    expect(lost).toEqual([1]);
  });

  test('a black hole takes losses in one attempt after another, with nothing as large arriving', () => {
    const verdictAfter = (attempts: number, between: number) => {
      const detector = new BlackHoleDetector();
      for (const attempt of range(attempts)) {
        detector.arrived(between);
        for (const _ of range(20)) detector.lost(1500 + _, attempt * 100, attempt * 100 + 50);
      }
      return detector.verdict();
    };
    expect([verdictAfter(5, 40), verdictAfter(4, 40), verdictAfter(50, 1500)]).toEqual([1500, undefined, undefined]);
  });
});

describe('estimates', () => {
  test('the first round trip replaces the guess, and later ones are smoothed', () => {
    const roundTrip = new RoundTrip(1000);
    roundTrip.add(200);
    roundTrip.add(280);
    expect(roundTrip).toMatchObject({ smoothed: 210, minimum: 200, variation: 57.5, timeout: 440 });
  });

  test("one-way delay sees the queue through the clocks' offset and a wrap, and not a packet's own air time", () => {
    const delay = new OneWayDelay(512);
    const offset = 2 ** 24 / 10 - 700;
    const queueOf = (sentAt, size, took) =>
      delay.queueOf(delay.add(sentAt, size, Math.round((offset + sentAt + took) * 10) % 2 ** 24), size, 1);
    expect([queueOf(0, 40, 140), queueOf(500, 500, 600), queueOf(1000, 500, 850)].map(Math.round)).toEqual([0, 0, 250]);
  });

  test('loss is congestion only where it exceeds what a gentle sender also meets, and a fade is not', () => {
    const congestedBy = (gentleShare: number, isLost: (index: number) => boolean) => {
      const loss = new LossEstimate(undefined);
      const add = (index, lost, gentle) => loss.add({ sentTotal: index * 100, size: 100 }, lost, gentle, true);
      for (const index of range(300)) add(index, index % 10 < gentleShare * 10, true);
      loss.endRound();
      for (const index of range(100)) add(1000 + index, isLost(index), false);
      return loss.congested;
    };
    const everyFifth = (index) => index % 5 === 0;
    expect([congestedBy(0, everyFifth), congestedBy(0.2, everyFifth), congestedBy(0, (index) => index < 20)]).toEqual([
      true,
      false,
      false,
    ]);
  });

  test('a recent maximum forgets by rounds that had a value', () => {
    const maximum = new RecentMaximum(2);
    const seen = [[9, 1], [], [3], [2]].map(
      (round) => (round.forEach((value) => maximum.add(value)), maximum.endRound(), maximum.value),
    );
    expect(seen).toEqual([9, 9, 9, 3]);
  });

  test('rate control starts at the rate that it is told, and otherwise with six packets', () => {
    const [told, untold] = [new RateControl(500, { rate: 8000 }), new RateControl(500, {})];
    told.sent(500, 0, false);
    expect(told.sendAt(false)).toBeCloseTo(400, -1);
    expect(told.sendAt(true)).toBeLessThan(0);
    expect([untold.phase, untold.window]).toEqual(['search', 3000]);
  });
});

test('the gate keeps to its rate, serves the best rank first and lets equals take turns', () => {
  const scheduler = new VirtualTimeScheduler();
  const gate = new SendGate({ rate: 8000, scheduler });
  const log = [];
  const queue = (name: string, rank, packets: number) =>
    gate.request(rank, () => {
      log.push(`${name}@${scheduler.now()}`);
      gate.charge(100);
      if (packets > 1) queue(name, rank, packets - 1);
    });
  gate.charge(110);
  queue('a', 3, 2);
  queue('b', 3, 2);
  queue('gone', 1, 1).unsubscribe();
  queue('urgent', 1, 1);
  scheduler.flush();
  expect(log).toEqual(['urgent@100', 'a@200', 'b@300', 'a@400', 'b@500']);
});

import fc from 'fast-check';
import { expect, it } from 'vitest';
import { DeliveryOrder, type Held } from '../../../operators/group/receiving/delivery-order.js';
import { RangeSet } from '../../../operators/core/range-set.js';

const held = (sequence: number, previous: number, channel = 0): Held => {
  const fixed = { priority: 'normal', ordered: true, data: Buffer.alloc(1), publicKey: undefined, heldAt: 0 } as const;
  return { ...fixed, sequence, previous, channel };
};

function takeAll(order: DeliveryOrder) {
  const taken: number[] = [];
  for (let next; (next = order.take());) taken.push(next.sequence);
  return taken;
}

it('delivers each lane whole and in order, however the messages arrive', () => {
  const sequences = Array.from({ length: 30 }, (_, index) => index + 1);
  const orders = fc.property(fc.shuffledSubarray(sequences, { minLength: 30 }), (arrivals) => {
    const order = new DeliveryOrder();
    const taken = arrivals.flatMap((sequence) => {
      order.add(held(sequence, Math.max(0, sequence - 3), sequence % 3));
      return takeAll(order);
    });
    for (const lane of [0, 1, 2]) {
      expect(taken.filter((each) => each % 3 === lane)).toEqual(sequences.filter((each) => each % 3 === lane));
    }
    expect(order.heldBytes).toBe(0);
  });
  fc.assert(orders, { seed: 1 });
});

it("passes a gap only on the origin's word, and then never goes back into it", () => {
  const order = new DeliveryOrder();
  for (const message of [held(3, 2), held(4, 3), held(7, 6)]) order.add(message);
  expect([takeAll(order), order.blocked.map(({ sequence }) => sequence)]).toEqual([[], [3, 7]]);
  order.follow(7, 0);
  expect(takeAll(order)).toEqual([3, 4, 7]);
  expect(order.isOvertaken(held(6, 4))).toBe(true);
});

it('neither confirms nor repeats a message that is too old to remember', () => {
  const ledger = new RangeSet(4096);
  for (let sequence = 1; sequence < 10_000; sequence += 2) ledger.add(sequence);
  const standing = (sequence: number) => [ledger.has(sequence), ledger.isNew(sequence)];
  expect([1, 9998, 9999].map(standing)).toEqual([
    [false, false],
    [false, true],
    [true, false],
  ]);
});

import { VirtualTimeScheduler } from 'rxjs';
import { expect, it } from 'vitest';
import { SteadyClock } from '../../../operators/core/steady-clock.js';
import type { GroupContext } from '../../../operators/group/context.js';
import { Peer } from '../../../operators/group/membership/peer.js';
import { Underway } from '../../../operators/group/receiving/underway.js';
import { Timers } from '../../../operators/group/timers.js';
import type { Piece } from '../../../operators/group/wire/parcel.js';

const [alpha, bravo] = [new Peer(1, ['10.0.0.1', 1]), new Peer(2, ['10.0.0.2', 1])];

function newUnderway(scheduler = new VirtualTimeScheduler()) {
  const timers = new Timers(new SteadyClock(scheduler));
  return new Underway({ timers, tempo: { isRadio: false }, maxMessageSize: 0, deadline: 600_000 } as GroupContext);
}

/** Of a message of whole pieces, each filled with its index. */
function piece(sequence: number, index: number, pieces: number) {
  const data = Buffer.alloc(4096, index);
  return { type: 'piece', assured: true, attempt: 0, sequence, index, size: 4096 * pieces, data } as Piece;
}

it('keeps symbols and pieces apart, and holds neither once one way is complete', () => {
  const underway = newUnderway();
  const symbol = { type: 'symbol', assured: true, sequence: 1, size: 3 * 4096, position: 0 } as const;
  underway.add(alpha, { ...symbol, data: Buffer.alloc(1024) });
  for (const index of [2, 0]) underway.add(alpha, piece(1, index, 3));
  expect([[...underway.symbolsLacking(alpha, 1)], underway.firstPieceLacking(alpha, 1)]).toEqual([[[0, 11]], 1]);
  expect(underway.add(alpha, piece(1, 1, 3))).toEqual(Buffer.concat([0, 1, 2].map((index) => piece(1, index, 3).data)));
  expect(underway.heldBytes).toBe(0);
});

it('starts afresh from a piece that claims another size', () => {
  const underway = newUnderway();
  underway.add(alpha, piece(1, 0, 3));
  underway.add(alpha, piece(1, 1, 2));
  expect(underway.firstPieceLacking(alpha, 1)).toBe(0);
  expect(underway.add(alpha, piece(1, 0, 2))).toHaveLength(2 * 4096);
});

it('makes room from the newest messages of the member that holds most', () => {
  const underway = newUnderway();
  underway.add(alpha, piece(1, 0, 2));
  underway.add(bravo, piece(1, 0, 2));
  for (let sequence = 2; sequence <= 15_000; sequence++) underway.add(alpha, piece(sequence, 0, 2));
  expect(underway.heldBytes).toBeLessThanOrEqual(64 * 2 ** 20);
  const held = [underway.get(alpha, 1), underway.get(alpha, 2), underway.get(bravo, 1), underway.get(alpha, 13_000)];
  expect(held.map(Boolean)).toEqual([true, true, true, false]);
});

it('keeps a message past the deadline only if its pieces wait for a crowded channel', () => {
  const scheduler = new VirtualTimeScheduler();
  const underway = newUnderway(scheduler);
  const origin = Object.assign(new Peer(3, ['10.0.0.3', 1]), { state: 'present' });
  underway.add(origin, piece(1, 0, 3));
  underway.add(origin, { ...piece(2, 0, 3), crowded: true });
  let kept: number[] = [];
  scheduler.schedule(() => (kept = [1, 2].filter((sequence) => underway.get(origin, sequence))), 3_000_000);
  scheduler.flush();
  expect([kept, underway.heldBytes]).toEqual([[2], 0]);
});

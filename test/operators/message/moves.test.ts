import { expect, test } from 'vitest';
import { seededRandom } from '../../../operators/core/random.js';
import { Moves } from '../../../operators/message/receiver/moves.js';

const flow = { token: 1, heldBytes: 0 };
const packetFrom = (port: number) => ({
  type: 'data',
  address: ['10.0.0.1', port],
  chunks: [{ type: 'whole', id: 0, position: 0, size: 0, data: Buffer.alloc(1000) }],
});

test('unproved addresses hold 4 MiB in all, which a forgotten flow gives back', () => {
  const moves = new Moves(seededRandom(1));
  const fill = (port: number) => {
    const move = moves.of(flow, packetFrom(port));
    for (let count = 0; count < 3000; count++) moves.hold(move, packetFrom(port), 0);
    return move.heldBytes;
  };
  const first = fill(1);
  expect(first + fill(2)).toBeCloseTo(4 * 2 ** 20, -4);
  moves.forget(flow);
  expect(fill(3)).toBe(first);
});

test('of 257 unproved addresses the oldest is forgotten', () => {
  const moves = new Moves(seededRandom(1));
  const all = Array.from({ length: 257 }, (_, port) => moves.of(flow, packetFrom(port)));
  const known = all.map(({ nonce }, port) => moves.answeredBy({ address: ['10.0.0.1', port], nonce }) !== undefined);
  expect(known).toEqual(all.map((_, port) => port > 0));
});

import { describe, expect, it } from 'vitest';
import { Crowding } from '../../../operators/group/hops/crowding.js';

const PIECE = 4096;
const onCnr = () => new Crowding({ rate: 10_000, nearest: 300, rivals: 16 });

describe('the way to a member', () => {
  it('closes on a queue that is not our own, and opens again step by step', () => {
    const way = onCnr();
    expect([way.read(20_000, 2 * PIECE, 0, true), way.read(3000, 2 * PIECE, 0, false)]).toEqual([true, true]);
    expect([way.read(20_000, 2 * PIECE, 0, false), way.limit]).toEqual([false, PIECE]);
    let readings = 0;
    while (way.crowded && readings < 20) readings += Number(way.read(400, 0, 0, false)) || 20;
    expect(readings).toBe(7);
  });

  it('takes a queue that never drains for part of the path, until a shorter round trip shows', () => {
    const way = onCnr();
    const clear = [0, 1, 2, 3, 4, 5].map((step) => way.read(9000, 0, (step * way.longestWait) / 4, false));
    expect(clear).toEqual([false, false, false, false, false, true]);
    expect([way.read(300, 0, 0, false), way.read(9000, 0, 0, false)]).toEqual([true, false]);
  });

  it.each([
    [4000, true],
    [60_000, false],
  ])('that took %i ms for a lone piece counts as shared: %s', (time, shared) => {
    const way = onCnr();
    way.carried(PIECE, { size: PIECE, time, alone: true });
    way.read(30_000, PIECE, 0, false);
    expect([way.crowded, way.shared]).toEqual([true, shared]);
  });
});

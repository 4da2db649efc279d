import { describe, expect, it } from 'vitest';
import { BoundedMap, BoundedSet } from '../../../operators/core/bounded.js';

describe('BoundedMap', () => {
  it('evicts the oldest for a new key, and says so once it is gone', () => {
    const evicted: unknown[] = [];
    const map: Map<string, number> = new BoundedMap(2, (value, key) => evicted.push([key, value, map.has(key)]));
    map.set('a', 1).set('b', 2).set('a', 3);
    expect(evicted).toEqual([]);
    map.set('c', 4).delete('b');
    expect(evicted).toEqual([['a', 3, false]]);
    expect([...map]).toEqual([['c', 4]]);
  });

  it('spares what was refreshed', () => {
    const map = new BoundedMap<string, number>(2).set('a', 1).set('b', 2);
    map.refresh('a', 3);
    map.refresh('c', 4);
    expect([...map.values()]).toEqual([3, 4]);
  });
});

describe('BoundedSet', () => {
  it('evicts the oldest for a new value', () => {
    const evicted: number[] = [];
    const set = new BoundedSet<number>(2, (value) => evicted.push(value)).add(1).add(2).add(1).add(3);
    expect([...set]).toEqual([2, 3]);
    expect(evicted).toEqual([1]);
  });
});

import { afterEach, beforeEach, expect, onTestFinished, test, vi } from 'vitest';
import { MulticastKeeper } from '../../src/carriers/multicast-keeper.js';

const host = vi.hoisted(() => ({ index: 1, present: true }));
vi.mock('node:os', () => ({
  networkInterfaces: () => (host.present ? { radio: [{ address: '10.9.0.2', family: 'IPv4' }] } : {}),
}));

beforeEach(() => {
  Object.assign(host, { index: 1, present: true });
  vi.useFakeTimers();
});
afterEach(() => void vi.useRealTimers());

/** A keeper on a socket that holds two memberships at most, each by its interface's index, as Linux does. */
function rig() {
  const [entries, calls] = [new Set<string>(), [] as string[]];
  const faults = { reopen: 0 };
  const fail = (code: string) => {
    throw Object.assign(new Error(code), { code });
  };
  const keeper = new MulticastKeeper({
    setMembership(member, group) {
      const entry = `${group} ${host.index}`;
      if (!host.present) fail('ENODEV');
      if (entries.has(entry) === member) fail(member ? 'EADDRINUSE' : 'EADDRNOTAVAIL');
      if (member && entries.size === 2) fail('ENOBUFS');
      entries[member ? 'add' : 'delete'](entry);
      calls.push(`${member ? 'join' : 'drop'} ${entry}`);
    },
    setMulticastInterface() {},
    setMulticastHops: (hops) => calls.push(`hops ${hops}`),
    reopen() {
      if (faults.reopen-- > 0) fail('EMFILE');
      entries.clear();
      calls.push('reopen');
      keeper.restore();
    },
  });
  onTestFinished(() => keeper.close());
  const after = (change = {}) => {
    calls.length = 0;
    Object.assign(host, change);
    vi.advanceTimersByTime(1000);
    return calls;
  };
  return { keeper, entries, faults, after };
}

test('a membership that holds is left alone, and its timer ends with it', () => {
  const { keeper, after } = rig();
  keeper.join('239.1.1.1', '10.9.0.2');
  expect(after()).toEqual([]);
  keeper.leave('239.1.1.1', '10.9.0.2');
  expect(vi.getTimerCount()).toBe(0);
});

test.each(['10.9.0.2', undefined])('joins anew at %s when the interface is back with its old index', (address) => {
  const { keeper, after } = rig();
  keeper.join('239.1.1.1', address);
  expect(after({ present: false })).toEqual([]);
  expect(after({ present: true })).toEqual(['drop 239.1.1.1 1', 'join 239.1.1.1 1']);
  expect(after()).toEqual([]);
});

test('a socket that is full of dead entries is replaced, as soon as that works, and keeps its hops', () => {
  const { keeper, faults, after } = rig();
  keeper.route({ hops: 5 });
  keeper.join('239.1.1.1');
  expect(after({ index: 2 })).toEqual(['join 239.1.1.1 2']);
  faults.reopen = 1;
  expect(after({ index: 3 })).toEqual([]);
  expect(after()).toEqual(['reopen', 'hops 5', 'join 239.1.1.1 3']);
});

test('dead entries do not keep a new group out, but live ones do', () => {
  const { keeper, entries, after } = rig();
  keeper.join('239.1.1.1');
  after({ index: 2 });
  keeper.join('239.1.1.2');
  expect([...entries]).toEqual(['239.1.1.1 2', '239.1.1.2 2']);
  expect(() => keeper.join('239.1.1.3')).toThrow('ENOBUFS');
});

test('a group that was left while its interface was away is not joined again', () => {
  const { keeper, after } = rig();
  for (const group of ['239.1.1.1', '239.1.1.2']) keeper.join(group);
  after({ present: false });
  keeper.leave('239.1.1.2');
  expect(after({ present: true, index: 2 })).toEqual(['reopen', 'join 239.1.1.1 2']);
});

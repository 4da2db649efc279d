import { randomBytes } from 'node:crypto';
import fc from 'fast-check';
import { from, lastValueFrom, toArray } from 'rxjs';
import { describe, expect, test, vi } from 'vitest';
import { fragment, reassemble } from '../../../operators/index.js';
import { nodeCipher } from '../../../operators/security/cipher.js';
import { decrypt, encrypt, generateKey, NetworkKeyring } from '../../../operators/security/index.js';
import { IncomingFlows } from '../../../operators/security/incoming-flows.js';
import { REPLAY_WINDOW, ReplayWindow } from '../../../operators/security/replay-window.js';

const key = generateKey();
const [A, B, C, X] = [1, 2, 3, 9].map((host) => [`10.0.0.${host}`, 7000] as const);

function node(options = {}) {
  const rejected: string[] = [];
  const clock = { time: 0, now: () => clock.time, schedule: () => expect.fail('a network key needs no timer') };
  const onReject = ({ reason }) => rejected.push(reason);
  const ring = new NetworkKeyring({ key, followPeers: true, scheduler: clock, onReject, ...options });
  const seal = (text: string, address) => ring.seal({ data: Buffer.from(text), address })!;
  const open = ({ data }, address) => ring.open({ data, address });
  return { ring, rejected, clock, seal, open };
}

describe('a network key', () => {
  test('carries datagrams between the exported operators, within the MTU', async () => {
    const data = randomBytes(3000);
    const packets = await lastValueFrom(
      from([{ data, address: B }]).pipe(fragment({ mtu: 512, overhead: 28 }), encrypt({ key }), toArray()),
    );
    expect(Math.max(...packets.map((packet) => packet.data.length))).toBe(512 - 28);
    const received = await lastValueFrom(
      from([...packets, ...packets]).pipe(decrypt({ key }), reassemble(), toArray()),
    );
    expect(received.map((datagram) => datagram.data)).toEqual([data]);
  });

  test('a changed bit anywhere or a cut at any length delivers nothing, and leaves the original good', () => {
    const [a, b] = [node(), node()];
    b.open(a.seal('first', B), A);
    const { data } = a.seal('position', B);
    for (let bit = 0; bit < data.length * 8; bit++) {
      const changed = Buffer.from(data);
      changed[bit >> 3] ^= 1 << (bit & 7);
      expect(b.open({ data: changed }, A)).toBeUndefined();
      expect(b.open({ data: data.subarray(0, bit >> 3) }, A)).toBeUndefined();
    }
    expect(b.rejected).toEqual(Array(data.length * 16).fill('unauthentic'));
    expect(b.open({ data }, A)).toEqual({ data: Buffer.from('position'), address: A });
  });

  test('arbitrary bytes never throw', () => {
    const b = node();
    fc.assert(
      fc.property(fc.constantFrom(0xc0, 0xc1, 0x80, 0), fc.uint8Array({ maxLength: 80, size: 'max' }), (kind, rest) => {
        expect(b.open({ data: Buffer.from([kind, ...rest]) }, A)).toBeUndefined();
      }),
      { seed: 1 },
    );
  });

  test('two runs never share a key and nonce', () => {
    expect(node().seal('same', B).data.subarray(16)).not.toEqual(node().seal('same', B).data.subarray(16));
  });

  test('a repeat is dropped from any address, and after a change of keys', () => {
    const [a, b] = [node(), node()];
    const packet = a.seal('once', B);
    expect(b.open(packet, A)).toBeDefined();
    b.ring.setKey([generateKey(), key]);
    expect([b.open(packet, A), b.open(packet, X)]).toEqual([undefined, undefined]);
    expect(b.rejected).toEqual(['repeated', 'repeated']);
    expect(b.seal('reply', A).address).toEqual(A);
  });

  test('a flow that had to make room still cannot be repeated', () => {
    const b = node({ maxFlows: 2 });
    const senders = [node(), node(), node(), node()];
    const packets = senders.map((sender) => sender.seal('once', B));
    const openAll = (all) => all.map((packet, index) => b.open(packet, ['10.0.1.1', index + 1]) !== undefined);
    expect(openAll(packets)).toEqual([true, true, true, true]);
    expect(openAll(packets)).toEqual([false, false, false, false]);
    expect(openAll(senders.map((sender) => sender.seal('next', B)))).toEqual([true, true, true, true]);
  });

  test('a packet sent back to its sender is dropped, unless it was sent to itself', () => {
    const a = node({ isOwnAddress: (address) => address === A });
    expect([a.open(a.seal('out', B), B), a.open(a.seal('out', B), A)]).toEqual([undefined, undefined]);
    expect(a.rejected).toEqual(['misdirected', 'misdirected']);
    expect(a.open(a.seal('note', A), A)?.data.toString()).toBe('note');
  });

  test('a packet for a third node cannot pass for one from a peer that is being heard', () => {
    const [a, b, c] = [node(), node(), node()];
    b.open(a.seal('for b', B), A);
    expect([b.open(a.seal('for c', C), A), b.open(c.seal('for a', A), A)]).toEqual([undefined, undefined]);
    expect(b.rejected).toEqual(['misdirected', 'misdirected']);
    expect(b.open(node().seal('restarted', B), A)?.address).toEqual(A);
  });

  test('a peer that is being heard may also call another address of ours', () => {
    const [a, b] = [node(), node({ callableFrom: () => [B, X] })];
    const heard = [B, X, C, B].map((to) => b.open(a.seal('hello', to), A) !== undefined);
    expect([heard, b.rejected]).toEqual([[true, true, false, true], ['misdirected']]);
  });

  test('a peer that moves keeps its handle, and its old address passes to a newcomer', () => {
    const [a, b, c] = [node(), node(), node()];
    b.open(a.seal('one', B), A);
    expect(b.open(a.seal('two', B), X)?.address).toEqual(A);
    expect([b.ring.outward(A), b.ring.inward(X), b.seal('reply', A).address]).toEqual([X, A, X]);
    const newcomer = b.open(c.seal('hello', B), A)!.address;
    expect(newcomer).not.toEqual(A);
    expect([b.ring.outward(newcomer), b.ring.inward(A)]).toEqual([A, newcomer]);
  });

  test('a copy that outruns the original does not divert a silent peer for good', () => {
    const [a, b] = [node(), node()];
    const copies: unknown[] = [];
    a.ring.packets$.subscribe(({ address }) => copies.push(address));
    a.seal('data', B);
    a.open(b.seal('ack', A), B);
    a.open(b.seal('ack', A), X);
    a.clock.time = 3000;
    a.seal('probe', B);
    expect(copies).toEqual([B]);
  });

  test('an answer that first comes from elsewhere still reaches the call that it answers', () => {
    const [a, b] = [node(), node()];
    a.seal('data', B);
    a.open(b.seal('ack', A), X);
    expect(a.open(b.seal('ack', A), B)?.address).toEqual(B);
  });

  test('keys change in three steps with no packet lost, and a withdrawn key is refused', () => {
    const [a, b, next] = [node(), node(), generateKey()];
    for (const keys of [[key, next], [next, key], [next]]) {
      for (const each of [a, b]) {
        each.ring.setKey(keys);
        expect(b.open(a.seal('x', B), A)).toBeDefined();
        expect(a.open(b.seal('y', A), B)).toBeDefined();
      }
    }
    expect(b.open(node().seal('old', B), C)).toBeUndefined();
  });

  test('a spent counter starts a new flow, and never wraps', () => {
    const [a, b] = [node({ packetsPerKey: 2 }), node()];
    const packets = Array.from({ length: 5 }, () => a.seal('x', B));
    expect(new Set(packets.map(({ data }) => data.toString('hex', 0, 13))).size).toBe(3);
    expect(packets.map((packet) => b.open(packet, A)?.address)).toEqual(Array(5).fill(A));
  });

  test('a flow carries 2 ** 23 packets at most', () => {
    expect(() => node({ packetsPerKey: 2 ** 23 + 1 })).toThrow('from 1 to 8388608');
  });

  test('a packet may be overtaken by 8,160 others and no more', () => {
    const [a, b] = [node(), node()];
    const packets = Array.from({ length: 8162 }, () => a.seal('x', B));
    expect([8161, 1, 0].map((index) => b.open(packets[index], A) !== undefined)).toEqual([true, true, false]);
  });

  test('a late packet from an old address does not move its sender back', () => {
    const [a, b] = [node(), node()];
    const [first, late, newest] = ['1', '2', '3'].map((text) => a.seal(text, B));
    for (const [packet, from] of [
      [first, A],
      [newest, X],
      [late, A],
    ])
      b.open(packet, from);
    expect(b.seal('reply', A).address).toEqual(X);
  });

  test('an address that has been silent for 30 s may be used under another mark', () => {
    const [a, b] = [node(), node()];
    b.open(a.seal('for b', B), A);
    const heardAt = (time) => ((b.clock.time = time), b.open(a.seal('by another name', C), A) !== undefined);
    expect([heardAt(29_999), heardAt(30_000)]).toEqual([false, true]);
  });

  test('the record of flows that made room is 131,072 long', () => {
    const flows = new IncomingFlows(() => {}, 1);
    const name = (index: number) => Buffer.from(String(index).padStart(13));
    const see = (index: number) => {
      const flow = flows.create(name(index));
      flow.window.accept(0);
      flows.use(flow);
    };
    const isRemembered = () => flows.create(name(0)).window.newest === 0;
    for (let index = 0; index <= 131_072; index++) see(index);
    expect(isRemembered()).toBe(true);
    see(131_073);
    expect(isRemembered()).toBe(false);
  });

  test('up to 8 keys are taken', () => {
    const keys = Array.from({ length: 9 }, generateKey);
    expect(node({ key: keys.slice(1) }).open(node({ key: keys[8] }).seal('x', B), A)).toBeDefined();
    expect(() => node({ key: keys })).toThrow('a list of 1 to 8');
  });

  test('closing overwrites its copy of the key, and the keys of its flows', () => {
    const held = [];
    const bytes = Buffer.alloc(32, 7);
    const alloc = vi.spyOn(Buffer, 'alloc');
    const a = node({ key: bytes, cipher: (flowKey, tag) => (held.push(flowKey), nodeCipher(flowKey, tag)) });
    held.push(...alloc.mock.results.map(({ value }) => value).filter((copy) => bytes.equals(copy)));
    alloc.mockRestore();
    a.seal('x', B);
    a.open(node({ key: bytes }).seal('y', A), B);
    a.ring.close();
    expect(held).toEqual(Array(3).fill(Buffer.alloc(32)));
  });

  test('nothing passes once it is closed', () => {
    const [a, b] = [node(), node()];
    b.open(a.seal('x', B), A);
    b.ring.close();
    expect([b.open(a.seal('x', B), A), b.seal('x', A)]).toEqual([undefined, undefined]);
  });
});

test('the replay window accepts exactly what is new and not too old', () => {
  const step = fc.oneof(fc.integer({ min: -40, max: 40 }), fc.integer({ min: -9000, max: 9000 }));
  fc.assert(
    fc.property(fc.array(step, { maxLength: 200, size: 'max' }), (steps) => {
      const [window, seen] = [new ReplayWindow(), new Set<number>()];
      let [counter, newest] = [0, -1];
      for (const delta of steps) {
        counter = Math.max(0, counter + delta);
        expect(window.accept(counter)).toBe(!seen.has(counter) && newest - counter <= REPLAY_WINDOW);
        seen.add(counter);
        newest = Math.max(newest, counter);
      }
    }),
    { seed: 1 },
  );
});

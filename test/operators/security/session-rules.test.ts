import { describe, expect, test } from 'vitest';
import { Calls } from '../../../operators/security/calls.js';
import { nodeCipher } from '../../../operators/security/cipher.js';
import { generateIdentity, NoiseKeyring } from '../../../operators/security/index.js';
import { Session } from '../../../operators/security/session.js';
import { A, alpha, B, bravo, C, charlie, MINUTE, world, X } from './noise-world.js';

const unknownPeers = (count: number) =>
  Array.from({ length: count }, () => ({ publicKey: generateIdentity().publicKey }));

/** Two nodes with a session, which `a` began at time 0. `keys` has each key that either has been given. */
function connected(options = {}) {
  const all = world();
  const keys: Buffer[] = [];
  const [a, b] = all.pair({ cipher: (key) => (keys.push(key), nodeCipher(key)), ...options });
  a.send('hello', B);
  all.run(300);
  return { ...all, a, b, keysInUse: () => keys.filter((key) => key.some(Boolean)).length };
}

describe('keys', () => {
  test('are renewed after 10 minutes', () => {
    const { a, b, run, initiations } = connected();
    b.send('roger', A);
    run(10 * MINUTE - 1000);
    a.send('x', B);
    expect(initiations()).toHaveLength(1);
    run(1000);
    a.send('x', B);
    expect(initiations()).toHaveLength(2);
  });

  test('are renewed after 2 ** 23 packets', () => {
    const packet = Buffer.alloc(20);
    const terms = { keys: {}, remoteSlot: 1, localSlot: 1, renewAt: Infinity, expiresAt: Infinity };
    const session = new Session(terms, () => ({ seal: () => packet }));
    let sent = 0;
    for (; sent <= 2 ** 23 && !session.isDue(0); sent++) session.seal(packet);
    expect(sent).toBe(2 ** 23 - 1);
  });

  test('send for 15 minutes past their renewal, and are overwritten within 32 of their making', () => {
    const { a, link, run, wire, keysInUse } = connected();
    link.up = false;
    const sends = () => (a.send('x', B), wire.at(-1).data[0] < 0x80);
    run(25 * MINUTE - 1000);
    expect(sends()).toBe(true);
    run(1000);
    wire.push({ data: [0xff] });
    expect([sends(), keysInUse()]).toEqual([false, 4]);
    run(7 * MINUTE);
    expect(keysInUse()).toBe(0);
  });

  test('of only the latest three sessions are kept', () => {
    const { a, run, initiations, keysInUse } = connected({ rekeyAfter: 5000 });
    for (let round = 0; round < 8; round++) {
      run(5000);
      a.send('x', B);
      run(300);
    }
    expect([initiations().length, keysInUse()]).toEqual([9, 2 * 3 * 2]);
  });

  test('of a removed peer are overwritten at once', () => {
    const { b, keysInUse } = connected();
    b.ring.setPeers([]);
    expect(keysInUse()).toBe(2);
  });

  test('are not made for a peer that is removed while its answer is on the way', () => {
    const { pair, run, wire } = world();
    const [a, b] = pair();
    a.send('hello', B);
    run(150);
    a.ring.setPeers([]);
    run(MINUTE);
    expect([wire.length, b.received]).toEqual([2, []]);
  });
});

describe('a handshake', () => {
  test('is repeated unchanged about every 5 s for 2 minutes, and a repeat gets the same response', () => {
    const { pair, link, run, wire, inject, initiations } = world();
    const [a] = pair();
    link.up = false;
    const sendFor = (seconds) => {
      for (let left = seconds; left > 0; left -= 5) void (a.send('x', B), run(5000));
    };
    const distinct = (packets) => new Set(packets.map(({ data }) => data.toString('hex'))).size;
    sendFor(115);
    expect([distinct(initiations()), initiations().length >= 19]).toEqual([1, true]);
    for (const { data } of initiations()) inject(data, A, B);
    expect(distinct(wire.filter(({ data }) => data[0] === 0xc3))).toBe(1);
    sendFor(15);
    expect(distinct(initiations())).toBe(2);
  });

  test('is finished, and what waited is sent, when its answer takes four minutes', () => {
    const { pair, link, run } = world();
    const [a, b] = pair();
    link.delay = 2 * MINUTE;
    a.send('hello', B);
    run(6 * MINUTE);
    expect(b.received).toEqual(['hello']);
  });

  test('that nobody confirms leaves four sessions at most', () => {
    const { add, link, inject, initiations } = world();
    link.up = false;
    const keys: Buffer[] = [];
    const cipher = (key) => (keys.push(key), nodeCipher(key));
    add(B, bravo, [{ publicKey: alpha.publicKey }], { cipher });
    for (let start = 0; start < 6; start++) add(A, alpha, [{ publicKey: bravo.publicKey, address: B }]).send('x', B);
    for (const { data } of initiations()) inject(data, A, B);
    expect(keys.filter((key) => key.some(Boolean))).toHaveLength(4 * 2);
  });

  test('that was confirmed draws no answer again while it is among the last 64', () => {
    const { a, run, wire, inject, initiations } = connected({ rekeyAfter: 5000 });
    while (initiations().length < 64) void (run(5000), a.send('x', B), run(300));
    const before = wire.length;
    inject(initiations()[0].data, A, B);
    expect(wire.length).toBe(before);
  });

  test('tries four peers at a time at an address whose owner is unknown', () => {
    const { add, initiations } = world();
    add(A, alpha, unknownPeers(9)).send('anyone?', B);
    expect(initiations()).toHaveLength(4);
  });

  test('for an urgent message goes ahead of all others, and so does its repeat', () => {
    const { add, run, initiations } = world();
    const peers = unknownPeers(60).map((peer, index) => ({ ...peer, address: [`10.0.1.${index}`, 7000] }));
    const { ring } = add(A, alpha, peers, { rate: 16_000 });
    const urgent = peers[30].address;
    for (const { address } of peers) ring.prepare(address, undefined, { urgent: address === urgent });
    const tries = () => initiations().filter(({ to }) => to[0] === urgent[0]).length;
    expect([tries(), initiations().length < 10]).toEqual([1, true]);
    run(19_000);
    expect(tries()).toBeGreaterThanOrEqual(4);
  });

  test('holds 16 MiB of packets in all, and none past its time', () => {
    const calls = new Calls(20_000);
    const handles = Array.from({ length: 20 }, (_, index) => ['10.0.1.1', index + 1]);
    const data = Buffer.alloc(2 ** 20 - 128);
    for (const address of handles) calls.hold(calls.to(address, 0), { data, address }, 0);
    expect(calls.end(handles[0], 20_000)).toEqual([]);
    expect(handles.flatMap((address) => calls.end(address, 19_999))).toHaveLength(15);
  });
});

describe('silence', () => {
  test('after large packets brings a handshake in 30 s, and then at least every minute', () => {
    const { a, run, initiations } = connected({ rekeyAfter: 60 * MINUTE });
    const sendFor = (seconds) => {
      for (let second = 0; second < seconds; second++) void (a.send('x'.repeat(100), B), run(1000));
    };
    sendFor(29);
    expect(initiations()).toHaveLength(1);
    sendFor(3);
    expect(initiations()).toHaveLength(2);
    sendFor(620);
    expect(initiations()).toHaveLength(12);
  });

  test('of a peer that has moved sends probes to where it was, too', () => {
    const { a, b, link, wire, inject, run } = connected();
    link.up = false;
    const [late, newest] = ['late', 'newest'].map((text) => (b.send(text, A), wire.at(-1).data));
    inject(newest, X, A);
    inject(late, C, A);
    expect(a.ring.outward(B)).toEqual(X);
    run(3000);
    wire.length = 0;
    a.send('probe', B);
    expect(wire.filter(({ data }) => data[0] < 0x80).map(({ to }) => to)).toEqual([B, X]);
  });
});

test("a reply to a message's own address reaches its sender, whoever is at that address by then", () => {
  const { add, run } = world();
  const b = add(B, bravo, [{ publicKey: alpha.publicKey }, { publicKey: charlie.publicKey }]);
  const toBravo = [{ publicKey: bravo.publicKey, address: B }];
  add(A, alpha, toBravo).send('from alpha', B);
  run(MINUTE);
  const replyTo = b.ring.outward(A);
  const successor = add(A, charlie, toBravo);
  successor.send('from charlie', B);
  run(300);
  b.send('for alpha', b.ring.inward(A, replyTo));
  b.send('for whoever is there', b.ring.inward(A));
  run(300);
  expect(successor.received).toEqual(['for whoever is there']);
});

test('a list has up to 4,096 peers', () => {
  const listOf = (length) => Array(length).fill({ publicKey: bravo.publicKey });
  expect(() => new NoiseKeyring({ identity: alpha, peers: listOf(4097) })).toThrow('peers may list 4096');
});

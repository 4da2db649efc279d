import { describe, expect, test } from 'vitest';
import { generateIdentity, NoiseKeyring } from '../../../operators/security/index.js';
import { formatKey, parseKey } from '../../../operators/security/key-text.js';
import { A, alpha, B, bravo, C, charlie, MINUTE, world, X } from './noise-world.js';

describe('Noise sessions', () => {
  test('are set up in one round trip of 221 IP bytes, and then add 20 bytes a packet', () => {
    const { wire, run, pair } = world();
    const [a, b] = pair();
    a.send('hello', B);
    run(300);
    expect(b.received).toEqual(['hello']);
    run(60 * MINUTE);
    expect(wire.map(({ data }) => data.length + 28)).toEqual([134, 87, 28 + 20 + 5]);
  });

  test('a changed bit anywhere or a cut at any length draws no answer and spoils nothing, at each step', () => {
    const { wire, link, inject, pair } = world();
    const [a, b] = pair();
    link.up = false;
    a.send('hello', B);
    for (let step = 0; step < 3; step++) {
      const { data, from, to } = wire[step];
      for (let bit = 0; bit < data.length * 8; bit++) {
        const changed = Buffer.from(data);
        changed[bit >> 3] ^= 1 << (bit & 7);
        inject(changed, from, to);
        inject(data.subarray(0, bit >> 3), from, to);
      }
      inject(data, to, from);
      expect([wire.length, b.received]).toEqual([step + 1, []]);
      inject(data, from, to);
    }
    expect(b.received).toEqual(['hello']);
    expect(new Set([...a.rejected, ...b.rejected])).toEqual(new Set(['unauthentic']));
  });

  test('a whole recording, replayed from elsewhere, draws no answer and moves nobody', () => {
    const { wire, inject, run, pair } = world();
    const [a, b] = pair();
    a.send('hello', B);
    run(300);
    for (const { data, to } of [...wire]) inject(data, X, to);
    expect([wire.length, b.received]).toEqual([3, ['hello']]);
    expect([a.ring.outward(B), b.ring.outward(A)]).toEqual([B, A]);
  });

  test('after a restart, a recording delivers nothing and does not displace the live session', () => {
    const { wire, inject, run, pair } = world();
    const [old] = pair();
    old.send('old', B);
    run(300);
    const recording = [...wire];
    const [a, b] = pair();
    a.send('new', B);
    run(300);
    for (const { data, from, to } of recording) inject(data, from, to);
    b.send('reply', A);
    run(300);
    expect([a.received, b.received]).toEqual([['reply'], ['new']]);
  });

  test('an unlisted identity gets no answer', () => {
    const { wire, add, run, pair } = world();
    const [, b] = pair();
    add(C, charlie, [{ publicKey: bravo.publicKey, address: B }]).send('let me in', B);
    run(1000);
    expect([b.rejected, b.received, wire.length]).toEqual([['unlisted'], [], 1]);
  });

  test("a listed peer that takes another's address cannot read what is sent there", () => {
    const { add, run } = world();
    const a = add(A, alpha, [{ publicKey: bravo.publicKey, address: B }, { publicKey: charlie.publicKey }]);
    const impostor = add(B, charlie, [{ publicKey: alpha.publicKey, address: A }]);
    impostor.send('hello', A);
    run(MINUTE);
    impostor.send('again', A);
    run(300);
    a.send('for bravo', a.ring.inward(B));
    run(MINUTE);
    expect([a.received, impostor.received]).toEqual([['hello', 'again'], []]);
  });

  test('a peer that is listed with no address is found among many', () => {
    const { add, run } = world();
    const others = Array.from({ length: 9 }, () => ({ publicKey: generateIdentity().publicKey }));
    const a = add(A, alpha, [...others, { publicKey: bravo.publicKey }]);
    const b = add(B, bravo, [{ publicKey: alpha.publicKey }]);
    a.send('hello', B);
    run(10_000);
    expect(b.received).toEqual(['hello']);
  });

  test('handshakes that draw no answer keep to a small share of the link, and do not hold up a live peer', () => {
    const { add, run, initiations } = world();
    const gone = Array.from({ length: 10 }, (_, index) => ({
      publicKey: generateIdentity().publicKey,
      address: [`10.0.1.${index}`, 7000],
    }));
    const a = add(A, alpha, [...gone, { publicKey: bravo.publicKey, address: B }], { rate: 10_000 });
    const b = add(B, bravo, [{ publicKey: alpha.publicKey }]);
    for (let second = 0; second < 600; second += 5) {
      for (const { address } of gone) a.send('probe', address);
      run(5000);
    }
    expect((initiations().length * 134 * 8) / 600).toBeLessThan(10_000 * 0.03);
    a.send('hello', B);
    run(300);
    expect(b.received).toEqual(['hello']);
  });

  test('both ends may start at once', () => {
    const { add, run, initiations } = world();
    const a = add(A, alpha, [{ publicKey: bravo.publicKey, address: B }]);
    const b = add(B, bravo, [{ publicKey: alpha.publicKey, address: A }]);
    for (const text of ['1', '2', '3']) {
      a.send(text, B);
      b.send(text, A);
      run(2 * MINUTE);
    }
    expect([a.received.join(''), b.received.join(''), initiations().length]).toEqual(['123', '123', 2]);
  });

  test('keys that were about to be renewed still work after a 10-minute outage', () => {
    const { link, run, pair } = world();
    const [a, b] = pair();
    a.send('before', B);
    run(10 * MINUTE - 1);
    link.up = false;
    for (let probe = 0; probe < 120; probe++) {
      a.send('probe', B);
      run(5000);
    }
    link.up = true;
    a.send('after', B);
    run(100);
    expect(b.received).toEqual(['before', 'after']);
  });

  test('keys are renewed while in use with no packet lost, and erased when not', () => {
    const { scheduler, wire, inject, run, pair, initiations } = world();
    const [a, b] = pair({ rekeyAfter: 10_000 });
    for (let round = 0; round < 100; round++) {
      a.send('ping', B);
      run(350);
      b.send('pong', A);
      run(100);
    }
    expect([a.received.length, b.received.length, initiations().length]).toEqual([100, 100, 5]);
    run(21 * MINUTE);
    inject(wire.at(-2)!.data, A, B);
    expect([b.rejected, scheduler.actions.length]).toEqual([['unauthentic'], 0]);
  });

  test('what waits for a handshake is bounded in size and in time', () => {
    const { scheduler, link, run, pair } = world();
    const [a, b] = pair();
    link.up = false;
    a.send('stale', B);
    run(5 * MINUTE);
    expect([a.ring.calling, scheduler.actions.length]).toEqual([[], 0]);
    link.up = true;
    for (let count = 0; count < 100; count++) a.send('x'.repeat(60_000), B);
    run(300);
    expect(b.received.map((text) => text.length)).toEqual(Array(17).fill(60_000));
  });

  test('a peer that only listens is asked for a handshake less and less often', () => {
    const { run, pair, initiations } = world();
    const [a, b] = pair();
    for (let second = 0; second < 300; second++) {
      a.send('position', B);
      run(1000);
    }
    expect(b.received.length).toBe(300);
    expect(initiations().length).toBeLessThan(12);
  });

  test("a public key that borrows another's signing key is refused", () => {
    const [own, other] = [charlie, alpha].map(({ publicKey }) => parseKey('key', 'public', publicKey));
    const borrowed = formatKey('public', Buffer.concat([own.subarray(0, 32), other.subarray(32)]));
    const peers = [{ publicKey: alpha.publicKey }, { publicKey: borrowed }];
    expect(() => new NoiseKeyring({ identity: bravo, peers })).toThrow('peers[1] has the same signing key as another');
  });

  test('a bad list changes nothing', () => {
    const { run, pair } = world();
    const [a, b] = pair();
    const twoAtOneAddress = [alpha, charlie].map(({ publicKey }) => ({ publicKey, address: A }));
    expect(() => b.ring.setPeers(twoAtOneAddress)).toThrow('peers[1] has the same address as another peer');
    expect(() => b.ring.setPeers([{ publicKey: alpha.secretKey }])).toThrow(
      /secret key, where a public key is needed$/,
    );
    a.send('hello', B);
    run(300);
    expect(b.received).toEqual(['hello']);
  });
});

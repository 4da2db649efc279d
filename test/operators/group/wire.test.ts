import { generateKeyPairSync, sign, verify } from 'node:crypto';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import {
  decodePacket,
  encodePacket,
  encodeWithin,
  tagOf,
  type GroupPacket,
} from '../../../operators/group/wire/packet.js';
import { decodeParcel, encodeParcel, type Piece } from '../../../operators/group/wire/parcel.js';
import { fromRuns, toRuns } from '../../../operators/group/wire/runs.js';
import { seal, unseal, type Signer } from '../../../operators/group/wire/seal.js';
import { branchesOf, parentsIn } from '../../../operators/group/sending/tree.js';
import { Body } from '../../../operators/message/wire/envelope.js';

const from = { tag: 0x01020304, sender: 0x0a0b0c0d };
const piece: Piece = {
  ...{ type: 'piece', origin: 5, assured: true, sequence: 1, size: 2, index: 0, attempt: 0 },
  ...{ lifetime: 300, redundancy: 0.35, latest: 9, route: [6, 7], data: Buffer.from('hi') },
} as Piece;

describe('version 1 of the wire format', () => {
  it.each<[string, Partial<GroupPacket>]>([
    [
      'b8 01020304 0a0b0c0d 01 ac02 8102 ff',
      {
        multicast: true,
        body: { type: 'symbol', assured: true, sequence: 1, size: 300, position: 257, data: Buffer.of(255) },
      },
    ],
    ['ba 01020304 0a0b0c0d 1234 0a', { body: { type: 'beat', digest: 0x1234, period: 10, mtu: 0 } }],
    [
      'bb 01020304 0a0b0c0d 1234 0a 8004',
      { multicast: true, body: { type: 'beat', digest: 0x1234, period: 10, mtu: 512 } },
    ],
    [
      'bc 01020304 0a0b0c0d 01 00 05 00 00000001 00000002 0003 15 8004',
      { body: { type: 'hello', turns: 5, listed: 0, cookie: 1, echo: 2, digest: 3, period: 21, mtu: 512 } },
    ],
    ['bc 01020304 0a0b0c0d 0a 01 00000007 0302', { to: [7], body: { type: 'receipt', rows: [[3, 2]] } }],
    [
      'bd 01020304 0a0b0c0d 0c 00 00000007 02 030104',
      { multicast: true, body: { type: 'nack', origin: 7, round: 2, rows: [[3, 1, 4]] } },
    ],
  ])('has the packet %s', (hex, fields) => {
    const packet = { ...from, multicast: false, to: [], ...fields } as GroupPacket;
    expect(encodePacket(packet).toString('hex')).toBe(hex.replaceAll(' ', ''));
    expect(decodePacket(encodePacket(packet))).toEqual(packet);
  });

  it('has its parcels and its tag', () => {
    const bytes = encodeParcel({ ...from, body: piece });
    const hex = '12 01020304 0a0b0c0d 0f 00000005 01 02 00 00 ac02 23 00000009 02 00000006 00000007 6869';
    expect(bytes.toString('hex')).toBe(hex.replaceAll(' ', ''));
    expect(decodeParcel(bytes)).toEqual({ ...from, body: piece });
    const entries = ['10.0.0.1', 'fd00::1'].map((host, id) => ({
      id,
      address: [host, 7000] as const,
      fingerprint: Buffer.alloc(8 * id, 1),
    }));
    const roster = { ...from, body: { type: 'roster' as const, entries } };
    expect(decodeParcel(encodeParcel(roster))).toEqual(roster);
    expect(tagOf('abc')).toBe(0xba7816bf);
  });

  it('never throws on arbitrary bytes, and reads back what it accepts', () => {
    const tail = fc.array(fc.oneof(fc.nat(21), fc.nat(255)), { maxLength: 60, size: 'max' });
    const survives = fc.property(
      fc.constantFrom(0xb8, 0xb9, 0xba, 0xbb, 0xbc, 0xbd, 0xbe, 0x11, 0x12, 4),
      tail,
      (first, rest) => {
        const bytes = Buffer.from([first, ...rest]);
        const [packet, parcel] = [decodePacket(bytes), decodeParcel(bytes)];
        if (typeof packet !== 'string') expect(decodePacket(encodePacket(packet))).toEqual(packet);
        if (typeof parcel !== 'string') expect(decodeParcel(encodeParcel(parcel))).toEqual(parcel);
        unseal({ group: 'g', origin: 1, assured: true, sequence: 5 }, bytes, 100);
      },
    );
    fc.assert(survives, { seed: 1, numRuns: 3000 });
  });

  it('refuses a route that could circle, and a piece of the wrong size', () => {
    for (const change of [{ route: [6, 6] }, { route: [5] }, { route: [from.sender] }, { size: 3 }, { index: 1 }]) {
      expect(decodeParcel(encodeParcel({ ...from, body: { ...piece, ...change } }))).toBeTypeOf('string');
    }
  });

  it('divides a long packet so that each member still gets each row', () => {
    const numbers = fc.uniqueArray(fc.nat(5000), { minLength: 1, maxLength: 80, size: 'max' });
    const divides = fc.property(numbers, numbers, fc.integer({ min: 40, max: 500 }), (to, sequences, room) => {
      const body = { type: 'poll' as const, round: 1, spread: 400, rows: toRuns(sequences) };
      const parts = encodeWithin({ ...from, multicast: true, to, body }, room);
      expect(Math.max(...parts.map(({ length }) => length))).toBeLessThanOrEqual(room);
      const mine = parts.map((part) => decodePacket(part) as GroupPacket).filter((part) => part.to.includes(to[0]!));
      expect(mine.flatMap((part) => fromRuns((part.body as typeof body).rows))).toEqual(
        sequences.toSorted((a, b) => a - b),
      );
    });
    fc.assert(divides, { seed: 1, numRuns: 50 });
  });
});

describe('a signed message', () => {
  const keys = { alpha: generateKeyPairSync('ed25519'), bravo: generateKeyPairSync('ed25519') };
  const signerOf = (publicKey: keyof typeof keys): Signer => ({
    publicKey,
    sign: (data) => sign(null, data, keys[publicKey].privateKey),
    verify: (claimed, data, signature) => verify(null, data, keys[claimed].publicKey, signature),
    fingerprintOf: (key) => Buffer.from(key.padEnd(8)),
    findByFingerprint: (bytes) => Object.keys(keys).find((key) => key.padEnd(8) === bytes.toString()),
  });
  const name = { group: 'convoy', origin: 1, assured: true, sequence: 9 };
  const label = { priority: 'urgent', channel: 3, ordered: true, previous: 7 } as const;
  const sealedBy = (signer?: Signer) => seal(name, label, new Body(Buffer.from('halt'), false), signer, true);
  const trust = { signer: signerOf('bravo'), publicKey: 'alpha' };

  it("opens under its origin's key, also for one who has to look the key up", () => {
    const opened = { ...label, data: Buffer.from('halt'), publicKey: 'alpha' };
    expect(unseal(name, sealedBy(signerOf('alpha')), 10, trust)).toEqual(opened);
    expect(unseal(name, sealedBy(signerOf('alpha')), 10, { signer: trust.signer })).toEqual(opened);
  });

  it("cannot be a relay's own, be unsigned, be changed, or be replayed as another", () => {
    const sealed = sealedBy(signerOf('alpha'));
    const changed = [...sealed.keys()].map((at) => Buffer.from(sealed).fill(sealed[at]! ^ 8, at, at + 1));
    for (const forgery of [sealedBy(signerOf('bravo')), sealedBy(), ...changed]) {
      expect(unseal(name, forgery, 10, trust)).toBe('forged');
    }
    for (const other of [{ group: 'medics' }, { origin: 2 }, { assured: false }, { sequence: 10 }]) {
      expect(unseal({ ...name, ...other }, sealed, 10, trust)).toBe('forged');
    }
  });
});

it('a tree reaches each member once, with no more than two copies from any', () => {
  for (const size of [1, 2, 3, 16, 511]) {
    const members = Array.from({ length: size }, (_, id) => id);
    const edges = branchesOf(members).flatMap((branch) => [[branch.head, -1], ...parentsIn(branch)]);
    expect(edges.map(([member]) => member).sort((a, b) => a! - b!)).toEqual(members);
    for (const id of [-1, ...members]) expect(edges.filter(([, parent]) => parent === id).length).toBeLessThan(3);
    expect(edges.every(([member, parent]) => parent! < member!)).toBe(true);
  }
});

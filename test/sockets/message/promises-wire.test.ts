import { describe, expect, test } from 'vitest';
import { decodePacket } from '../../../operators/message/wire/codec.js';
import { seededBytes } from '../../support/worlds.js';
import { answersTo, bytes, fixed, KNOWN_DRAWS, tap, varint } from './by-hand.js';
import { FAR, NEAR, onLink, TO } from './world.js';

// The bytes are worked out from docs/protocols/messages.md. They are released, so a change to them needs a new version.

describe('what a socket writes', () => {
  test('an opening, its answer, best-effort data, and data by token', () =>
    onLink(
      { delay: 100 },
      async ({ network, sender }) => {
        const [out, back] = [tap(network, NEAR), tap(network, FAR)];
        await sender.send('Hi', TO);
        await sender.send('Yo', TO, { delivery: 'best-effort', priority: 'bulk', channel: 300 });
        await network.sleep(1000);
        await sender.send(Buffer.alloc(50, 0xaa), TO, { priority: 'urgent' });
        expect(out.map(({ data }) => data)).toEqual(
          [
            '8b d7 12345678 123456 00 00 4869',
            '94 d7 12345678 123457 00 01 ac02 596f',
            `81 1234 123458 08 00 ${'aa'.repeat(50)}`,
          ].map(bytes),
        );
        // However much room the reader has, the window stops at 16 MiB: 8 × 24 + 1.
        expect(back.map(({ data }) => data)).toEqual(
          ['99 1234 12345678 123456 0003e8 c1 00 00', '98 1234 123458 0032c8 c1 00 02'].map(bytes),
        );
      },
      { near: KNOWN_DRAWS, far: { ...KNOWN_DRAWS, receiveQueueLimit: 2 ** 30 } },
    ));

  test.each([
    ['IPv4', NEAR, FAR, 28],
    ['IPv6', 'fd00::1', 'fd00::2', 48],
  ])('over %s, a full packet of a long message fills the MTU and has 10 bytes of header', (_, near, far, wrapping) =>
    onLink({ delay: 10 }, async ({ network, open }) => {
      network.link(near, far, { delay: 10 });
      const [sender, receiver] = [await open(near, { bind: [near, 1] }), await open(far, { bind: [far, 1] })];
      const [out, message] = [tap(network, near), seededBytes(30_000)];
      await sender.send(message, receiver.address);
      const { data, size } = out.at(-2);
      expect([size, data.length]).toEqual([512, 512 - wrapping]);
      const offset = 1 + message.indexOf(data.subarray(10));
      expect(data.subarray(6, 10)).toEqual(bytes(`02 ${varint(offset)}`));
    }),
  );

  test('32 blocks take turns, symbol by symbol', () =>
    onLink(
      {},
      async ({ network, sender }) => {
        const out = tap(network, NEAR);
        sender.send(Buffer.alloc(170_000), TO, { redundancy: 0.1 }).catch(() => {});
        while (out.length < 34) await network.sleep(10);
        const positions = out.map(({ data }) => decodePacket({ data, address: TO }).chunks[0].position);
        expect(positions.slice(0, 34)).toEqual([...Array.from({ length: 32 }, (_, block) => block * 256), 1, 257]);
      },
      { near: { mtu: 128, rate: 100_000 } },
    ));
});

describe('what a socket reads', () => {
  test.each([
    ['fragments in any order', ['02 02 69', '02 00 03 0048']],
    ['raw DEFLATE', ['00 04 02 01 0200 fdff 4869']],
    // The sources are 0048 and 6900. In GF(256), symbol 2 is 0048 / 2 + 6900 / 3, and symbol 3 is 0048 / 3 + 6900 / 2.
    ['repair symbols alone', ['04 02 03 2724', '04 03 03 ba38']],
    ['a message whose number takes seven bytes', ['80808080808001 00 4869']],
  ])('%s', (_, chunks) =>
    onLink({}, async ({ network, texts }) => {
      await answersTo(network, ...chunks.map((chunk, number) => `92 d7 00000001 ${fixed(number, 3)} ${chunk}`));
      expect(texts()).toEqual(['Hi']);
    }),
  );

  test.each([
    [64, [0]],
    [65, [0, 32]],
    [130, [0, 43, 86]],
  ])('%i symbols are in blocks that begin at %j', (size, starts) =>
    onLink({}, async ({ network, got }) => {
      // Symbols of one byte, each its own number. The first is thus an empty envelope.
      const packed = Array.from({ length: size }, (_, symbol) => symbol);
      const packets = packed.map((symbol) => {
        const block = starts.findLastIndex((start) => start <= symbol);
        const position = varint(block * 256 + symbol - starts[block]);
        return `92 d7 00000001 ${fixed(symbol, 3)} 04 ${position} ${varint(size)} ${fixed(symbol, 1)}`;
      });
      await answersTo(network, ...packets);
      expect(got.map(({ data }) => data)).toEqual([Buffer.from(packed.slice(1))]);
    }),
  );

  test.each([
    ['an opening with another signature', '8b d8 00000001 000000 00 00 4869'],
    ['best-effort data with another signature', '93 d8 00000001 000000 00 00 4869'],
    ['a fourth priority', '8f d7 00000001 000000 00 00 4869'],
    ['a varint that is longer than it need be', '8b d7 00000001 000000 8000 00 4869'],
    ['a varint of eight bytes', '8b d7 00000001 000000 8080808080808001 00 4869'],
    ['a reset with a byte to spare', 'a0 1234 000000 00 00'],
    ['a bare first byte of the type below that of groups', 'b0'],
  ])('%s is malformed', (_, packet) =>
    onLink({}, async ({ network, receiver }) => {
      expect(await answersTo(network, packet)).toEqual([]);
      expect(receiver.stats).toMatchObject({ malformed: 1, messagesReceived: 0 });
    }),
  );

  // The limit is maxMessageSize for reason 0, and otherwise maxBufferedBytes, whose default is 2³⁰.
  test.each([
    ['the first fragment of a message that is too large', '3a 00 d00f 0048', '00 07 e807'],
    ['an unknown flag in the envelope', '38 80 4869', '02 07 8080808004'],
    ['data that expands to less than it says', '38 04 03 01 0200 fdff 4869', '02 07 8080808004'],
  ])('%s draws a refusal and no acknowledgement', (_, chunk, refusal) =>
    onLink(
      {},
      async ({ network, got }) => {
        expect(await answersTo(network, `8b d7 00000001 000000 ${chunk}`)).toEqual([bytes(`a8 1234 ${refusal}`)]);
        expect(got).toEqual([]);
      },
      { far: { ...KNOWN_DRAWS, maxMessageSize: 1000 } },
    ),
  );

  test('an unknown token, and a session that was forgotten, draw a reset', () =>
    onLink({}, async ({ network, texts }) => {
      await network.sleep(1000);
      expect(await answersTo(network, '83 beef 0a0b0c 00 00 4869')).toEqual([bytes('a0 beef 0a0b0c e807')]);
      await answersTo(network, '8b d7 01020304 000000 00 00 4869');
      await network.sleep(700_000);
      const answers = await answersTo(network, '8b d7 01020304 000001 08 00 596f');
      expect(answers.map((answer) => answer.subarray(0, 8))).toEqual([bytes('a1 01020304 000001')]);
      expect(texts()).toEqual(['Hi']);
    }));
});

import { describe, expect, test } from 'vitest';
import { answersTo, bytes, fixed, KNOWN_DRAWS, tap } from './by-hand.js';
import { dropFrom, FAR, NEAR, onLink, TO } from './world.js';

const asks = ({ data }) => (data[0] & 1) === 1;

describe('a receiver', () => {
  const roomy = { far: { ...KNOWN_DRAWS, receiveQueueLimit: 2 ** 30 } };
  /** Packet `number` of session 1, with the first byte given and a message of the same number. */
  const packet = (first: string, number: number) =>
    `${first} d7 00000001 ${fixed(number, 3)} ${fixed(number * 8, 1)} 00`;

  test.each([
    ['assured', '8a', [0, 0, 1]],
    ['best-effort', '92', [0, 0, 0]],
  ])('answers %s packets 0, 1 and 3 unasked only where a repair is due', (_, first, expected) =>
    onLink({}, async ({ network }) => {
      const counts = [];
      for (const number of [0, 1, 3]) counts.push((await answersTo(network, packet(first, number))).length);
      expect(counts).toEqual(expected);
    }),
  );

  test('says when the largest packet arrived, and how long ago that is', () =>
    onLink(
      {},
      async ({ network }) => {
        await network.sleep(100);
        await answersTo(network, packet('8a', 2));
        await network.sleep(49);
        expect(await answersTo(network, packet('8b', 0))).toEqual([
          bytes('99 1234 00000001 000002 0003e8 c1 32 00 00 00'),
        ]);
      },
      roomy,
    ));

  test('reaches as far back as a probe asks', () =>
    onLink(
      {},
      async ({ network }) => {
        for (let number = 0; number < 10; number++) await answersTo(network, packet('8b', number));
        const [answer] = await answersTo(network, '8b d7 00000001 00000a 4e');
        expect(answer.subarray(15)).toEqual(bytes('09'));
      },
      roomy,
    ));

  test('answers with its own TOS for the priority that it answers', () =>
    onLink(
      { delay: 10 },
      async ({ network, sender }) => {
        const back = tap(network, FAR);
        for (const priority of ['urgent', 'normal', 'bulk']) await sender.send('report', TO, { priority });
        expect(back.map(({ tos }) => tos)).toEqual([184, 64, 32]);
      },
      { far: { tos: 64, priorityTos: { urgent: 184, bulk: 32 } } },
    ));

  test('tells a sender that missed the news of room, when it asks', () =>
    onLink(
      { delay: 10 },
      async ({ network, link, sender, receiver }) => {
        await sender.send('fills it', TO);
        const sent = sender.send('held back', TO, { expiresAfter: 10_000 });
        await network.sleep(100);
        link.back.cut();
        receiver.poll();
        await network.sleep(100);
        link.restore();
        await sent;
        expect(`${receiver.poll().data}`).toBe('held back');
      },
      { collect: false, far: { receiveQueueLimit: 1 } },
    ));
});

describe('a sender', () => {
  // A round trip is 400 ms, and a packet 4,000 bits.
  test.each([
    ['assured', 12, 6],
    ['best-effort', 12, 16],
    ['assured', 98, 25],
    ['assured', 600, 64],
  ])('of %s data, with %i packets a round trip, asks every %i', (delivery, perRoundTrip, spacing) =>
    onLink(
      { delay: 200 },
      async ({ network, sender }) => {
        const out = tap(network, NEAR);
        await sender.send(Buffer.alloc(700_000), TO, { delivery });
        const asked = out.flatMap((packet, at) => (asks(packet) ? [at] : []));
        const gaps = asked.slice(1).map((at, index) => at - asked[index]);
        expect(asked[0]).toBe(0);
        expect(gaps[0]).toBeLessThan(4);
        expect(gaps.slice(10).sort((a, b) => a - b)[(gaps.length - 10) >> 1]).toBe(spacing);
      },
      { near: { mtu: 500, delay: 200, rate: perRoundTrip * 10_000 } },
    ),
  );

  test('asks before each pause, so that no message needs a probe', () =>
    onLink({ delay: 100 }, async ({ network, sender }) => {
      const out = tap(network, NEAR);
      for (let count = 0; count < 20; count++) await sender.send('report', TO);
      expect(out.map(asks)).toEqual(Array(20).fill(true));
    }));
});

describe('answers made by hand', () => {
  /** The receiver hears nothing. `answer` speaks for it, and tells whether the send has settled. */
  const withAnswers = (body) =>
    onLink(
      {},
      async ({ network, sender }) => {
        dropFrom(network, NEAR, () => true);
        const send = () => void sender.send('Hi', TO).catch(() => {});
        const answer = async (fields: string) => {
          network.inject({ from: TO, to: [NEAR, 7000], data: bytes(fields) });
          await network.sleep(1);
        };
        await body({ network, sender, send, answer });
      },
      { near: KNOWN_DRAWS },
    );
  const WELCOME = '99 beef 12345678 123456 000000 c1 00 00';

  test("the receiver's delay is no part of the round trip", () =>
    withAnswers(async ({ network, sender, send, answer }) => {
      send();
      await network.sleep(300);
      await answer('99 beef 12345678 123456 000000 c1 64 00');
      expect(sender.stats.peers[0].roundTrip).toBe(200);
    }));

  test('a window of 1,024 bytes lets two packets go', () =>
    withAnswers(async ({ network, sender, send, answer }) => {
      send();
      await network.sleep(300);
      await answer('99 beef 12345678 123456 000000 51 00 00');
      sender.send(Buffer.alloc(10_000), TO).catch(() => {});
      await network.sleep(250);
      expect(sender.stats.packetsSent).toBe(1 + 2);
    }));

  test.each([
    ['an acknowledgement with another token', '98 dead 123457 000000 c1 00 00'],
    ['an acknowledgement of another session', '99 beef 87654321 123457 000000 c1 00 00'],
    ['an acknowledgement of a packet that has not gone', '98 beef 123458 000000 c1 00 01'],
    ['a reset of another token', 'a0 dead 123457 00'],
    ['a reset of another session', 'a1 87654321 123457 00'],
    ['a refusal with another token', 'a8 dead 00 01 01'],
  ])('%s settles nothing', (_, stale) =>
    withAnswers(async ({ network, sender, send, answer }) => {
      send();
      await network.sleep(300);
      await answer(WELCOME);
      send();
      await network.sleep(100);
      await answer(stale);
      expect(sender.stats).toMatchObject({ messagesSent: 1, messagesFailed: 0, packetsSent: 2, malformed: 0 });
      await answer('98 beef 123457 000000 c1 00 00');
      expect(sender.stats.messagesSent).toBe(2);
    }),
  );
});

test('the acknowledgements that close repeats take the TOS of the latest priority', () =>
  onLink(
    {},
    async ({ network, sender, receiver }) => {
      const answers = tap(network, FAR);
      await sender.send('report', TO, { priority: 'urgent' });
      await receiver.close();
      expect(answers.map(({ tos }) => tos)).toEqual([184, 184, 184]);
    },
    { far: { priorityTos: { urgent: 184 } } },
  ));

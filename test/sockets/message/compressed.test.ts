import { describe, expect, test } from 'vitest';
import { decodePacket, encodePacket } from '../../../operators/message/wire/codec.js';
import { onLink, TO } from './world.js';

const LIMIT = 2 ** 20;
const messages = Array.from({ length: 100 }, (_, index) => Buffer.alloc(200_000, index));
const options = { collect: false, near: { profile: 'broadband' }, far: { receiveQueueLimit: LIMIT } };

async function readAll(receiver) {
  for (const data of messages) expect((await receiver.receive()).data.equals(data)).toBe(true);
}

test('compressed messages that each fill the queue are not held back from a subscriber', () =>
  onLink(
    { profile: 'broadband' },
    async ({ network, sender }) => {
      await Promise.all(messages.slice(0, 20).map((data) => sender.send(data, TO, { compress: true })));
      expect(network.now()).toBeLessThan(4000);
    },
    { near: { profile: 'broadband' }, far: { receiveQueueLimit: 200_000 } },
  ));

describe('compressed messages to a reader that has stalled', () => {
  test.each([0, 0.1])('are held back at the sender, at a loss of %d', (loss) =>
    onLink(
      { profile: 'broadband', loss },
      async ({ network, sender, receiver }) => {
        const sent = Promise.all(messages.map((data) => sender.send(data, TO, { compress: true })));
        await network.sleep(60_000);
        expect(receiver.stats.unreadBytes).toBeLessThan(LIMIT + 250_000);
        expect(sender.stats.messagesSent * 200_000).toBeLessThan(5 * LIMIT);
        await Promise.all([sent, readAll(receiver)]);
      },
      options,
    ),
  );

  test('wait unexpanded if the sender counts only the bytes on the wire', () =>
    onLink(
      { profile: 'broadband' },
      async ({ network, sender, receiver }) => {
        network.intercept(({ from, data }) => {
          const packet = decodePacket({ data: Buffer.from(data), address: from });
          if (packet.type === 'ack') return encodePacket({ ...packet, window: 2 ** 24 });
        });
        await Promise.all(messages.map((data) => sender.send(data, TO, { compress: true })));
        expect(receiver.stats.unreadBytes).toBeLessThan(LIMIT + 250_000);
        await readAll(receiver);
        expect(receiver.stats.unreadBytes).toBe(0);
      },
      options,
    ));
});

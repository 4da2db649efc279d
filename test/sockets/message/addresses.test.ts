import { describe, expect, test } from 'vitest';
import { failureOf, seededBytes } from '../../support/worlds.js';
import { dropFrom, FAR, NEAR, onLink, TO } from './world.js';

/** From now on, packets from `real` seem to come from `seeming`, and those to `seeming` reach `real`. */
function disguise(network, real, seeming, delay: number) {
  return network.intercept(({ from, to, data }) => {
    const [out, back] = [`${from}` === `${real}`, `${to}` === `${seeming}`];
    if (!out && !back) return;
    const packet = { from: out ? seeming : from, to: back ? real : to, data: Buffer.from(data) };
    void network.sleep(delay).then(() => network.inject(packet));
    return 'drop';
  }, 'sent');
}

describe('a peer that answers from another of its addresses', () => {
  const OTHER = ['10.0.1.2', 7000] as const;

  test('confirms, refuses and restarts as any other', () =>
    onLink(
      { delay: 50 },
      async ({ network, sender, receiver, open, got }) => {
        disguise(network, TO, OTHER, 50);
        await sender.send(seededBytes(20_000), TO);
        expect((await failureOf(sender.send(seededBytes(40_000), TO))).name).toBe('MessageRefusedError');
        await network.sleep(1000);
        await receiver.close();
        await open(FAR);
        await sender.send('again', TO);
        expect(got.map(({ data }) => data.length)).toEqual([20_000, 5]);
        expect(sender.stats.peers).toMatchObject([{ address: TO, state: 'reachable' }]);
      },
      { far: { maxMessageSize: 30_000 } },
    ));

  test('may begin to do so mid-message, and be sent to at both', () =>
    onLink({ rate: 100_000, delay: 50 }, async ({ network, sender, got }) => {
      network.link(NEAR, OTHER[0]);
      const first = sender.send(seededBytes(50_000), TO);
      await network.sleep(1000);
      disguise(network, TO, OTHER, 50);
      await Promise.all([first, sender.send(seededBytes(5000), OTHER)]);
      expect(got.map(({ data }) => data.length)).toEqual([5000, 50_000]);
      expect(sender.stats.retransmissions).toBe(0);
    }));
});

describe('a sender whose address changes, as behind a NAT', () => {
  test.each([[['hello']], [[]]])('does not deliver an unconfirmed message twice, after %j', (earlier) =>
    onLink({ delay: 50 }, async ({ network, sender, texts }) => {
      for (const text of earlier) await sender.send(text, TO);
      await network.sleep(5000);
      const stop = dropFrom(network, FAR, () => true);
      const doubtful = failureOf(sender.send('once', TO));
      await network.sleep(60);
      stop();
      disguise(network, [NEAR, 7000], [NEAR, 7001], 50);
      const error = await doubtful;
      await sender.send('next', TO);
      expect(texts()).toEqual([...earlier, 'once', 'next']);
      expect(error).toMatchObject({ name: 'PeerRestartedError', maybeDelivered: true });
    }),
  );

  test('delivers what it first sends from the new address', () =>
    onLink({ delay: 50 }, async ({ network, sender, texts }) => {
      await sender.send('before', TO);
      await network.sleep(60_000);
      disguise(network, [NEAR, 7000], [NEAR, 7001], 50);
      await sender.send('after', TO);
      expect(texts()).toEqual(['before', 'after']);
    }));
});

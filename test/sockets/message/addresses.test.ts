import { describe, expect, test } from 'vitest';
import { failureOf, seededBytes } from '../../support/worlds.js';
import { disguise, FAR, NEAR, onLink, TO } from './world.js';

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

import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { failureOf, seededBytes } from '../../support/worlds.js';
import { answersTo, STRANGER } from './by-hand.js';
import { dropFrom, eventsOf, FAR, NEAR, onLink, TO } from './world.js';

describe('stats', () => {
  test('counts the packets and IP bytes that the link carried', () =>
    onLink({ delay: 10 }, async ({ network, link, sender, receiver }) => {
      await sender.send(seededBytes(5000), TO);
      await network.sleep(1000);
      const counts = ({ stats: out }, { stats: back }) => ({
        packetsSent: out.packets,
        bytesSent: out.bytes,
        packetsReceived: back.packets,
        bytesReceived: back.bytes,
      });
      expect(sender.stats).toMatchObject(counts(link.forward, link.back));
      expect(receiver.stats).toMatchObject(counts(link.back, link.forward));
    }));

  test('shows bytes as queued, and then as unread', () =>
    onLink(
      { delay: 10 },
      async ({ sender, receiver }) => {
        const sent = sender.send(seededBytes(5000), TO);
        expect(sender.stats).toMatchObject({ queuedBytes: 5000, peers: [{ queuedBytes: 5000 }] });
        await sent;
        expect(sender.stats).toMatchObject({ queuedBytes: 0, peers: [{ queuedBytes: 0 }] });
        expect(receiver.stats.unreadBytes).toBeGreaterThanOrEqual(5000);
        receiver.poll();
        expect(receiver.stats.unreadBytes).toBe(0);
      },
      { collect: false },
    ));

  test('counts a repeated packet, and a repeated message in a new packet', () =>
    onLink({}, async ({ network, receiver }) => {
      const counts = [];
      for (const number of ['000000', '000000', '000001']) {
        await answersTo(network, `8b d7 00000001 ${number} 00 00 4869`);
        counts.push(receiver.stats.duplicates);
      }
      expect([counts, receiver.stats.messagesReceived]).toEqual([[0, 1, 2], 1]);
    }));

  test('does not count a cancel as a retransmission', () =>
    onLink({ rate: 10_000, delay: 10 }, async ({ sender }) => {
      await failureOf(sender.send(seededBytes(50_000), TO, { expiresAfter: 1000 }));
      await sender.send('next', TO);
      expect(sender.stats.retransmissions).toBe(0);
    }));

  test("follows a peer's state and round trip", () =>
    onLink({ delay: 100 }, async ({ network, link, sender }) => {
      const sent = sender.send('hello', TO);
      expect(sender.stats.peers).toMatchObject([{ address: TO, state: 'unknown', roundTrip: undefined }]);
      await sent;
      expect(sender.stats.peers).toMatchObject([{ state: 'reachable', roundTrip: 200 }]);
      link.cut();
      sender.send('waits', TO).catch(() => {});
      await network.sleep(10_000);
      expect(sender.stats.peers).toMatchObject([{ state: 'unreachable' }]);
    }));

  test("has each peer's own loss and retransmissions", () =>
    onLink({ rate: 1e6, delay: 10 }, async ({ network, sender, open }) => {
      await open(FAR, { bind: ['', 7001] });
      await sender.send('clean', [FAR, 7001]);
      dropFrom(network, NEAR, (count) => count % 10 === 0 && count <= 100);
      await sender.send(seededBytes(44_000), TO);
      expect(sender.stats.peers).toMatchObject([
        { loss: 0, retransmissions: 0 },
        { loss: expect.closeTo(0.1, 1), retransmissions: 10 },
      ]);
    }));

  test('starts from the loss that it was told', () =>
    onLink(
      { delay: 10 },
      async ({ sender }) => {
        await sender.send('hello', TO);
        expect(sender.stats.peers[0].loss).toBeCloseTo(0.3, 1);
      },
      { near: { loss: 0.3 } },
    ));
});

describe('events$', () => {
  test('tells of a best-effort message that is given up', () =>
    onLink({}, async ({ network, receiver }) => {
      const events = eventsOf(receiver, 'discard');
      await answersTo(network, '92 d7 00000001 000000 02 00 03 0048');
      await network.sleep(32_000);
      expect(events).toEqual([{ type: 'discard', address: STRANGER, reason: 'incomplete' }]);
    }));

  test('tells of a best-effort message that is dropped unread', () =>
    onLink(
      {},
      async ({ network, sender, receiver }) => {
        const events = eventsOf(receiver, 'overflow');
        for (const text of ['old', 'newer']) await sender.send(text, TO, { delivery: 'best-effort' });
        await network.sleep(100);
        expect(events).toEqual([{ type: 'overflow', address: [NEAR, 7000], bytes: 3 }]);
      },
      { collect: false, far: { receiveQueueLimit: 1 } },
    ));

  test('tells of a setting that the carrier could not apply', () =>
    onLink({}, async ({ network, open }) => {
      const warning = { type: 'warning', setting: 'tos', message: 'this test carrier sets no TOS' };
      const host = network.host(NEAR);
      const openPackets = host.openPackets.bind(host);
      host.openPackets = (options) => (options.warn(warning), openPackets(options));
      const printing = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
      onTestFinished(() => printing.mockRestore());
      expect(eventsOf(await open(NEAR, { bind: ['', 7001] }), 'warning')).toEqual([warning]);
    }));
});
